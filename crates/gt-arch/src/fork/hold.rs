//! Holds a `fork` back while a thread has a lock that the child would need.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use super::{PAUSE, watch_forks};

/// How many [`Hold`]s there are, or the largest number during a fork.
static HOLDS: AtomicU32 = AtomicU32::new(0);
/// How many forks are waiting for that to be zero.
static WAITING_FORKS: AtomicU32 = AtomicU32::new(0);

/// How long a fork and a hold wait for each other. Either may be what the other is waiting for, since
/// the program's own handlers and destructors run meanwhile. To go on only risks that lock.
const PATIENCE: Duration = Duration::from_secs(10);

/// Waits until `change` gives a value, and returns whether it did in time.
fn change_holds(change: impl Fn(u32) -> Option<u32>) -> bool {
    let mut since = None;
    while HOLDS.fetch_update(Acquire, Relaxed, &change).is_err() {
        if since.get_or_insert_with(Instant::now).elapsed() >= PATIENCE {
            return false;
        }
        std::thread::sleep(PAUSE);
    }
    true
}

struct Hold(());

impl Hold {
    fn begin() -> Option<Hold> {
        watch_forks();
        change_holds(|count| count.checked_add(1)).then(|| Hold(()))
    }

    /// Keeps it until the OS thread's key destructors, which run after std's last steps.
    #[cfg(unix)]
    fn keep_until_exit(self) {
        extern "C" fn end(_: *mut libc::c_void) {
            drop(Hold(()));
        }
        static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();
        let mut key = 0;
        // SAFETY: `key` is writable, and nothing reads what the key's value points to.
        unsafe {
            let create = || (libc::pthread_key_create(&raw mut key, Some(end)) == 0).then_some(key);
            let is_set = |key| libc::pthread_setspecific(key, std::ptr::dangling()) == 0;
            if KEY.get_or_init(create).is_some_and(is_set) {
                std::mem::forget(self);
            }
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        HOLDS.fetch_sub(1, Release);
    }
}

/// Runs `start`, which takes locks that a child would need. A `fork` meanwhile waits for it.
pub fn without_forks<R>(start: impl FnOnce() -> R) -> R {
    let _hold = Hold::begin();
    start()
}

/// `get_or_init`, during which no thread can fork: the child would wait for it for ever.
#[inline]
pub fn once<T>(cell: &OnceLock<T>, init: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| without_forks(|| cell.get_or_init(init)))
}

/// Wraps the body of an OS thread that the program did not ask for, and so cannot keep from starting
/// or ending during a `fork`. std takes a lock for both. Spawn the result at once.
pub fn unseen_thread(body: impl FnOnce()) -> impl FnOnce() {
    let starting = Hold::begin();
    move || {
        drop(starting);
        body();
        #[cfg(unix)]
        if let Some(ending) = Hold::begin() {
            ending.keep_until_exit();
        }
    }
}

/// For a frequent caller of [`without_forks`], whose calls could overlap for ever. It waits while a
/// fork does, but under half a second, since the caller may be what the fork is waiting for.
pub fn give_way_to_forks() {
    for doubled in (0..12).take_while(|_| WAITING_FORKS.load(Relaxed) > 0) {
        std::thread::sleep(PAUSE * (1 << doubled));
    }
}

/// The other side, for `pthread_atfork`.
#[cfg(unix)]
pub(super) mod forker {
    use std::cell::Cell;

    use super::*;

    const FORKING: u32 = u32::MAX;

    thread_local!(static IS_FORKING: Cell<bool> = const { Cell::new(false) });

    pub(in crate::fork) extern "C" fn before() {
        if !IS_FORKING.get() {
            WAITING_FORKS.fetch_add(1, Relaxed);
            IS_FORKING.set(change_holds(|count| (count == 0).then_some(FORKING)));
            WAITING_FORKS.fetch_sub(1, Relaxed);
        }
    }

    pub(in crate::fork) extern "C" fn after() {
        // Unless `before` has run, the use of a thread-local could allocate.
        if HOLDS.load(Relaxed) == FORKING && IS_FORKING.replace(false) {
            HOLDS.store(0, Release);
        }
    }

    pub(in crate::fork) fn in_child() {
        after();
        HOLDS.store(0, Relaxed);
        WAITING_FORKS.store(0, Relaxed);
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::sync::{Barrier, Mutex};
    use std::{ptr, thread};

    use super::*;

    /// A test's holds would delay another's forks.
    static ALONE: Mutex<()> = Mutex::new(());

    fn fork_and_wait() {
        // SAFETY: the child only exits.
        unsafe {
            match libc::fork() {
                0 => libc::_exit(0),
                child => assert_eq!(libc::waitpid(child, ptr::null_mut(), 0), child),
            }
        }
    }

    /// Elsewhere, a thread-local's destructor may come after the hold's.
    #[cfg(target_env = "gnu")]
    #[test]
    fn a_fork_waits_for_the_start_and_the_end_of_an_unseen_thread() {
        static STEPS: AtomicU32 = AtomicU32::new(0);
        static IS_ENDING: Barrier = Barrier::new(2);
        fn step() {
            thread::sleep(Duration::from_millis(200));
            STEPS.fetch_add(1, Relaxed);
        }
        struct SlowEnd;
        impl Drop for SlowEnd {
            fn drop(&mut self) {
                IS_ENDING.wait();
                step();
            }
        }
        thread_local!(static END: SlowEnd = const { SlowEnd });
        let (_alone, (go, wait)) = (ALONE.lock(), std::sync::mpsc::channel());
        let body = unseen_thread(move || END.with(|_| wait.recv().unwrap()));
        thread::spawn(|| (step(), body()));
        fork_and_wait();
        assert_eq!(STEPS.load(Relaxed), 1);
        go.send(()).unwrap();
        IS_ENDING.wait();
        fork_and_wait();
        assert_eq!(STEPS.load(Relaxed), 2);
    }

    #[test]
    fn a_fork_does_not_wait_for_ever_for_a_holder_that_waits_for_it() {
        let (_alone, (done, wait)) = (ALONE.lock(), std::sync::mpsc::channel());
        without_forks(|| {
            thread::spawn(move || (fork_and_wait(), done.send(())));
            wait.recv_timeout(PATIENCE * 3).unwrap();
        });
    }

    #[test]
    fn starters_that_overlap_let_a_fork_through() {
        const STARTING: usize = 8;
        let _alone = ALONE.lock();
        let (all_inside, has_forked) = (Barrier::new(STARTING + 1), AtomicBool::new(false));
        let limit = Instant::now() + PATIENCE;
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
            fork_and_wait();
            has_forked.store(true, Relaxed);
        });
        assert!(Instant::now() < limit, "the fork waited until the starters gave up");
    }
}
