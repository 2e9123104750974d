//! Stands in for `kernel/` on systems other than Linux.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::header::Activity;

pub(crate) fn own_tid() -> i32 {
    0
}

pub(crate) fn cpu_time(_tid: i32) -> Option<Duration> {
    None
}

pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Option<Duration>) {
    let millis = |timeout: Duration| timeout.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128);
    let timeout = timeout.map_or(-1, |timeout| millis(timeout) as i32);
    // SAFETY: the pointer is valid for the call. An interrupted wait is just a short one.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, timeout) };
}

/// Does nothing here.
pub fn favour_latency() {}

/// Cannot tell a blocked thread from a busy one, so a blocked one is found when its slice ends.
#[derive(Default)]
pub struct Probe {}

impl Probe {
    pub(crate) fn activity(&mut self, _tid: i32) -> Activity {
        Activity::Running
    }
}

/// Blocks an OS thread. It is separate from `std::thread::park`, whose token belongs to the user.
#[derive(Default)]
pub struct Parker {
    token: Mutex<bool>,
    signal: Condvar,
}

impl Parker {
    /// Waits for the token, or for the timeout, and takes the token.
    pub fn park(&self, timeout: Option<Duration>) {
        let token = self.token.lock().unwrap_or_else(PoisonError::into_inner);
        let mut token = match timeout {
            None => self.signal.wait_while(token, |t| !*t).unwrap_or_else(PoisonError::into_inner),
            Some(timeout) => {
                let waited = self.signal.wait_timeout_while(token, timeout, |t| !*t);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
        };
        *token = false;
    }

    /// The caller must not be preemptible, because the monitor takes the same lock (rule 2).
    pub fn unpark(&self) {
        *self.token.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.signal.notify_one();
    }
}
