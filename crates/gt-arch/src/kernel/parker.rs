//! Blocks an OS thread on a futex, by a system call that gt does not intercept.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::Duration;

const EMPTY: u32 = 0;
const TOKEN: u32 = 1;
const ASLEEP: u32 = 2;

/// One thread parks at a time. It is separate from `std::thread::park`, whose token belongs to the
/// user. It takes no lock, so a signal handler may unpark.
#[derive(Default)]
pub struct Parker(AtomicU32);

impl Parker {
    /// Waits for the token and takes it. With a timeout it may return early.
    pub fn park(&self, timeout: Option<Duration>) {
        let timeout = timeout.map(super::timespec);
        while self.0.compare_exchange(EMPTY, ASLEEP, Acquire, Acquire) != Err(TOKEN) {
            self.futex(libc::FUTEX_WAIT, ASLEEP, timeout.as_ref());
            if timeout.is_some() {
                break;
            }
        }
        self.0.swap(EMPTY, Acquire);
    }

    /// Ends the current park, or else the next.
    pub fn unpark(&self) {
        if self.0.swap(TOKEN, AcqRel) == ASLEEP {
            self.futex(libc::FUTEX_WAKE, 1, None);
        }
    }

    fn futex(&self, operation: libc::c_int, value: u32, timeout: Option<&libc::timespec>) {
        let (word, operation) = (self.0.as_ptr(), (operation | libc::FUTEX_PRIVATE_FLAG) as usize);
        let timeout = timeout.map_or(ptr::null(), ptr::from_ref).expose_provenance();
        let arguments = [word.expose_provenance(), operation, value as usize, timeout];
        // SAFETY: the word and the timeout are valid for the call.
        unsafe { super::raw_syscall(libc::SYS_futex, arguments) };
    }
}
