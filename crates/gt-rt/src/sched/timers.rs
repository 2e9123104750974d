//! Threads that wait for a time. Each run queue has its own, under its lock.
//!
//! A worker fires them as it switches threads, and sleeps no longer than until the next. The monitor
//! fires those of a worker that is running a thread, or waiting for sockets.

use std::hint::cold_path;
use std::mem;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use gt_sched::host::{MAX_PRIORITY, task_of};
use gt_sched::{Heap, Nanos, Ready};

use super::carrier::{Carrier, WorkerId};
use super::critical::Critical;
use super::fetch_ahead::{LONG_QUEUE, Trail};
use super::locked::Locked;
use super::queue::WakeUps;
use super::shared::Shared;
use super::timing::{TIMER_JITTER, TIMER_SLACK, TIMERS_LEFT_TO_WORKER, TIMERS_OFTEN};
use crate::thread::record::Record;
use crate::thread::state::Notified;

/// A key is the deadline in nanoseconds and then the priority, so that threads with one deadline
/// wake in order of priority. That leaves room for nine years; a later deadline waits that long.
const PRIORITY_BITS: u32 = MAX_PRIORITY.ilog2() + 1;
const LATEST: u64 = u64::MAX >> PRIORITY_BITS;
/// Timers fired in one hold of the lock.
const AT_ONCE: usize = 64;

pub(crate) struct Timers {
    /// When the first is due, on the runtime's clock. It may be too early.
    due: Nanos,
    /// When the monitor must come back, if that is sooner than it knows.
    unannounced: Nanos,
    /// When it means to, for these timers.
    watched_at: Nanos,
    /// The key for which `due` was worked out. No timer has a smaller one.
    first: u64,
    fired_at: Nanos,
    trusted_until: Nanos,
    /// The worker sleeps with a timeout for the first.
    pub(crate) is_worker_waiting: bool,
    epoch: Instant,
    heap: Heap,
    trail: Trail,
}

impl Timers {
    pub(crate) fn new() -> Timers {
        Timers {
            due: Nanos::MAX,
            unannounced: Nanos::MAX,
            watched_at: Nanos::MAX,
            first: u64::MAX,
            fired_at: Nanos::ZERO,
            trusted_until: Nanos::ZERO,
            is_worker_waiting: false,
            epoch: Instant::now(),
            heap: Heap::new(),
            trail: Trail::default(),
        }
    }

    /// The time by which the monitor must look, if it does not know.
    #[inline(always)]
    pub(crate) fn unannounced(&self) -> Nanos {
        self.unannounced
    }

    /// When the monitor must fire the first, if the worker has not.
    fn overdue(&self) -> Nanos {
        self.due.max(self.trusted_until)
    }

    fn note_change(&mut self) {
        let is_news = self.overdue() + TIMER_JITTER < self.watched_at;
        self.unannounced = if is_news { self.overdue() } else { Nanos::MAX };
    }

    fn watch_at(&mut self, time: Nanos) -> Nanos {
        self.watched_at = time;
        self.note_change();
        time
    }

    #[inline]
    fn nanos(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.epoch).as_nanos().min(LATEST.into()) as u64
    }

    /// Works out when the first is due. `now` and `instant` are one moment on the two clocks, whose
    /// rates differ a little. Returns how long that is, if there is a timer.
    fn plan(&mut self, now: Nanos, instant: Instant) -> Option<Duration> {
        let first = self.heap.peek().map(|(_, key)| key);
        let left = first.map(|key| (key >> PRIORITY_BITS).saturating_sub(self.nanos(instant)));
        self.first = first.unwrap_or(u64::MAX);
        self.due = left.map_or(Nanos::MAX, |left| now + Nanos::new(left));
        self.note_change();
        left.map(Duration::from_nanos)
    }

    /// Takes a thread whose time had come at `instant`. Its wait lasts until [`release`].
    fn pop_due(&mut self, instant: u64) -> Option<&'static Record> {
        self.heap.peek().filter(|(_, key)| key >> PRIORITY_BITS <= instant)?;
        // SAFETY: only `arm` adds to the heap.
        let record = self.heap.pop().map(|task| unsafe { Record::of_timer(task) })?;
        Trail::fetch_after(record);
        Some(record)
    }
}

fn release(record: &Record) {
    record.timer_worker.store(0, Release);
}

/// Sets the caller's timer, unless it is set. The caller is about to park in `shared`. Returns
/// whether it has set it to fire no earlier than `deadline`.
#[inline]
pub(crate) fn arm(critical: &Critical, shared: &Shared, deadline: Instant) -> bool {
    let me = critical.me();
    if me.timer_worker.load(Acquire) != 0 {
        return false;
    }
    // SAFETY: this is the caller's record, in a critical section.
    let (carrier, mut queue) = unsafe { (Carrier::of(me), Locked::of(shared, me)) };
    let rank = MAX_PRIORITY - me.urgency.get().priority();
    let key = queue.timers.nanos(deadline) << PRIORITY_BITS | u64::from(rank);
    queue.timers.heap.push(task_of(&me.timer), key);
    queue.timers.trail.add(me);
    me.timer_worker.store(queue.worker_id().0 as u32 + 1, Relaxed);
    if key < queue.timers.first {
        queue.timers.plan(shared.now(), Instant::now());
        // Otherwise the worker's next turn, or its going to sleep, sees to the timer.
        if !queue.is_held_by(carrier) {
            let is_waiting = queue.timers.is_worker_waiting;
            queue.wake_ups.add(if is_waiting { WakeUps::OWNER } else { WakeUps::MONITOR });
        }
    }
    key >> PRIORITY_BITS < LATEST
}

/// Whether the timer that the caller has set is gone.
#[inline]
pub(crate) fn has_fired(me: &Record) -> bool {
    me.timer_worker.load(Acquire) == 0
}

/// Takes the caller's timer back, unless it has fired.
#[inline]
pub(crate) fn disarm(critical: &Critical, shared: &Shared) {
    let me = critical.me();
    if let Some(worker) = me.timer_worker.load(Acquire).checked_sub(1) {
        let mut queue = Locked::new(shared, WorkerId(worker as usize));
        if me.timer_worker.load(Relaxed) != 0 {
            queue.timers.heap.remove(task_of(&me.timer));
            release(me);
        }
    }
}

impl Locked<'_> {
    /// Makes ready here the threads that are due at the queue's time. The caller holds the worker,
    /// and picks next.
    #[inline(always)]
    pub(crate) fn fire_timers(&mut self) {
        if self.has_due_timers() {
            cold_path();
            self.aside(|queue| queue.fire_due_timers());
        }
    }

    #[inline(always)]
    pub(crate) fn has_due_timers(&self) -> bool {
        self.ready.now() >= self.timers.due
    }

    /// Returns how many timers it fired.
    fn wake_due(&mut self, instant: Instant) -> usize {
        let (nanos, mut fired) = (self.timers.nanos(instant), 0);
        while fired < AT_ONCE
            && let Some(record) = self.timers.pop_due(nanos)
        {
            if record.state.notify() == Notified::Wake {
                self.push_from_outside(record);
            }
            release(record);
            fired += 1;
        }
        fired
    }

    #[inline(never)]
    fn fire_due_timers(&mut self) {
        let (now, instant) = (self.ready.now(), Instant::now());
        let fired = self.wake_due(instant);
        let is_often =
            fired > 0 && now - mem::replace(&mut self.timers.fired_at, now) < TIMERS_OFTEN;
        if is_often {
            self.timers.trusted_until = now + TIMERS_LEFT_TO_WORKER;
        }
        self.timers.plan(now, instant);
        if is_often && fired < AT_ONCE && self.ready.len() >= LONG_QUEUE {
            self.timers.due = self.timers.due.max(now + TIMER_SLACK);
        }
    }

    /// Call it before the worker sleeps. If it can wake on time, this gives its timeout; if not, it
    /// leaves the timers to the monitor.
    pub(crate) fn rest_timers(&mut self, can_wake_on_time: bool) -> Option<Duration> {
        self.timers.trusted_until = Nanos::ZERO;
        self.timers.note_change();
        // Every worker of a shared queue would wake.
        self.timers.is_worker_waiting = can_wake_on_time && self.workers.len() == 1;
        if self.timers.is_worker_waiting {
            return self.replan_timers();
        }
        self.wake_monitor_by(self.timers.unannounced);
        None
    }

    fn replan_timers(&mut self) -> Option<Duration> {
        if self.timers.first == u64::MAX {
            return None;
        }
        let (now, instant) = (self.shared.now(), Instant::now());
        self.timers.plan(now, instant)
    }

    /// For the monitor: fires the timers that are overdue, and says when it must come back. It does
    /// so under the lock, or the worker could put a later one first.
    pub(crate) fn watch_timers(&mut self, now: Nanos) -> Nanos {
        if self.timers.is_worker_waiting {
            return self.timers.watch_at(Nanos::MAX);
        }
        if now >= self.timers.overdue() {
            let (now, instant) = (self.read_clock(), Instant::now());
            if self.wake_due(instant) > 0 && !self.ready.is_empty() {
                self.offer(Ready::Woken, None);
            }
            self.timers.plan(now, instant);
        } else {
            self.replan_timers();
        }
        let overdue = self.timers.overdue();
        self.timers.watch_at(overdue)
    }
}
