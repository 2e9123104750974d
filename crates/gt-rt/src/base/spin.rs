//! The lock under all of gt's own structures.
//!
//! A green thread takes one only while it cannot be preempted (rule 3), and holds it for a few
//! instructions. Unlike a futex lock, it costs one atomic operation and not two, and it can be
//! released by another thread, as a run queue's is after a switch.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Release};

use gt_arch::{Detour, LockedOut};

use super::sync::{AtomicU8, back_off};

/// The attempts for which a waiter keeps its CPU.
pub(super) const SPINS: u32 = 24;

/// Whether the holder makes way for a waiter, as that of a [`BusyLock`](super::busy_lock::BusyLock) can.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// It spins on for a while once it is overdue. If it yielded at once, a busy thread could keep its
    /// CPU for milliseconds, while the holder stood idle on another.
    Pressing,
    /// It takes its chances. This is for a caller that a program may put in a loop, such as one that
    /// wants statistics: the holder would spend half of its time making way.
    Patient,
}

/// A lock without data.
pub(crate) struct RawSpin(AtomicU8);

impl RawSpin {
    pub(crate) const fn new() -> RawSpin {
        RawSpin(AtomicU8::new(0))
    }

    #[inline(always)]
    pub(crate) fn try_lock(&self) -> bool {
        self.0.swap(1, Acquire) == 0
    }

    #[inline(always)]
    pub(crate) fn lock(&self) {
        if !self.try_lock() {
            self.wait(Detour::Possible, Manner::Patient, |_| {});
        }
    }

    #[cold]
    fn wait(&self, detour: Detour, manner: Manner, mut on_failure: impl FnMut(u32)) {
        let (mut attempt, mut locked_out) = (0u32, None);
        while self.is_locked() || !self.try_lock() {
            if attempt >= SPINS {
                locked_out.get_or_insert_with(|| LockedOut::begin(detour));
            }
            on_failure(attempt);
            back_off(&self.0, attempt, manner);
            attempt = attempt.saturating_add(1);
        }
    }

    #[inline]
    pub(crate) fn is_locked(&self) -> bool {
        self.0.load(Acquire) != 0
    }

    /// # Safety
    /// The caller holds the lock.
    #[inline(always)]
    pub(crate) unsafe fn unlock(&self) {
        self.0.store(0, Release);
    }
}

#[repr(C)]
pub(crate) struct SpinLock<T> {
    raw: RawSpin,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives one thread at a time access to the value.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T: Default> Default for SpinLock<T> {
    fn default() -> SpinLock<T> {
        SpinLock::new(T::default())
    }
}

impl<T> SpinLock<T> {
    pub(crate) const fn new(value: T) -> SpinLock<T> {
        SpinLock { raw: RawSpin::new(), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> SpinGuard<'_, T> {
        self.raw.lock();
        SpinGuard(self)
    }

    /// Like `lock`, but calls `on_failure` with the number of each attempt that fails.
    pub(super) fn wait(
        &self,
        detour: Detour,
        manner: Manner,
        on_failure: impl FnMut(u32),
    ) -> SpinGuard<'_, T> {
        self.raw.wait(detour, manner, on_failure);
        SpinGuard(self)
    }

    #[inline(always)]
    pub(crate) fn try_lock(&self) -> Option<SpinGuard<'_, T>> {
        self.raw.try_lock().then(|| SpinGuard(self))
    }

    pub(crate) fn is_locked(&self) -> bool {
        self.raw.is_locked()
    }

    /// Unlocks, and forgets the value, which may be half changed.
    ///
    /// # Safety
    /// The caller is in the child of a `fork`, where no thread holds the lock or takes it meanwhile.
    pub(crate) unsafe fn start_over(&self)
    where
        T: Default,
    {
        // SAFETY: whoever held the lock does not exist here.
        unsafe {
            self.value.get().write(T::default());
            self.raw.unlock();
        }
    }

    /// # Safety
    /// The lock is held by a guard that was forgotten, and the caller takes that guard's place.
    #[inline(always)]
    pub(crate) unsafe fn adopt(&self) -> SpinGuard<'_, T> {
        SpinGuard(self)
    }
}

pub(crate) struct SpinGuard<'a, T>(&'a SpinLock<T>);

impl<T> Deref for SpinGuard<'_, T> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for SpinGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for SpinGuard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the guard holds the lock.
        unsafe { self.0.raw.unlock() }
    }
}

#[cfg(all(test, loom))]
mod models {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::{Relaxed, SeqCst};

    use super::*;
    use crate::base::sync::{fence, fence_after_exchange, model};

    /// How a futex's bucket is used, with its word and its `has_parked`.
    #[test]
    fn a_waker_that_only_looks_at_the_lock_misses_no_waiter() {
        model(3, || {
            let bucket = Arc::new((RawSpin::new(), AtomicU8::new(0), AtomicU8::new(0)));
            let same = bucket.clone();
            let waker = loom::thread::spawn(move || {
                let (lock, word, has_parked) = &*same;
                word.store(1, Relaxed);
                fence(SeqCst);
                lock.is_locked() || has_parked.load(Relaxed) == 1
            });
            let (lock, word, has_parked) = &*bucket;
            lock.lock();
            fence_after_exchange();
            let parks = word.load(Relaxed) == 0;
            has_parked.store(parks.into(), Relaxed);
            // SAFETY: it is held.
            unsafe { lock.unlock() };
            assert!(waker.join().unwrap() || !parks);
        });
    }
}
