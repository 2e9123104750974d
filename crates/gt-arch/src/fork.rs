//! Tells the child of a `fork` from its parent.
//!
//! The child has one thread. Whatever the others were using may be locked or half changed, so it
//! leaves the parent's state alone and makes its own.

use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};
use std::time::Duration;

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
    /// That of a process that has not come from a fork.
    pub const FIRST: Generation = Generation(0);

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

/// How many threads are inside [`without_forks`], or `FORKING`.
static STARTERS: AtomicU32 = AtomicU32::new(0);
const FORKING: u32 = u32::MAX;

/// `get_or_init`, during which no thread can fork: the child would wait for it for ever.
#[inline]
pub fn once<T>(cell: &OnceLock<T>, init: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| without_forks(|| cell.get_or_init(init)))
}

/// Runs `start`, which takes locks that a child would need. A `fork` meanwhile waits for it.
pub fn without_forks<R>(start: impl FnOnce() -> R) -> R {
    struct Starting;
    impl Drop for Starting {
        fn drop(&mut self) {
            STARTERS.fetch_sub(1, Release);
        }
    }
    hold_back_forks();
    change_starters(|count| count.checked_add(1));
    let _starting = Starting;
    start()
}

fn change_starters(change: impl Fn(u32) -> Option<u32>) {
    while STARTERS.fetch_update(Acquire, Relaxed, &change).is_err() {
        std::thread::sleep(Duration::from_micros(100));
    }
}

fn hold_back_forks() {
    static IS_ARMED: AtomicBool = AtomicBool::new(false);
    extern "C" fn before() {
        change_starters(|count| (count == 0).then_some(FORKING));
    }
    extern "C" fn after() {
        STARTERS.store(0, Release);
    }
    if !IS_ARMED.swap(true, Relaxed) {
        at_fork(Some(before), Some(after), after);
    }
}

type Handler = unsafe extern "C" fn();

#[cfg_attr(windows, expect(unused_variables, reason = "there is no fork"))]
fn at_fork(before: Option<Handler>, in_parent: Option<Handler>, in_child: Handler) {
    #[cfg(unix)]
    // SAFETY: it only stores the pointers, and this file's handlers are safe functions.
    unsafe {
        libc::pthread_atfork(before, in_parent, Some(in_child))
    };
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
            at_fork(None, None, self.function);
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
