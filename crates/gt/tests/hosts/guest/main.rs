//! A program that defines some of libc's functions itself. `linking.rs` builds it and runs it.

use std::ffi::{c_int, c_uint};

mod conversation;

#[unsafe(no_mangle)]
extern "C" fn usleep(micros: c_uint) -> c_int {
    micros as c_int + 1
}

mod linked {
    unsafe extern "C" {
        pub safe fn usleep(micros: u32) -> i32;
    }
}

fn main() {
    let own = gt::spawn(|| linked::usleep(6)).join().unwrap();
    println!("{own} {}", conversation::hold());
}
