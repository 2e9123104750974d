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

/// How many forks are waiting for [`STARTERS`] to be zero.
static WAITING_FORKS: AtomicU32 = AtomicU32::new(0);

/// For a frequent caller of [`without_forks`], whose calls could overlap for ever. It waits while a
/// fork does, but under half a second, since the caller may be what the fork is waiting for.
pub fn give_way_to_forks() {
    for doubled in (0..12).take_while(|_| WAITING_FORKS.load(Relaxed) > 0) {
        std::thread::sleep(PAUSE * (1 << doubled));
    }
}

const PAUSE: Duration = Duration::from_micros(100);

fn change_starters(change: impl Fn(u32) -> Option<u32>) {
    while STARTERS.fetch_update(Acquire, Relaxed, &change).is_err() {
        std::thread::sleep(PAUSE);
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
    use std::cell::Cell;

    use super::*;

    const FORKING: u32 = u32::MAX;

    thread_local!(static IS_FORKING: Cell<bool> = const { Cell::new(false) });

    crate::before_main!(add_in_child);

    /// It goes in before the program's own handlers, which may unlock gt's locks, and so runs before
    /// them. Also, while musl has no handler a fork does not lock the list, and could miss the first.
    extern "C" fn add_in_child() {
        static IS_ADDED: AtomicBool = AtomicBool::new(false);
        if !IS_ADDED.swap(true, Relaxed) {
            // SAFETY: it only stores the pointer.
            unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        }
    }

    /// These go in late, so that `before` runs while an allocator's handler has locked nothing yet.
    pub(super) fn add() {
        // Another constructor may use gt.
        add_in_child();
        // SAFETY: it only stores the pointers.
        unsafe { libc::pthread_atfork(Some(before), Some(after), None) };
    }

    extern "C" fn before() {
        if !IS_FORKING.replace(true) {
            WAITING_FORKS.fetch_add(1, Relaxed);
            change_starters(|count| (count == 0).then_some(FORKING));
            WAITING_FORKS.fetch_sub(1, Relaxed);
        }
    }

    extern "C" fn after() {
        if IS_FORKING.replace(false) {
            STARTERS.store(0, Release);
        }
    }

    extern "C" fn in_child() {
        // Unless `before` has run, the use of a thread-local could allocate.
        if STARTERS.load(Relaxed) != 0 {
            after();
        }
        WAITING_FORKS.store(0, Relaxed);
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

#[cfg(all(test, unix))]
mod tests {
    use std::sync::Barrier;
    use std::thread;
    use std::time::Instant;

    use super::*;

    #[test]
    fn starters_that_overlap_let_a_fork_through() {
        const STARTING: usize = 8;
        let (all_inside, has_forked) = (Barrier::new(STARTING + 1), AtomicBool::new(false));
        let limit = Instant::now() + Duration::from_secs(20);
        thread::scope(|scope| {
            for index in 0..STARTING as u32 {
                let (all_inside, has_forked) = (&all_inside, &has_forked);
                scope.spawn(move || {
                    without_forks(|| {
                        all_inside.wait();
                        thread::sleep(Duration::from_millis(20));
                    });
                    while !has_forked.load(Relaxed) && Instant::now() < limit {
                        give_way_to_forks();
                        without_forks(|| thread::sleep(Duration::from_millis(5) * (index + 1)));
                    }
                });
            }
            all_inside.wait();
            // SAFETY: the child only exits.
            unsafe {
                match libc::fork() {
                    0 => libc::_exit(0),
                    child => assert_eq!(libc::waitpid(child, ptr::null_mut(), 0), child),
                }
            }
            has_forked.store(true, Relaxed);
        });
        assert!(Instant::now() < limit, "the fork waited until the starters gave up");
    }
}
