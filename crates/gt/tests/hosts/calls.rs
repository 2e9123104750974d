//! What these tests share.

use std::ffi::c_int;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::{mem, ptr};

use gt::Runtime;

use crate::support::{builder, wait_until};

/// It has one OS thread to run threads on, so a call that does not park stops them all. On the OS
/// backend no call parks, and workers are handed off.
pub fn cramped() -> Runtime {
    let runtime = builder(1).intercept(true).max_os_threads(1).build().unwrap();
    if runtime.backend().is_green() { runtime } else { builder(1).build().unwrap() }
}

/// Waits until `count` threads are parked, which none is on the OS backend.
pub fn await_parked(runtime: &Runtime, count: usize) {
    let is_green = runtime.backend().is_green();
    wait_until(|| !is_green || runtime.dump().to_string().matches("descriptor").count() >= count);
}

fn futex(word: &AtomicU32, operation: c_int, value: u32, timeout: *const libc::timespec) {
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is valid, and the timeout is valid or null.
    unsafe { libc::syscall(libc::SYS_futex, word, operation, value, timeout) };
}

pub fn wait_while(word: &AtomicU32, value: u32) {
    while word.load(SeqCst) == value {
        futex(word, libc::FUTEX_WAIT, value, ptr::null());
    }
}

pub fn wait_briefly() {
    let time = libc::timespec { tv_sec: 0, tv_nsec: 20_000 };
    futex(&AtomicU32::new(0), libc::FUTEX_WAIT, 0, &raw const time);
}

pub fn wake(word: &AtomicU32) {
    futex(word, libc::FUTEX_WAKE, i32::MAX as u32, ptr::null());
}

/// The handler must be one that a signal may call.
pub fn handle(signal: c_int, flags: c_int, handler: extern "C" fn(c_int)) {
    // SAFETY: zero is a valid `sigaction`.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, flags);
        assert_eq!(libc::sigaction(signal, &raw const action, ptr::null_mut()), 0);
    }
}
