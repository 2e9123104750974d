//! Tells the child of a `fork` from its parent.
//!
//! The child has one thread. Whatever the others were using may be locked or half changed, so it
//! leaves the parent's state alone and makes its own.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

static FORKS: AtomicU32 = AtomicU32::new(0);
static PROCESS: AtomicU32 = AtomicU32::new(0);
static COUNTER: InChild = InChild::new(count);

extern "C" fn count() {
    FORKS.fetch_add(1, Relaxed);
    PROCESS.store(std::process::id(), Relaxed);
}

/// Whether the caller is in the process whose memory this is, unlike the child of a `vfork`.
pub fn is_own_memory() -> bool {
    PROCESS.load(Relaxed) == std::process::id()
}

/// Differs between a process and each of its descendants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Generation(u32);

impl Generation {
    /// This process's.
    pub fn current() -> Generation {
        COUNTER.arm();
        if PROCESS.load(Relaxed) == 0 {
            PROCESS.store(std::process::id(), Relaxed);
        }
        Generation(FORKS.load(Relaxed))
    }

    /// Whether it is an ancestor's.
    #[inline]
    pub fn is_past(self) -> bool {
        self.0 != FORKS.load(Relaxed)
    }
}

/// A function that the child of a `fork` calls first. It must neither allocate nor take a lock.
pub struct InChild {
    function: extern "C" fn(),
    is_armed: AtomicBool,
}

impl InChild {
    /// It does nothing until it is armed.
    pub const fn new(function: extern "C" fn()) -> InChild {
        InChild { function, is_armed: AtomicBool::new(false) }
    }

    /// Threads that race here have the function called once each. A lock could be left held.
    #[inline]
    pub fn arm(&self) {
        if !self.is_armed.load(Acquire) {
            // SAFETY: it only stores the pointer.
            unsafe { libc::pthread_atfork(None, None, Some(self.function)) };
            self.is_armed.store(true, Release);
        }
    }
}

/// A static that each process makes for itself, when it first needs it.
pub struct PerProcess<T>(AtomicPtr<(Generation, T)>);

impl<T: Default + Sync + 'static> PerProcess<T> {
    /// One that no process has made yet.
    #[expect(clippy::new_without_default, reason = "it serves only as a static")]
    pub const fn new() -> PerProcess<T> {
        PerProcess(AtomicPtr::new(ptr::null_mut()))
    }

    /// This process's value. It may allocate.
    pub fn get(&self) -> &'static T {
        let found = self.0.load(Acquire);
        // SAFETY: a value that has been published is never freed, and one that lost never was.
        unsafe {
            if let Some((_, value)) = found.as_ref().filter(|(made_in, _)| !made_in.is_past()) {
                return value;
            }
            let new = Box::into_raw(Box::new((Generation::current(), T::default())));
            let winner = self.0.compare_exchange(found, new, AcqRel, Acquire).err();
            &(*winner.inspect(|_| drop(Box::from_raw(new))).unwrap_or(new)).1
        }
    }
}
