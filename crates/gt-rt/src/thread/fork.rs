//! What becomes of threads in the child of a `fork`.
//!
//! The one that forked is a plain OS thread there, and the child's main thread. The others do not
//! exist, although the child has their records and may have handles to them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use gt_arch::fork::{Generation, InChild};

use super::current::{make_plain, try_current};
use super::pool;
use super::record::Record;
use super::urgency::Urgency;

static START_OVER: InChild = InChild::new(start_over);
/// Threads with a lower id were made in an ancestor.
static FIRST_OWN_ID: AtomicU64 = AtomicU64::new(0);
static FORKERS_ID: AtomicU64 = AtomicU64::new(0);

/// Call it before the process first uses a pool.
pub(crate) fn prepare() {
    START_OVER.arm();
    Generation::current();
}

extern "C" fn start_over() {
    // SAFETY: this runs first in the child.
    FIRST_OWN_ID.store(unsafe { pool::start_over() }, Relaxed);
    let me = try_current().inspect(|me| {
        make_plain(me);
        // Whoever waited for it is gone, and so may the stacks be that held their claims.
        // SAFETY: this runs first in the child.
        unsafe { (me.ties.start_over(), me.follower.start_over()) };
        me.life.remove_joiner();
        me.urgency.set(Urgency::of_priority(me.base_priority.load(Relaxed)));
    });
    FORKERS_ID.store(me.map_or(0, Record::id), Relaxed);
}

/// Whether the thread exists only in an ancestor of this process.
#[inline]
pub(crate) fn is_left_behind(thread: &'static Record) -> bool {
    thread.id() < FIRST_OWN_ID.load(Relaxed) && thread.id() != FORKERS_ID.load(Relaxed)
}
