//! The primitives that `model.rs` replaces when loom checks the runtime's blocking code.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

pub(crate) use std::sync::atomic::{AtomicU8, AtomicU64, fence};

pub(crate) use gt_arch::at_thread_exit;

/// Marks what the model leaves out.
#[inline(always)]
pub(crate) fn unmodelled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Waits a little longer on each call: spins, then yields, then sleeps. The lock's holder cannot
/// be preempted by gt, but it can be by the kernel.
pub(crate) fn back_off(_lock: &AtomicU8, attempt: u32) {
    match attempt {
        0..24 => (0..1 << attempt.min(3)).for_each(|_| std::hint::spin_loop()),
        24..32 => std::thread::yield_now(),
        _ => std::thread::sleep(Duration::from_micros(u64::from(attempt).min(1000))),
    }
}

/// Blocks an OS thread. It is separate from `std::thread::park`, whose token belongs to the user.
#[derive(Default)]
pub(crate) struct Parker {
    token: Mutex<bool>,
    signal: Condvar,
}

impl Parker {
    /// Waits for the token, or for the timeout, and takes the token.
    pub(crate) fn park(&self, timeout: Option<Duration>) {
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
    pub(crate) fn unpark(&self) {
        *self.token.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.signal.notify_one();
    }
}
