//! Starts to load the memory of the threads that are likely to run next.
//!
//! Resuming a thread touches its record, its control block and its stack, each on another page. In
//! a long queue none of them is in the cache, and waiting for each in turn takes several times as
//! long as a switch. So as one turn begins, the next thread's stack and control block are fetched,
//! and the record of the one after, which says where its own are.

use std::ptr;

use gt_arch::{Context, prefetch};
use gt_sched::host::task_of;

use super::event::Pick;
use super::queue::RunQueue;
use crate::thread::record::Record;

/// The threads of a shorter queue are likely to be in the cache still, unless they come from a timer
/// or from outside.
pub(super) const LONG_QUEUE: usize = 32;
/// The cache lines of stack that a thread returns through when it resumes.
const STACK_LINES: usize = 8;

impl RunQueue {
    /// Call it as the turn of `record` begins.
    #[inline(never)]
    pub(super) fn fetch_ahead(&self, record: &'static Record, pick: Pick) {
        let after = |record: &'static Record| match pick {
            // SAFETY: a record is linked only to others.
            Pick::Policy => Some(unsafe { Record::of_task(task_of(record.entry.behind()?)) }),
            Pick::Rescue => record.rescue.earlier.get(),
        };
        let Some(next) = after(record).filter(|next| self.ready.holds(next.task())) else { return };
        if let Some(context) = next.context.get() {
            Context::prefetch(context.address());
            prefetch(next.stopped_at.get(), STACK_LINES);
        }
        if let Some(later) = after(next) {
            prefetch(ptr::from_ref(later).addr(), size_of::<Record>() / 64);
        }
    }
}
