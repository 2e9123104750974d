//! A spin lock that one OS thread may hold nearly all the time, as a worker does its run queue's
//! while its threads only yield.
//!
//! The kernel then nearly always takes that thread off its CPU with the lock held, so a waiter on the
//! same CPU would never find it free. A pressing waiter says that it is overdue, and the holder makes way.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};
use std::{hint, thread};

use gt_arch::Detour;

use super::spin::{Manner, SPINS, SpinGuard, SpinLock};

/// Attempts that add up to about five seconds.
const SUSPICIOUS: u32 = 5_000;
/// Several microseconds' worth, in which a holder that has a CPU gets to the end of its work.
const GLANCES: u32 = 256;
/// More than a waiter's longest sleep.
const MAKING_WAY: Duration = Duration::from_millis(2);

#[repr(C)]
pub(crate) struct BusyLock<T> {
    lock: SpinLock<T>,
    /// The pressing waiters that have spun for a while. It is only a hint.
    overdue: AtomicU32,
    made_at: Instant,
    /// Nobody makes way again until this many nanoseconds after that.
    respite: AtomicU64,
}

impl<T> BusyLock<T> {
    pub(crate) fn new(value: T) -> BusyLock<T> {
        let (overdue, respite) = Default::default();
        BusyLock { lock: SpinLock::new(value), overdue, made_at: Instant::now(), respite }
    }

    /// Calls `complain` once if the wait has lasted for seconds.
    #[inline(always)]
    pub(crate) fn lock(&self, manner: Manner, complain: impl Fn()) -> SpinGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait(manner, complain))
    }

    #[inline(always)]
    pub(crate) fn try_lock(&self) -> Option<SpinGuard<'_, T>> {
        self.lock.try_lock()
    }

    /// Presses for the lock, but gives up where [`lock`](Self::lock) would give up its CPU.
    pub(crate) fn press(&self) -> Option<SpinGuard<'_, T>> {
        let glance = |_| {
            hint::spin_loop();
            if self.lock.is_locked() { None } else { self.try_lock() }
        };
        self.try_lock().or_else(|| (0..GLANCES).find_map(glance)).or_else(|| {
            self.overdue.fetch_add(1, Relaxed);
            let guard = (0..GLANCES).find_map(glance);
            self.overdue.fetch_sub(1, Relaxed);
            guard
        })
    }

    #[cold]
    fn wait(&self, manner: Manner, complain: impl Fn()) -> SpinGuard<'_, T> {
        let mut is_overdue = false;
        let guard = self.lock.wait(Detour::Impossible, manner, |attempt| {
            if attempt == SPINS && manner == Manner::Pressing {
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

    /// It never sleeps: the monitor would take that for a blocked worker, and hand it off. And it
    /// takes at most half the time, since in a crowd of waiters one is always overdue.
    #[cold]
    #[inline(never)]
    fn stand_back(&self) {
        let began = self.made_at.elapsed();
        if began < Duration::from_nanos(self.respite.load(Relaxed)) {
            return;
        }
        let mut now = began;
        while self.is_overdue() && now - began < MAKING_WAY {
            thread::yield_now();
            now = self.made_at.elapsed();
        }
        self.respite.store((now + (now - began)).as_nanos() as u64, Relaxed);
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
    fn waiters_that_are_always_overdue_do_not_stop_the_holder() {
        let lock = BusyLock::new(());
        lock.overdue.store(1, Relaxed);
        let is_quick = |_| {
            let began = Instant::now();
            lock.make_way();
            began.elapsed() < MAKING_WAY
        };
        let quick: Vec<_> = (0..100).map(is_quick).collect();
        assert!(!quick[0] && quick.contains(&true));
    }

    #[test]
    fn pressing_gives_up_on_a_holder_that_does_not_run_and_leaves_nobody_overdue() {
        let lock = BusyLock::new(());
        let held = lock.press();
        assert!(held.is_some() && lock.press().is_none() && !lock.is_overdue());
    }

    #[test]
    fn a_holder_that_makes_way_starves_no_pressing_waiter() {
        const VISITS: usize = 10;
        let visits = BusyLock::new(0);
        let lock = |manner| visits.lock(manner, || {});
        let seen = thread::scope(|scope| {
            let mut held = lock(Manner::Patient);
            for _ in 0..VISITS {
                scope.spawn(|| *lock(Manner::Pressing) += 1);
            }
            for _ in 0..200 {
                thread::sleep(Duration::from_millis(5));
                drop(held);
                visits.make_way();
                held = lock(Manner::Patient);
                if *held == VISITS {
                    break;
                }
            }
            *held
        });
        assert_eq!((seen, visits.is_overdue()), (VISITS, false));
    }
}
