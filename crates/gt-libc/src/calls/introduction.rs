//! Has std prepare a thread, and keeps its first steps for a gt thread to take.
//!
//! std is asked for a thread that does nothing, and `pthread_create` keeps the start routine instead
//! of starting it. The routine gives whoever calls it std's handle, with its name, and runs the
//! spawn hooks, of which the test harness has one. All that stays in thread-locals when it returns.

use std::cell::Cell;
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use gt_rt::{Introduction, intercept};
use libc::pthread_attr_t;

use crate::symbols::{Start, stub};

/// Tells that request from one that the allocator makes meanwhile. It is whole pages of any size.
const ODD_STACK_SIZE: usize = 0x167 << 16;

/// The same for every thread of std's. Its argument comes back as the `pthread_t`.
static START: AtomicUsize = AtomicUsize::new(0);

/// One byte, since each thread's start copies every thread-local.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Idle,
    Asking,
    Kept,
    Introducing,
}

thread_local!(static STAGE: Cell<Stage> = const { Cell::new(Stage::Idle) });

pub(crate) fn introduction(name: Option<&str>) -> Option<Introduction> {
    // A program that defines the function itself would get a real thread.
    let ours = std::hint::black_box(stub::pthread_create as *const ());
    (ours == libc::pthread_create as *const ()).then_some(())?;
    let mut builder = std::thread::Builder::new().stack_size(ODD_STACK_SIZE);
    if let Some(name) = name {
        builder = builder.name(name.to_owned());
    }
    let outer = STAGE.replace(Stage::Asking);
    let thread = intercept::unadopted(|| builder.spawn(|| ()));
    (STAGE.replace(outer) == Stage::Kept).then_some(())?;
    let argument = thread.ok()?.into_pthread_t() as usize;
    // SAFETY: `keeps` has just stored such a function.
    let start = unsafe { std::mem::transmute::<usize, Start>(START.load(Relaxed)) };
    Some(Box::new(move || {
        gt_arch::fork::give_way_to_forks();
        STAGE.set(Stage::Introducing);
        // std takes a lock whenever it starts a thread.
        gt_arch::fork::without_forks(|| start(std::ptr::with_exposed_provenance_mut(argument)));
        STAGE.set(Stage::Idle);
    }))
}

/// Whether this call of `pthread_create` is the one that was asked for, and must start nothing.
///
/// # Safety
/// `settings` is null or valid.
pub(super) unsafe fn keeps(settings: *const pthread_attr_t, start: Start) -> bool {
    let mut stack_size = 0;
    if STAGE.get() == Stage::Asking && !settings.is_null() {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_attr_getstacksize(settings, &raw mut stack_size) };
    }
    if stack_size == ODD_STACK_SIZE {
        START.store(start as usize, Relaxed);
        STAGE.set(Stage::Kept);
    }
    stack_size == ODD_STACK_SIZE
}

/// Such a thread must not name its carrier. Nor does it park on std's lock, which every thread in
/// the process takes for an instant: that would let a less urgent thread start first.
#[inline]
pub(super) fn is_introducing() -> bool {
    STAGE.get() == Stage::Introducing
}
