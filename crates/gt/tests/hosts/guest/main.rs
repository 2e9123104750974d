//! A program that defines one of libc's functions itself. `linking.rs` builds it and runs it.

use std::ffi::{c_int, c_uint};
use std::os::fd::AsRawFd;

mod conversation;

#[unsafe(no_mangle)]
extern "C" fn usleep(micros: c_uint) -> c_int {
    micros as c_int + 1
}

mod linked {
    unsafe extern "C" {
        pub safe fn usleep(micros: u32) -> i32;
        pub fn read(fd: i32, buffer: *mut u8, len: usize) -> isize;
        pub fn pthread_create(
            thread: &mut usize,
            _: usize,
            start: extern "C" fn(usize) -> isize,
            _: usize,
        ) -> i32;
        pub fn pthread_cancel(thread: usize) -> i32;
        pub fn pthread_join(thread: usize, result: &mut isize) -> i32;
    }
}

fn cancel_a_reader() {
    const CANCELED: isize = -1;
    extern "C" fn block(fd: usize) -> isize {
        // SAFETY: there is room for the byte, and this frame has nothing to drop.
        unsafe { linked::read(fd as c_int, &mut 0, 1).abs() }
    }
    let (pipe, mut thread, mut result) = (std::io::pipe().unwrap(), 0, 0);
    // SAFETY: the pipe outlives the thread.
    unsafe {
        assert_eq!(linked::pthread_create(&mut thread, 0, block, pipe.0.as_raw_fd() as usize), 0);
        linked::pthread_cancel(thread);
        linked::pthread_join(thread, &mut result);
    }
    assert_eq!(result, CANCELED);
    println!("cancelled");
}

fn main() {
    // SAFETY: it only sets a timer, whose signal ends a program that hangs.
    unsafe { libc::alarm(100) };
    if std::env::args().len() > 1 {
        return cancel_a_reader();
    }
    let own = gt::spawn(|| linked::usleep(6)).join().unwrap();
    println!("{own} {}", conversation::hold());
}
