//! Tells the child of a `fork` from its parent.
//!
//! The child has one thread. Whatever the others were using may be locked or half changed, so it
//! leaves the parent's state alone and makes its own.

mod hold;

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};
use std::time::Duration;

pub use hold::{give_way_to_forks, once, without_forks};

const PAUSE: Duration = Duration::from_micros(100);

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

/// Which process a shared object is fit for. No thread takes the object's lock until that is its own,
/// so whoever holds the lock meanwhile is an ancestor's thread, and will never release it.
///
/// It is twice that process's generation, plus one while the process is taking the object over.
pub struct Tenure(AtomicU32);

impl Tenure {
    /// That of a process that has not come from a fork.
    #[expect(clippy::new_without_default, reason = "its users are constants")]
    pub const fn new() -> Tenure {
        Tenure(AtomicU32::new(0))
    }

    /// Whether the caller must [take it over](Tenure::take_over) before it uses the object.
    #[inline(always)]
    pub fn is_past(&self) -> bool {
        let forks = FORKS.load(Relaxed);
        forks != 0 && {
            std::hint::cold_path();
            self.0.load(Acquire) != forks << 1
        }
    }

    /// Unless another thread has done so, has `repair` make the object fit for this process. Returns
    /// whether it is, which `repair` must say. Other callers wait for that, so it must not be preempted.
    #[cold]
    pub fn take_over(&self, repair: impl FnOnce() -> bool) -> bool {
        let own = FORKS.load(Relaxed) << 1;
        let begin = |found| (found & !1 != own).then_some(own | 1);
        loop {
            match self.0.fetch_update(Acquire, Acquire, begin) {
                Ok(past) => {
                    let is_fit = repair();
                    self.0.store(if is_fit { own } else { past }, Release);
                    return is_fit;
                }
                Err(found) if found == own => return true,
                Err(_) => std::thread::sleep(PAUSE),
            }
        }
    }
}

/// Gives libc gt's handlers before anything holds a fork back. Most libcs keep their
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
    use super::hold::forker;
    use super::*;

    crate::before_main!(add_early);

    /// These go in before the program's own handlers, which may use gt, and so run before them. Also,
    /// while musl has no handler a fork does not lock the list, and could miss the first.
    extern "C" fn add_early() {
        static IS_ADDED: AtomicBool = AtomicBool::new(false);
        if !IS_ADDED.swap(true, Relaxed) {
            // SAFETY: it only stores the pointers.
            unsafe { libc::pthread_atfork(None, Some(forker::after), Some(in_child)) };
        }
    }

    /// This goes in late, so that it runs while an allocator's handler has locked nothing yet.
    pub(super) fn add() {
        // Another constructor may use gt.
        add_early();
        // SAFETY: it only stores the pointer.
        unsafe { libc::pthread_atfork(Some(forker::before), None, None) };
    }

    extern "C" fn in_child() {
        forker::in_child();
        FORKS.fetch_add(1, Relaxed);
        PROCESS.store(std::process::id(), Relaxed);
        // SAFETY: `arm` stores only references to statics.
        let armed = ARMED.iter().map_while(|place| unsafe { place.load(Acquire).as_ref() });
        armed.for_each(|armed| (armed.function)());
    }
}

/// In the order of arming. There is room for each that gt has.
static ARMED: [AtomicPtr<InChild>; 8] = [const { AtomicPtr::new(ptr::null_mut()) }; 8];

/// A function that the child of a `fork` calls first. It must neither allocate nor take a lock.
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
