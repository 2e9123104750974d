//! A loop whose iterations are shared among the workers.

use std::any::Any;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use gt_sync::drop_quietly;

use crate::builder::Builder;
use crate::runtime::spawned;
use crate::scope::scope;

/// How [`parallel_for`] divides its range into chunks, as in OpenMP. The last chunk may be smaller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Schedule {
    /// Chunks of this size are dealt to the threads in turn, in advance. It costs least, and suits
    /// iterations that take equally long.
    Static(usize),
    /// Each thread takes the next chunk of this size when it has finished its last. It suits
    /// iterations that differ.
    Dynamic(usize),
    /// Like `Dynamic`, but a chunk is what remains divided by the number of threads, and no smaller
    /// than this.
    Guided(usize),
}

/// Calls `body` once with each index in `range`, on one thread for each worker, and waits for them.
///
/// The threads run where [`spawn`](crate::spawn) would put them, at the caller's
/// [priority](crate::priority). If the caller is cancelled, so are they, at their next iteration
/// at the latest. It returns only if every call has returned.
///
/// ```
/// use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
///
/// let sum = AtomicUsize::new(0);
/// gt::parallel_for(1..101, gt::Schedule::Dynamic(8), |n| {
///     sum.fetch_add(n, Relaxed);
/// });
/// assert_eq!(sum.into_inner(), 5050);
/// ```
///
/// # Panics
/// With the first panic of `body`; the other threads stop after the iteration that they are in. Also
/// if the schedule's chunk is zero, or if a thread cannot be spawned.
#[track_caller]
pub fn parallel_for(range: Range<usize>, schedule: Schedule, body: impl Fn(usize) + Sync) {
    let (Schedule::Static(chunk) | Schedule::Dynamic(chunk) | Schedule::Guided(chunk)) = schedule;
    assert!(chunk > 0, "parallel_for needs a chunk of at least 1, not Schedule::{schedule:?}");
    let threads = spawned(gt_rt::worker_count()).min(range.len().div_ceil(chunk));
    let plan = &Plan { next: AtomicUsize::new(range.start), range, schedule, threads };
    let (is_stopped, first_panic) = (AtomicBool::new(false), FirstPanic::default());
    let work = &|thread| {
        let indices = plan.chunks(thread).flatten().take_while(|_| !is_stopped.load(Relaxed));
        let run = AssertUnwindSafe(|| {
            indices.for_each(|index| {
                // The body may make no call that would notice a cancellation.
                gt_rt::checkpoint();
                body(index);
            });
        });
        match panic::catch_unwind(run) {
            Ok(()) => {}
            Err(later) if is_stopped.swap(true, Relaxed) => drop_quietly(later),
            Err(first) => first_panic.set(first),
        }
    };
    let started = scope(|scope| {
        let start = |thread| {
            let builder = Builder::new().priority(gt_rt::priority());
            builder.spawn_scoped(scope, move || work(thread)).map(drop)
        };
        (0..threads).try_for_each(start).inspect_err(|_| is_stopped.store(true, Relaxed))
    });
    if let Some(payload) = first_panic.take() {
        panic::resume_unwind(payload);
    }
    spawned(started);
}

/// If it is not taken, the caller is unwinding already, and a second panic would abort.
#[derive(Default)]
struct FirstPanic(Mutex<Option<Box<dyn Any + Send>>>);

impl FirstPanic {
    fn set(&self, payload: Box<dyn Any + Send>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(payload);
    }

    fn take(&self) -> Option<Box<dyn Any + Send>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

impl Drop for FirstPanic {
    fn drop(&mut self) {
        drop_quietly(self.take());
    }
}

struct Plan {
    range: Range<usize>,
    schedule: Schedule,
    /// No more than there are chunks.
    threads: usize,
    /// The first index that no thread has taken, for the schedules that are not static.
    next: AtomicUsize,
}

impl Plan {
    /// The chunks of the thread with this number. No sum goes past the range's end, or overflows.
    fn chunks(&self, thread: usize) -> impl Iterator<Item = Range<usize>> {
        let mut turn = thread;
        std::iter::from_fn(move || {
            let start = match self.schedule {
                Schedule::Static(chunk) => {
                    let start = turn.checked_mul(chunk)?.checked_add(self.range.start)?;
                    turn = turn.saturating_add(self.threads);
                    start
                }
                Schedule::Dynamic(_) | Schedule::Guided(_) => {
                    self.next.fetch_update(Relaxed, Relaxed, |start| self.end_of(start)).ok()?
                }
            };
            Some(start..self.end_of(start)?)
        })
    }

    /// The end of the chunk that begins at `start`, if that is in the range.
    fn end_of(&self, start: usize) -> Option<usize> {
        let left = self.range.end.checked_sub(start).filter(|&left| left > 0)?;
        let len = match self.schedule {
            Schedule::Static(chunk) | Schedule::Dynamic(chunk) => chunk,
            Schedule::Guided(least) => left.div_ceil(self.threads).max(least),
        };
        Some(start + len.min(left))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What `thread`, of two, gets if the other takes nothing.
    #[track_caller]
    fn check(range: Range<usize>, schedule: Schedule, thread: usize, expected: &[Range<usize>]) {
        let plan = Plan { next: AtomicUsize::new(range.start), range, schedule, threads: 2 };
        assert_eq!(plan.chunks(thread).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn chunks_are_those_of_openmp() {
        check(10..21, Schedule::Static(3), 0, &[10..13, 16..19]);
        check(10..21, Schedule::Static(3), 1, &[13..16, 19..21]);
        check(10..18, Schedule::Dynamic(3), 1, &[10..13, 13..16, 16..18]);
        check(0..40, Schedule::Guided(4), 0, &[0..20, 20..30, 30..35, 35..39, 39..40]);
    }
}
