//! Keeps each TCB in glibc's list of the threads that brought their own stacks.
//!
//! The loader walks that list to initialise the static thread-locals of a library that is loaded
//! late, and to wait for symbol lookups before it unloads one. `setuid` walks it too, and passes
//! over a thread whose id the kernel does not know.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, fence};
use std::thread::{self, Builder};
use std::time::{Duration, Instant};

use super::glibc::{WORD, expect, offset, peek, poke, symbol};

/// A link is `{ next, previous }`.
const PREVIOUS: usize = WORD;
const LINK: usize = 2 * WORD;
/// In `_rtld_global` the list is followed by another, by two words, and by the lock of them all.
const HEAD_TO_LOCK: usize = 2 * LINK + 2 * WORD;

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

struct List {
    head: usize,
    lock: &'static AtomicU32,
}

static LIST: OnceLock<List> = OnceLock::new();

/// Finds the list and its lock. Call it on a real thread.
pub(super) fn discover() -> Result<(), String> {
    let field = offset(c"_thread_db_rtld_global__dl_stack_user")?;
    let before = offset(c"_thread_db_rtld_global__dl_stack_used")?;
    let link = [offset(c"_thread_db_list_t_next")?, offset(c"_thread_db_list_t_prev")?];
    expect(field == before + LINK && link == [0, PREVIOUS], "glibc's list of threads")?;
    let head = symbol(c"_rtld_global")? + field;
    // SAFETY: the word is aligned, and lies in the loader's data.
    let list = List { head, lock: unsafe { AtomicU32::from_ptr((head + HEAD_TO_LOCK) as *mut _) } };
    let is_lock = list.stops_thread_creation();
    let is_lock =
        is_lock.map_err(|error| format!("the self-check cannot start a thread: {error}"))?;
    expect(is_lock, "the lock of glibc's list of threads")?;
    LIST.get_or_init(|| list);
    Ok(())
}

/// # Safety
/// `link` is the unused link of a TCB, which stays mapped until it is removed. The caller is not a
/// green thread.
pub(super) unsafe fn add(link: usize) {
    // SAFETY: the lock is held. `fork` does not take it, and its child walks the list forwards, so
    // the new link is complete before it can be reached.
    locked(|head| unsafe {
        let first: usize = peek(head);
        poke(link, [first, head]);
        poke(first + PREVIOUS, link);
        fence(Release);
        poke(head, link);
    });
}

/// Leaves the link zeroed.
///
/// # Safety
/// `link` was added, and the caller is not a green thread.
pub(super) unsafe fn remove(link: usize) {
    // SAFETY: the lock is held.
    locked(|_| unsafe {
        let [next, previous]: [usize; 2] = peek(link);
        poke(next + PREVIOUS, previous);
        poke(previous, next);
        poke(link, [0usize; 2]);
    });
}

/// glibc's `lll_lock`.
fn locked(edit: impl FnOnce(usize)) {
    let list = LIST.get().expect("the self-check has found the list");
    if !list.try_lock() {
        while list.lock.swap(CONTENDED, Acquire) != FREE {
            list.futex(libc::FUTEX_WAIT, CONTENDED);
        }
    }
    edit(list.head);
    list.unlock();
}

impl List {
    fn try_lock(&self) -> bool {
        self.lock.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
    }

    fn unlock(&self) {
        if self.lock.swap(FREE, Release) == CONTENDED {
            self.futex(libc::FUTEX_WAKE, 1);
        }
    }

    fn futex(&self, operation: libc::c_int, value: u32) {
        let operation = operation | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word is valid, and there is no timeout to read.
        unsafe { libc::syscall(libc::SYS_futex, self.lock.as_ptr(), operation, value, 0usize) };
    }

    /// No descriptor says where the lock is, so this proves it: while it is held, `pthread_create`
    /// must come and wait for it.
    fn stops_thread_creation(&self) -> std::io::Result<bool> {
        const PATIENCE: Duration = Duration::from_secs(10);
        let pause = || thread::sleep(Duration::from_micros(20));
        let small = || Builder::new().stack_size(64 << 10);
        let (held, created) = (&AtomicBool::new(false), &AtomicBool::new(false));
        thread::scope(|scope| {
            let holder = small().spawn_scoped(scope, move || {
                let began = Instant::now();
                while !self.try_lock() {
                    if self.lock.load(Relaxed) > CONTENDED || began.elapsed() > PATIENCE {
                        return false;
                    }
                    pause();
                }
                held.store(true, Release);
                while self.lock.load(Relaxed) == HELD && !created.load(Relaxed) {
                    pause();
                }
                let was_wanted = self.lock.load(Relaxed) == CONTENDED;
                self.unlock();
                was_wanted
            })?;
            while !held.load(Acquire) && !holder.is_finished() {
                pause();
            }
            let other = small().spawn_scoped(scope, || ());
            created.store(true, Relaxed);
            Ok(other?.join().is_ok() && holder.join().unwrap_or(false))
        })
    }
}
