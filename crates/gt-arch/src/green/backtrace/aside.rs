//! Runs work that may never end on an OS thread of its own.
//!
//! Unwinding and naming functions take the loader's locks, which any thread may hold for good, and
//! more stack than a green thread may have. The thread is not one of std's, since those take such
//! a lock as they start, and can make their parent take it.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32};
use std::time::{Duration, Instant};

use crate::kernel::{self, Parker};

const STACK_SIZE: usize = 2 << 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
/// The work is stuck if it uses less than [`LEAST_WORK`] in this many looks. Less is not none, since
/// a thread that keeps losing the race for a lock is woken each time.
const IDLE_LOOKS: u32 = 20;
const LEAST_WORK: Duration = Duration::from_millis(5);
/// Or after this many in all, since it may be spinning on a lock.
const MOST_LOOKS: u32 = 600;

/// How often any caller has seen its work advance. Other work may be waiting for that to end.
static ADVANCES: AtomicU32 = AtomicU32::new(0);

#[derive(Default)]
struct Progress {
    tid: AtomicI32,
    is_over: AtomicBool,
    caller: Parker,
}

struct Job {
    work: Box<dyn FnOnce() + Send>,
    progress: Arc<Progress>,
}

/// Returns when `work` has ended, is stuck, or cannot be started. Stuck work goes on if it can.
pub fn run_aside(work: impl FnOnce() + Send + 'static) {
    let progress = Arc::new(Progress::default());
    if !start(Job { work: Box::new(work), progress: progress.clone() }) {
        return;
    }
    let (mut used, mut advances, mut idle_looks) = (Duration::ZERO, ADVANCES.load(Relaxed), 0);
    for _ in 0..MOST_LOOKS {
        // A signal ends a park early, and a profiler sends many.
        let next_look = Instant::now() + BETWEEN_LOOKS;
        while let Some(left) = next_look.checked_duration_since(Instant::now()) {
            progress.caller.park(Some(left));
            if progress.is_over.load(Acquire) {
                return;
            }
        }
        let tid = progress.tid.load(Relaxed);
        let now = (tid != 0).then(|| kernel::cpu_time(tid)).flatten();
        if let Some(now) = now.filter(|now| *now >= used + LEAST_WORK) {
            used = now;
            ADVANCES.fetch_add(1, Relaxed);
        }
        match ADVANCES.load(Relaxed) {
            latest if latest != advances => (advances, idle_looks) = (latest, 0),
            _ if idle_looks == IDLE_LOOKS => return,
            _ => idle_looks += 1,
        }
    }
}

fn start(job: Job) -> bool {
    let job = Box::into_raw(Box::new(job));
    let (mut thread, mut attributes) = (0, MaybeUninit::uninit());
    // SAFETY: the attributes are initialised first, and the job is the new thread's if there is one.
    unsafe {
        let attributes = attributes.as_mut_ptr();
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstacksize(attributes, STACK_SIZE);
        libc::pthread_attr_setdetachstate(attributes, libc::PTHREAD_CREATE_DETACHED);
        let is_started = libc::pthread_create(&raw mut thread, attributes, main, job.cast()) == 0;
        libc::pthread_attr_destroy(attributes);
        if !is_started {
            drop(Box::from_raw(job));
        }
        is_started
    }
}

extern "C" fn main(job: *mut c_void) -> *mut c_void {
    // SAFETY: `start` gave the job up.
    let Job { work, progress } = *unsafe { Box::from_raw(job.cast::<Job>()) };
    progress.tid.store(kernel::own_tid(), Relaxed);
    let _ = panic::catch_unwind(AssertUnwindSafe(work));
    progress.is_over.store(true, Release);
    progress.caller.unpark();
    std::ptr::null_mut()
}
