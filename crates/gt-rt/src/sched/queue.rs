//! What a run queue's lock protects.

use std::ops::Range;

use gt_sched::Nanos;
use gt_sched::host::ReadyQueue;

use super::caches::Caches;
use super::carrier::{CarrierRef, WorkerId};
use super::event::EventBuffer;
use super::leavers::Leavers;
use super::policy::AnyPolicy;
use super::preempted::Preempted;
use super::timers::Timers;
use super::woken::Woken;
use crate::base::histogram::Histogram;
use crate::thread::record::Record;

/// One worker's part of its run queue.
#[derive(Default)]
pub(crate) struct Worker {
    pub(crate) id: WorkerId,
    /// The carrier that may run this worker's threads. Only the monitor takes it away.
    pub(crate) holder: Option<CarrierRef>,
    pub(crate) running: Option<&'static Record>,
    pub(crate) started: Nanos,
    /// `None` until somebody needs it, if a short cut began the turn. See `Locked::slice_end`.
    pub(super) slice_end: Option<Nanos>,
    /// Counts turns, so that the monitor can tell one from the next.
    pub(crate) turn: u64,
    /// The id of the last thread whose turn ended without a short cut.
    pub(crate) last_thread: u64,
    pub(crate) overtime: Overtime,
}

/// What thieves know of a turn that is in overtime after a wake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waking {
    /// It has woken a thread since one was last stolen.
    GoesOn,
    Paused,
    /// A thief has left it alone for a nap, in which it did not end.
    WasLeftAlone,
}

/// Why this turn goes on although it might have ended.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Overtime {
    #[default]
    No,
    /// It has woken a more urgent thread, and may finish first.
    AfterWake(Waking),
    /// The slice is over, and no other thread was ready.
    PastSlice,
    /// The thread is blocked in the kernel, and no other was ready.
    InKernel,
}

impl Overtime {
    pub(crate) fn is_after_wake(self) -> bool {
        matches!(self, Overtime::AfterWake(_))
    }

    pub(crate) fn note(&mut self, news: Waking) {
        if let Overtime::AfterWake(waking @ (Waking::GoesOn | Waking::Paused)) = self {
            *waking = news;
        }
    }
}

/// Wake-ups that wait until the lock is released, because they make system calls.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct WakeUps(u8);

impl WakeUps {
    pub(crate) const NONE: WakeUps = WakeUps(0);
    pub(crate) const MONITOR: WakeUps = WakeUps(1);
    /// Any idle worker, to steal.
    pub(crate) const THIEF: WakeUps = WakeUps(2);
    /// The worker for which the queue was locked.
    pub(crate) const OWNER: WakeUps = WakeUps(4);
    pub(crate) const KEEPER: WakeUps = WakeUps(8);
    pub(crate) const TRACER: WakeUps = WakeUps(16);

    #[inline(always)]
    pub(crate) fn add(&mut self, wake_ups: WakeUps) {
        self.0 |= wake_ups.0;
    }

    pub(crate) fn remove(&mut self, wake_ups: WakeUps) {
        self.0 &= !wake_ups.0;
    }

    pub(crate) fn has(self, wake_ups: WakeUps) -> bool {
        self.0 & wake_ups.0 != 0
    }
}

#[derive(Clone, Default)]
pub(crate) struct Counters {
    pub(crate) switches: u64,
    pub(crate) preemptions: u64,
    pub(crate) steals: u64,
    pub(crate) hand_offs: u64,
    pub(crate) spawned: u64,
    /// Its count is the number of threads that have exited.
    pub(crate) turnaround: Histogram,
    pub(crate) response: Histogram,
}

impl Counters {
    pub(crate) fn merge(&mut self, other: &Counters) {
        self.switches += other.switches;
        self.preemptions += other.preemptions;
        self.steals += other.steals;
        self.hand_offs += other.hand_offs;
        self.spawned += other.spawned;
        self.turnaround.merge(&other.turnaround);
        self.response.merge(&other.response);
    }
}

/// Nothing allocates, frees or drops a user's value while it holds one of these (rule 2).
pub(crate) struct RunQueue {
    pub(crate) wake_ups: WakeUps,
    pub(crate) ready: ReadyQueue<AnyPolicy>,
    /// One, or one for each worker if they all share the queue.
    pub(crate) workers: Vec<Worker>,
    /// Counts the picks that left the queue empty. While it rises, threads here are handing work
    /// to each other, and stealing one would only slow them down.
    pub(crate) drains: u64,
    pub(crate) timers: Timers,
    pub(crate) preempted: Preempted,
    pub(crate) woken: Woken,
    pub(crate) leavers: Leavers,
    /// The last thread to park on what looks like a lock, until the monitor has seen it.
    pub(crate) lock_waiter: Option<&'static Record>,
    /// Whether a turn has got overtime after a wake since the monitor last looked.
    pub(crate) has_given_overtime: bool,
    /// What `turns` was just after the last rescue.
    pub(crate) rescued_at: u64,
    pub(crate) counters: Counters,
    pub(crate) caches: Caches,
    pub(crate) ids: Range<u64>,
    pub(crate) events: EventBuffer,
}

impl RunQueue {
    pub(crate) fn new(
        ready: ReadyQueue<AnyPolicy>,
        workers: Range<usize>,
        caches: Caches,
    ) -> RunQueue {
        RunQueue {
            wake_ups: WakeUps::NONE,
            ready,
            workers: workers
                .map(|index| Worker { id: WorkerId(index), ..Worker::default() })
                .collect(),
            drains: 0,
            timers: Timers::new(),
            preempted: Preempted::default(),
            woken: Woken::default(),
            leavers: Leavers::default(),
            lock_waiter: None,
            has_given_overtime: false,
            rescued_at: 0,
            counters: Counters::default(),
            caches,
            ids: 0..0,
            events: EventBuffer::default(),
        }
    }

    /// How many turns have begun, on all its workers.
    pub(crate) fn turns(&self) -> u64 {
        self.workers.iter().map(|worker| worker.turn).sum()
    }
}
