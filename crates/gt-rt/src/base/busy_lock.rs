//! A spin lock that one OS thread may hold nearly all the time, as a worker does its run queue's
//! while its threads only yield.
//!
//! The kernel then nearly always takes that thread off its CPU with the lock held, so a waiter on the
//! same CPU would never find it free. Such a waiter says that it is overdue, and the holder makes way.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::spin::{SPINS, SpinGuard, SpinLock};

/// Attempts that add up to about five seconds.
const SUSPICIOUS: u32 = 5_000;
/// More than a waiter's longest sleep.
const MAKING_WAY: Duration = Duration::from_millis(2);

/// When a waiter becomes overdue.
#[derive(Clone, Copy)]
pub(crate) enum Patience {
    /// As soon as it stops spinning.
    Short,
    /// Once it has slept a few times. Workers get more done if they seldom make way for each other.
    Long,
}

impl Patience {
    fn attempts(self) -> u32 {
        match self {
            Patience::Short => SPINS,
            Patience::Long => 2 * SPINS,
        }
    }
}

#[repr(C)]
pub(crate) struct BusyLock<T> {
    lock: SpinLock<T>,
    /// The waiters whose patience has run out. It is only a hint.
    overdue: AtomicU32,
}

impl<T> BusyLock<T> {
    pub(crate) fn new(value: T) -> BusyLock<T> {
        BusyLock { lock: SpinLock::new(value), overdue: AtomicU32::new(0) }
    }

    /// Calls `complain` once if the wait has lasted for seconds.
    #[inline(always)]
    pub(crate) fn lock(&self, patience: Patience, complain: impl Fn()) -> SpinGuard<'_, T> {
        self.lock.try_lock().unwrap_or_else(|| self.wait(patience, complain))
    }

    #[cold]
    fn wait(&self, patience: Patience, complain: impl Fn()) -> SpinGuard<'_, T> {
        let mut is_overdue = false;
        let guard = self.lock.wait(|attempt| {
            if attempt == patience.attempts() {
                is_overdue = true;
                self.overdue.fetch_add(1, Relaxed);
            } else if attempt == SUSPICIOUS {
                complain();
            }
        });
        if is_overdue {
            self.overdue.fetch_sub(1, Relaxed);
        }
        guard
    }

    /// Waits for a moment, or until overdue waiters have had the lock. Whoever may
    /// take it in a tight loop calls this first.
    #[inline(always)]
    pub(crate) fn make_way(&self) {
        if self.is_overdue() {
            self.stand_back();
        }
    }

    #[inline(always)]
    fn is_overdue(&self) -> bool {
        self.overdue.load(Relaxed) != 0
    }

    /// It never sleeps: the monitor would take that for a blocked worker, and hand it off.
    #[cold]
    #[inline(never)]
    fn stand_back(&self) {
        let began = Instant::now();
        while self.is_overdue() && began.elapsed() < MAKING_WAY {
            thread::yield_now();
        }
    }

    /// # Safety
    /// As for [`SpinLock::adopt`].
    #[inline(always)]
    pub(crate) unsafe fn adopt(&self) -> SpinGuard<'_, T> {
        // SAFETY: the caller's promise.
        unsafe { self.lock.adopt() }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_holder_that_makes_way_starves_no_waiter() {
        const VISITS: usize = 10;
        let visits = BusyLock::new(0);
        let lock = |patience| visits.lock(patience, || {});
        let seen = thread::scope(|scope| {
            let mut held = lock(Patience::Long);
            for patience in [Patience::Short, Patience::Long].into_iter().cycle().take(VISITS) {
                scope.spawn(move || *lock(patience) += 1);
            }
            for _ in 0..200 {
                thread::sleep(Duration::from_millis(5));
                drop(held);
                visits.make_way();
                held = lock(Patience::Long);
                if *held == VISITS {
                    break;
                }
            }
            *held
        });
        assert_eq!((seen, visits.is_overdue()), (VISITS, false));
    }
}
