//! Stands in for `kernel/` on systems other than Linux.

mod probe;
mod sign;

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

pub use self::probe::Probe;
pub(crate) use self::sign::own_tid;

/// These systems count it in steps as long as the times that gt would measure with it.
pub(crate) fn cpu_time(_tid: i32) -> Option<Duration> {
    None
}

#[cfg(unix)]
pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Option<Duration>) -> libc::c_int {
    let millis = |timeout: Duration| timeout.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128);
    let timeout = timeout.map_or(-1, |timeout| millis(timeout) as i32);
    // SAFETY: the pointer is valid for the call.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, timeout) }
}

/// Does nothing here.
pub fn favour_latency() {}

/// Blocks an OS thread. It is separate from `std::thread::park`, whose token belongs to the user.
#[derive(Default)]
pub struct Parker {
    token: Mutex<bool>,
    signal: Condvar,
}

impl Parker {
    /// Waits for the token, or for the timeout, and takes the token.
    pub fn park(&self, mut timeout: Option<Duration>) {
        // There a timeout ends only at one of 64 ticks a second, but a sleep is precise.
        if let Some(nap) = timeout.filter(|&nap| cfg!(windows) && nap <= crate::BLIND_SLEEP) {
            std::thread::sleep(nap);
            timeout = Some(Duration::ZERO);
        }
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
