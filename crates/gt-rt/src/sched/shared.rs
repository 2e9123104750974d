//! The state that a runtime's threads share.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use crossbeam_utils::atomic::AtomicCell;
use gt_arch::Backend;
use gt_arch::clock::FastClock;
use gt_sched::host::ReadyQueue;
use gt_sched::{Nanos, Policy, Scope};

use super::alarm::Alarm;
use super::caches::Caches;
use super::carrier::{Spares, WorkerId};
use super::idle::{Idle, SleepsOn};
use super::policy::AnyPolicy;
use super::poller::Poller;
use super::pollers::Pollers;
use super::queue::RunQueue;
use super::timing::LONGEST_TICK;
use crate::base::busy_lock::BusyLock;
use crate::base::spin::SpinLock;
use crate::base::sync::Parker;
use crate::thread::pool::Class;
use crate::thread::record::{Record, RecordList};

/// A runtime's settings, all checked.
pub(crate) struct Config {
    pub(crate) workers: usize,
    /// How many of them the system can run at once.
    pub(crate) cpus: usize,
    /// No more than there are workers.
    pub(crate) pollers: usize,
    pub(crate) quantum: Nanos,
    pub(crate) backend: Backend,
    pub(crate) class: &'static Class,
    pub(crate) max_threads: Option<usize>,
    pub(crate) max_os_threads: usize,
    /// Whether its threads park in libc's calls, and whether those that they start are its own.
    #[cfg_attr(not(feature = "intercept"), expect(dead_code))]
    pub(crate) intercepts: bool,
    pub(crate) adopts: bool,
    /// Whether the test harness may be capturing output.
    pub(crate) captures: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Open,
    /// Its threads are being cancelled.
    Closing,
    /// It has no threads left, and the monitor exits.
    Unwatched,
    /// The carriers exit.
    Stopped,
}

/// It outlives its threads. A thread of no runtime, or of another, may follow a record's link to
/// it only as a [`Visit`] or under the wait graph's lock (rule 8).
pub(crate) struct Shared {
    pub(crate) clock: FastClock,
    pub(crate) tick: Nanos,
    pub(crate) queues: Box<[CachePadded<BusyLock<RunQueue>>]>,
    /// Masks that turn a worker's number into that of its queue and of its place there.
    pub(crate) queue_mask: usize,
    pub(crate) config: Config,
    pub(crate) is_strict: bool,
    pub(crate) has_default_policy: bool,
    pub(crate) policy_name: &'static str,
    /// Tells the runtime from every other in the process.
    pub(crate) id: u64,
    phase: AtomicU8,
    /// Whether the last attempt to make a stack for a thread of `stackless` failed.
    pub(crate) is_short_of_stacks: AtomicBool,
    pub(crate) alarm: CachePadded<Alarm>,
    pub(crate) idle: CachePadded<Idle>,
    pub(crate) pollers: Pollers,
    pub(crate) parkers: Box<[CachePadded<Parker>]>,
    pub(crate) spares: SpinLock<Spares>,
    /// Whether the limit or the system keeps the keeper from starting another carrier.
    pub(crate) has_all_os_threads: AtomicBool,
    /// How many threads are suspended in the signal handler, and so may hold any lock.
    pub(crate) suspended: CachePadded<AtomicUsize>,
    /// Whether any has ever parked or yielded in a libc call, where it may hold any lock too.
    pub(crate) has_stopped_in_libc: AtomicBool,
    /// Whether a wait on a descriptor may be relying on hints.
    #[cfg(feature = "intercept")]
    pub(crate) needs_sweep: AtomicBool,
    /// Whether any thread is to be cancelled last.
    pub(crate) has_late_threads: AtomicBool,
    /// Whether ready threads have waited long because of `max_os_threads`.
    pub(crate) has_stalled: AtomicBool,
    /// The class of which a carrier wants the keeper to make a context.
    pub(crate) wanted_stack: AtomicCell<Option<&'static Class>>,
    /// Accepted threads that wait for a stack, and why the first attempt to get one failed.
    pub(crate) stackless: SpinLock<RecordList>,
    pub(crate) stack_error: OnceLock<String>,
    /// Counted only if there is a limit.
    pub(crate) live_threads: CachePadded<AtomicUsize>,
    /// There are as many counts as workers, so that visitors seldom share one.
    visitors: Box<[CachePadded<AtomicUsize>]>,
    pub(crate) keeper: Parker,
    /// What the tracer sleeps on, once it has been started.
    pub(crate) tracer: OnceLock<Parker>,
}

impl Shared {
    pub(crate) fn new(config: Config, new_policy: &dyn Fn() -> AnyPolicy) -> Shared {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let policy = new_policy();
        let (is_strict, policy_name) = (policy.is_strict(), policy.name());
        let has_default_policy = policy.is_default();
        let (queues, workers, queue_mask) = match policy.scope() {
            Scope::RuntimeWide => (1, config.workers, 0),
            _ => (config.workers, 1, usize::MAX),
        };
        let policies = std::iter::once(policy).chain((1..queues).map(|_| new_policy()));
        let other_classes = Caches::room_for_others();
        let queues = policies.enumerate().map(|(first, policy)| {
            RunQueue::new(
                ReadyQueue::new(policy, config.quantum),
                first..first + workers,
                Caches::new(config.class, other_classes),
            )
        });
        Shared {
            clock: FastClock::default(),
            tick: config.quantum.min(LONGEST_TICK),
            queues: queues.map(|queue| BusyLock::new(queue).into()).collect(),
            queue_mask,
            is_strict,
            has_default_policy,
            policy_name,
            id: NEXT_ID.fetch_add(1, Relaxed),
            phase: AtomicU8::new(Phase::Open as u8),
            is_short_of_stacks: AtomicBool::new(false),
            alarm: Alarm::new().into(),
            idle: Idle::new(config.workers).into(),
            pollers: Pollers::new(config.pollers),
            parkers: (0..config.workers).map(|_| CachePadded::default()).collect(),
            spares: SpinLock::default(),
            has_all_os_threads: AtomicBool::new(false),
            suspended: CachePadded::default(),
            has_stopped_in_libc: AtomicBool::new(false),
            #[cfg(feature = "intercept")]
            needs_sweep: AtomicBool::new(false),
            has_late_threads: AtomicBool::new(false),
            has_stalled: AtomicBool::new(false),
            wanted_stack: AtomicCell::new(None),
            stackless: SpinLock::default(),
            stack_error: OnceLock::new(),
            live_threads: CachePadded::default(),
            visitors: (0..config.workers).map(|_| CachePadded::default()).collect(),
            keeper: Parker::default(),
            tracer: OnceLock::new(),
            config,
        }
    }

    /// # Safety
    /// The record belongs to a runtime, and its thread cannot finish during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn of<'a>(record: &Record) -> &'a Shared {
        // SAFETY: a runtime outlives its threads.
        unsafe { &*record.runtime.get() }
    }

    #[inline(always)]
    pub(crate) fn owns(&self, record: &Record) -> bool {
        std::ptr::eq(record.runtime.get(), self)
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> Nanos {
        Nanos::new(self.clock.now())
    }

    /// Whether a thread that is not running may hold a lock that gt's OS threads need (rule 9).
    pub(crate) fn may_hold_any_lock(&self) -> bool {
        self.suspended.load(SeqCst) > 0 || self.has_stopped_in_libc.load(Relaxed)
    }

    pub(crate) fn workers(&self) -> impl Iterator<Item = WorkerId> + use<> {
        (0..self.config.workers).map(WorkerId)
    }

    /// One worker for each queue.
    pub(crate) fn queue_owners(&self) -> impl Iterator<Item = WorkerId> + use<> {
        (0..self.queues.len()).map(WorkerId)
    }

    #[inline]
    pub(crate) fn has_reached(&self, phase: Phase) -> bool {
        self.phase.load(Acquire) >= phase as u8
    }

    pub(crate) fn enter(&self, phase: Phase) {
        self.phase.fetch_max(phase as u8, Release);
    }

    pub(crate) fn poller_of(&self, worker: WorkerId) -> &Poller {
        &self.pollers[self.pollers.of_worker(worker)]
    }

    /// Ends the sleep or the nap of `worker`.
    pub(crate) fn wake_worker(&self, worker: WorkerId) {
        self.end_sleep(worker, self.idle.wake(worker).unwrap_or(SleepsOn::Parker));
    }

    /// Wakes a worker to look for work, unless one is looking.
    pub(crate) fn wake_thief(&self) {
        if let Some((worker, sleeps_on)) = self.idle.wake_any() {
            self.end_sleep(worker, sleeps_on);
        }
    }

    fn end_sleep(&self, worker: WorkerId, sleeps_on: SleepsOn) {
        match sleeps_on {
            SleepsOn::Parker => self.parkers[worker.0].unpark(),
            SleepsOn::Poller => self.poller_of(worker).interrupt(),
        }
    }

    /// Has the buffered events passed on. The keeper starts the tracer if there is none yet.
    pub(crate) fn wake_tracer(&self) {
        self.tracer.get().unwrap_or(&self.keeper).unpark();
    }

    /// Keeps the runtime's state from being freed. The visit is for the sake of `thread`.
    pub(crate) fn visit(&self, thread: &Record) -> Visit {
        let count = &self.visitors[thread.last_worker.load(Relaxed) as usize % self.visitors.len()];
        count.fetch_add(1, Relaxed);
        Visit(&raw const **count)
    }

    pub(crate) fn has_visitors(&self) -> bool {
        self.visitors.iter().any(|count| count.load(Acquire) != 0)
    }
}

/// Unlike an `Arc`, it never makes its holder free anything (rule 2): the keeper waits for it.
pub(crate) struct Visit(*const AtomicUsize);

impl Drop for Visit {
    fn drop(&mut self) {
        // SAFETY: the state lives until this count is zero (rule 8).
        unsafe { &*self.0 }.fetch_sub(1, Release);
    }
}
