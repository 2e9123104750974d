//! Threads that wait for a time. The monitor wakes them.

use std::time::{Duration, Instant};

use gt_sched::Heap;
use gt_sched::host::{MAX_PRIORITY, task_of};

use crate::base::spin::SpinLock;
use crate::thread::record::Record;

/// A key is the deadline in nanoseconds and then the priority, so that sleepers with one deadline
/// wake in order of priority. That leaves room for nine years; a later deadline waits that long.
const PRIORITY_BITS: u32 = MAX_PRIORITY.ilog2() + 1;
const LATEST: u64 = u64::MAX >> PRIORITY_BITS;

pub(crate) struct Timers {
    epoch: Instant,
    heap: SpinLock<Heap>,
}

impl Timers {
    pub(crate) fn new() -> Timers {
        Timers { epoch: Instant::now(), heap: SpinLock::new(Heap::new()) }
    }

    fn nanos(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.epoch).as_nanos().min(LATEST.into()) as u64
    }

    /// Sets the thread's timer, unless it is set. Returns whether it became the earliest.
    pub(crate) fn arm(&self, record: &'static Record, deadline: Instant) -> bool {
        let rank = MAX_PRIORITY - record.urgency.get().priority();
        let key = self.nanos(deadline) << PRIORITY_BITS | u64::from(rank);
        let mut heap = self.heap.lock();
        if record.timer.is_linked() {
            return false;
        }
        let is_earliest = heap.peek().is_none_or(|(_, earliest)| key < earliest);
        heap.push(task_of(&record.timer), key);
        is_earliest
    }

    pub(crate) fn disarm(&self, record: &'static Record) {
        let mut heap = self.heap.lock();
        if record.timer.is_linked() {
            heap.remove(task_of(&record.timer));
        }
    }

    /// Takes a thread whose time had come at `now`.
    pub(crate) fn pop_due(&self, now: Instant) -> Option<&'static Record> {
        let mut heap = self.heap.lock();
        heap.peek().filter(|(_, key)| key >> PRIORITY_BITS <= self.nanos(now))?;
        // SAFETY: only `arm` adds to the heap.
        heap.pop().map(|task| unsafe { Record::of_timer(task) })
    }

    /// How long it is until the earliest timer.
    pub(crate) fn time_to_next(&self) -> Option<Duration> {
        let (_, key) = self.heap.lock().peek()?;
        Some(Duration::from_nanos(
            (key >> PRIORITY_BITS).saturating_sub(self.nanos(Instant::now())),
        ))
    }
}
