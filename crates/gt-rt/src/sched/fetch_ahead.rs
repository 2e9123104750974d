//! Starts to load the memory of the threads that are likely to run next.
//!
//! Resuming a thread touches its record, its control block and its stack, each on another page. In
//! a long queue none of them is in the cache, and waiting for each in turn takes several times as
//! long as a switch. So as one turn begins, the next thread's stack and control block are fetched,
//! and the record of a later one, which says where its own are.

use std::ptr;

use gt_arch::{Cache, Context, prefetch};
use gt_sched::host::task_of;

use super::event::Pick;
use super::locked::Locked;
use super::queue::RunQueue;
use crate::thread::record::Record;

/// The threads of a shorter queue are likely to be in the cache still, unless they come from a timer
/// or from outside.
pub(super) const LONG_QUEUE: usize = 32;
/// The stack that a thread returns through when it resumes, and room for its next calls.
const STACK_BELOW: usize = 256;
const STACK_LINES: usize = 12;
/// A fetch stalls until its page has been looked up, but several look-ups overlap. So one turn in
/// this many fetches for as many threads.
const TOGETHER: u64 = 4;
/// So many timers are fired in the time that one record takes to arrive.
const TRAIL: usize = 8;

impl Locked<'_> {
    /// Call it as the turn of `record` begins.
    #[inline(always)]
    pub(super) fn fetch_ahead(&mut self, record: &'static Record, pick: Pick) {
        let contexts = if self.worker().turn.is_multiple_of(TOGETHER) { TOGETHER } else { 1 };
        self.fetch_behind(record, pick, contexts);
    }
}

impl RunQueue {
    #[inline(never)]
    fn fetch_behind(&self, record: &'static Record, pick: Pick, contexts: u64) {
        let after = |record: &'static Record| match pick {
            // SAFETY: a record is linked only to others.
            Pick::Policy => Some(unsafe { Record::of_task(task_of(record.entry.behind()?)) }),
            Pick::Rescue => record.rescue.earlier.get(),
        };
        let mut next = after(record);
        for place in 0..TOGETHER {
            let Some(ready) = next.filter(|next| self.ready.holds(next.task())) else { return };
            if place < contexts
                && let Some(context) = ready.context.get()
            {
                Context::prefetch(context.address(), Cache::First);
                prefetch(
                    ready.stopped_at.get().wrapping_sub(STACK_BELOW),
                    STACK_LINES,
                    Cache::First,
                );
            }
            next = after(ready);
        }
        next.inspect(|later| fetch_record(later));
    }
}

#[inline(always)]
fn fetch_record(record: &Record) {
    prefetch(ptr::from_ref(record).addr(), size_of::<Record>() / 64, Cache::First);
}

/// The last threads to have set a timer. Timers mostly fire in the order in which they were set, and
/// the heap tells only of the very next, which is too late to fetch it.
#[derive(Default)]
pub(super) struct Trail {
    records: [Option<&'static Record>; TRAIL],
    oldest: usize,
}

impl Trail {
    #[inline(always)]
    pub(super) fn add(&mut self, record: &'static Record) {
        if let Some(earlier) = self.records[self.oldest % TRAIL].replace(record) {
            earlier.later_timer.store(Some(record));
        }
        self.oldest = self.oldest.wrapping_add(1);
    }

    /// Call it as the timer of `record` fires.
    #[inline(always)]
    pub(super) fn fetch_after(record: &Record) {
        record.later_timer.load().inspect(|later| fetch_record(later));
    }
}
