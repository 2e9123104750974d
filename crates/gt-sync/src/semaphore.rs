//! A count of permits.

use std::time::{Duration, Instant};
use std::{fmt, mem};

use gt_rt::{Line, WaitKind, Waitable};

use crate::served::is_served;

/// A wake-up is a permit, so nobody waits unless the count is zero.
const WAITERS: Line = Line(0);

/// Limits how many threads do something at once, or counts events.
///
/// A permit that is released passes straight to the waiter with the highest effective priority, the
/// earliest among equals, so no later thread can take it first. Permits have no owner: waiters
/// donate no priority, and nothing is poisoned.
///
/// ```
/// use gt::sync::Semaphore;
///
/// let connections = Semaphore::new(2);
/// let (first, _second) = (connections.acquire(), connections.acquire());
/// assert!(connections.try_acquire().is_none());
/// drop(first);
/// assert_eq!(connections.available_permits(), 1);
/// ```
pub struct Semaphore(Waitable<usize>);

/// One of a [`Semaphore`]'s permits. Dropping it, on any thread, gives it back.
#[must_use = "the permit is given back at once if it is not kept"]
#[clippy::has_significant_drop]
#[derive(Debug)]
pub struct SemaphorePermit<'a>(&'a Semaphore);

impl Semaphore {
    /// A semaphore with `permits` available.
    #[must_use]
    pub const fn new(permits: usize) -> Semaphore {
        Semaphore(Waitable::new(permits))
    }

    /// Waits for a permit.
    #[track_caller]
    pub fn acquire(&self) -> SemaphorePermit<'_> {
        self.acquire_until(None).expect("a wait without a deadline does not time out")
    }

    /// Takes a permit if one is available.
    #[must_use]
    pub fn try_acquire(&self) -> Option<SemaphorePermit<'_>> {
        let mut permits = self.0.lock();
        *permits = permits.checked_sub(1)?;
        Some(SemaphorePermit(self))
    }

    /// Waits at most `timeout` for a permit.
    #[must_use]
    #[track_caller]
    pub fn acquire_timeout(&self, timeout: Duration) -> Option<SemaphorePermit<'_>> {
        self.acquire_until(gt_rt::deadline_after(timeout))
    }

    /// Adds `count` permits, which go to waiters first.
    ///
    /// # Panics
    /// If more than `usize::MAX` would be available. None is added then.
    #[track_caller]
    pub fn add_permits(&self, mut count: usize) {
        let mut permits = self.0.lock();
        while count > 0 && permits.wake_one(WAITERS) {
            count -= 1;
        }
        let available = *permits;
        let Some(sum) = available.checked_add(count) else {
            drop(permits);
            panic!(
                "a semaphore's count overflowed: it has {available} permits, and got {count} more"
            );
        };
        *permits = sum;
    }

    /// How many permits could be taken now.
    pub fn available_permits(&self) -> usize {
        *self.0.lock()
    }

    #[track_caller]
    fn acquire_until(&self, deadline: Option<Instant>) -> Option<SemaphorePermit<'_>> {
        gt_rt::checkpoint();
        let mut permits = self.0.lock();
        if *permits > 0 {
            *permits -= 1;
        } else if !is_served(permits.wait(WAITERS, WaitKind::Semaphore, deadline)) {
            return None;
        }
        Some(SemaphorePermit(self))
    }
}

impl SemaphorePermit<'_> {
    /// Uses the permit up, so that the semaphore has one fewer.
    pub fn forget(self) {
        mem::forget(self);
    }
}

impl Drop for SemaphorePermit<'_> {
    fn drop(&mut self) {
        self.0.add_permits(1);
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("permits", &self.available_permits()).finish()
    }
}
