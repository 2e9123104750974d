//! Holds a `fork` back while a thread has a lock that the child would need.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use super::{PAUSE, watch_forks};

/// How many threads are inside [`without_forks`], or the largest number during a fork.
static HOLDS: AtomicU32 = AtomicU32::new(0);
/// How many forks are waiting for that to be zero.
static WAITING_FORKS: AtomicU32 = AtomicU32::new(0);

/// How long a fork and a hold wait for each other. Either may be what the other is waiting for, since
/// the program's own handlers run meanwhile. To go on only risks that lock.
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

/// Runs `start`, which takes locks that a child would need. A `fork` meanwhile waits for it.
pub fn without_forks<R>(start: impl FnOnce() -> R) -> R {
    struct Hold;
    impl Drop for Hold {
        fn drop(&mut self) {
            HOLDS.fetch_sub(1, Release);
        }
    }
    watch_forks();
    let _hold = change_holds(|count| count.checked_add(1)).then(|| Hold);
    start()
}

/// `get_or_init`, during which no thread can fork: the child would wait for it for ever.
#[inline]
pub fn once<T>(cell: &OnceLock<T>, init: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| without_forks(|| cell.get_or_init(init)))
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
