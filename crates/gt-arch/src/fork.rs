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
        watch_forks();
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

/// How many threads are inside [`without_forks`], or the largest number during a fork.
static STARTERS: AtomicU32 = AtomicU32::new(0);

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
    watch_forks();
    change_starters(|count| count.checked_add(1));
    let _starting = Starting;
    start()
}

fn change_starters(change: impl Fn(u32) -> Option<u32>) {
    while STARTERS.fetch_update(Acquire, Relaxed, &change).is_err() {
        std::thread::sleep(Duration::from_micros(100));
    }
}

/// Gives libc all of gt's handlers at once, before anything holds a fork back. Most libcs keep their
/// list locked during a fork, so a starter that added to it would wait for a fork that waits for it.
///
/// Threads that race here add a set each. A lock could be left held.
#[inline]
fn watch_forks() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.load(Acquire) {
        #[cfg(unix)]
        handlers::add();
        IS_WATCHING.store(true, Release);
    }
}

#[cfg(unix)]
mod handlers {
    use std::cell::Cell;

    use super::*;

    const FORKING: u32 = u32::MAX;

    thread_local!(static IS_FORKING: Cell<bool> = const { Cell::new(false) });

    /// While musl has no handler, a fork does not lock the list, and so could miss the first.
    #[cfg(target_env = "musl")]
    #[used]
    #[unsafe(link_section = ".init_array")]
    static FIRST: extern "C" fn() = {
        extern "C" fn add_empty() {
            // SAFETY: there is nothing to call.
            unsafe { libc::pthread_atfork(None, None, None) };
        }
        add_empty
    };

    pub(super) fn add() {
        // SAFETY: it only stores the pointers.
        unsafe { libc::pthread_atfork(Some(before), Some(after), Some(in_child)) };
    }

    extern "C" fn before() {
        if !IS_FORKING.replace(true) {
            change_starters(|count| (count == 0).then_some(FORKING));
        }
    }

    extern "C" fn after() {
        if IS_FORKING.replace(false) {
            STARTERS.store(0, Release);
        }
    }

    extern "C" fn in_child() {
        after();
        FORKS.fetch_add(1, Relaxed);
        PROCESS.store(std::process::id(), Relaxed);
        // SAFETY: `arm` stores only references to statics.
        let armed = ARMED.iter().map_while(|place| unsafe { place.load(Acquire).as_ref() });
        armed.for_each(|armed| (armed.function)());
    }
}

/// In the order of arming. There is room for each that gt has.
static ARMED: [AtomicPtr<InChild>; 8] = [const { AtomicPtr::new(ptr::null_mut()) }; 8];

/// A function that the child of a `fork` calls first, once or more. It must neither allocate nor
/// take a lock.
pub struct InChild {
    #[cfg_attr(windows, expect(dead_code, reason = "there is no fork"))]
    function: extern "C" fn(),
    is_armed: AtomicBool,
}

impl InChild {
    /// It does nothing until it is armed.
    pub const fn new(function: extern "C" fn()) -> InChild {
        InChild { function, is_armed: AtomicBool::new(false) }
    }

    /// Has it called in every later child.
    #[inline]
    pub fn arm(&'static self) {
        if !self.is_armed.load(Acquire) {
            self.take_place();
        }
    }

    #[cold]
    fn take_place(&'static self) {
        watch_forks();
        let own = ptr::from_ref(self).cast_mut();
        let has_place = ARMED.iter().any(|place| {
            let taken = place.compare_exchange(ptr::null_mut(), own, Release, Relaxed);
            taken.err().is_none_or(|holder| holder == own)
        });
        assert!(has_place, "gt has too many functions for the child of a fork");
        self.is_armed.store(true, Release);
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
