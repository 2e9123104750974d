//! A library that holds a copy of gt. `linking.rs` builds it and loads it.

use std::ffi::c_int;
use std::io::{Read, Write};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

mod conversation;

#[unsafe(no_mangle)]
extern "C" fn converse() -> c_int {
    conversation::hold().into()
}

/// Waits on a gt thread of this copy until the word is not zero. Returns it.
#[unsafe(no_mangle)]
extern "C" fn await_change(word: &'static AtomicU32) -> c_int {
    const WAIT_PRIVATE: c_int = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    let (mut input, mut output) = std::io::pipe().unwrap();
    gt::spawn(move || {
        while word.load(SeqCst) == 0 {
            // SAFETY: the word is valid, and there is no timeout.
            unsafe { libc::syscall(libc::SYS_futex, word, WAIT_PRIVATE, 0, 0usize) };
        }
        output.write_all(&[word.load(SeqCst) as u8]).unwrap();
    });
    let mut value = [0];
    input.read_exact(&mut value).unwrap();
    value[0].into()
}
