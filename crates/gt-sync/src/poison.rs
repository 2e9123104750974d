//! Marks a lock whose holder panicked.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LockResult, PoisonError};
use std::thread;

/// The lock orders the accesses.
pub(crate) struct Poison(AtomicBool);

/// Whether a guard's thread was unwinding already when it took the lock.
#[derive(Clone, Copy)]
pub(crate) struct Entered {
    was_panicking: bool,
}

impl Entered {
    #[inline]
    pub(crate) fn now() -> Entered {
        Entered { was_panicking: thread::panicking() }
    }
}

impl Poison {
    pub(crate) const fn new() -> Poison {
        Poison(AtomicBool::new(false))
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn clear(&self) {
        self.0.store(false, Relaxed);
    }

    #[inline]
    pub(crate) fn wrap<T>(&self, value: T) -> LockResult<T> {
        if self.is_set() { Err(PoisonError::new(value)) } else { Ok(value) }
    }

    /// Call it just before unlocking.
    #[inline]
    pub(crate) fn leave(&self, entered: Entered) {
        if !entered.was_panicking && thread::panicking() {
            self.0.store(true, Relaxed);
        }
    }
}
