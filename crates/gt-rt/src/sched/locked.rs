//! A run queue's lock, which can be held across a switch.

use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::ptr;

use gt_sched::Nanos;

use super::carrier::{Assignment, Carrier, CarrierRef, WorkerId};
use super::queue::{RunQueue, WakeUps, Worker};
use super::shared::Shared;
use super::timing::SHORT_TURN;
use crate::base::busy_lock::BusyLock;
use crate::base::report;
use crate::base::spin::{Manner, SpinGuard};
use crate::thread::record::Record;

/// A run queue, locked on behalf of one worker. A green thread must be in a critical section.
pub(crate) struct Locked<'a> {
    pub(crate) shared: &'a Shared,
    queue: ManuallyDrop<SpinGuard<'a, RunQueue>>,
    /// The worker's part of `queue`, which a switch consults many times.
    worker: *mut Worker,
}

/// The lock of a carrier's queue, on its way from one context or function to the next. There is no
/// way to make one but to give up a [`Locked`], and none to use it but to get that back. Unlike
/// that, it takes no room, and so forces nothing into memory.
#[must_use]
pub(crate) struct PassedLock(());

impl PassedLock {
    /// # Safety
    /// As for [`Locked::of`], and the lock was passed on the carrier of `me`.
    #[inline(always)]
    pub(crate) unsafe fn receive<'a>(self, shared: &'a Shared, me: &Record) -> Locked<'a> {
        // SAFETY: the caller's promise, and `self` stands for the guard.
        unsafe { Locked::for_thread(shared, me, queue_of(me).adopt()) }
    }
}

/// # Safety
/// As for [`Locked::of`].
#[inline(always)]
unsafe fn queue_of<'a>(me: &Record) -> &'a BusyLock<RunQueue> {
    // SAFETY: the carrier has set the link, to a queue of the runtime's.
    unsafe { &*me.queue.get() }
}

impl<'a> Locked<'a> {
    #[inline(always)]
    fn lock(
        shared: &Shared,
        queue: &'a BusyLock<RunQueue>,
        manner: Manner,
    ) -> SpinGuard<'a, RunQueue> {
        queue.lock(manner, move || {
            report::warn(format_args!(
                "a run queue has been locked for seconds: a hook of the scheduling policy `{}` \
                 is probably looping, blocking or allocating, unless there are far more busy workers \
                 than CPUs",
                shared.policy_name
            ));
        })
    }

    #[inline(always)]
    pub(crate) fn new(shared: &'a Shared, worker: WorkerId) -> Locked<'a> {
        Locked::with(shared, worker, Manner::Patient)
    }

    /// For the monitor, the keeper, a thief, and a caller from outside that has a thread to wake.
    pub(crate) fn promptly(shared: &'a Shared, worker: WorkerId) -> Locked<'a> {
        Locked::with(shared, worker, Manner::Pressing)
    }

    /// The queue of `first`, unless its holder is off its CPU and another worker has just switched.
    /// That holder may not be back until every other worker has had a slice of the kernel's.
    pub(crate) fn soonest(shared: &'a Shared, first: WorkerId) -> Locked<'a> {
        let press = |step| {
            let worker = WorkerId((first.0 + step) % shared.config.workers);
            let queue = shared.queues[worker.0 & shared.queue_mask].press()?;
            let mut queue = Locked::for_worker(shared, worker, queue);
            (step == 0 || shared.now() - queue.worker().started < SHORT_TURN).then_some(queue)
        };
        (0..shared.queues.len()).find_map(press).unwrap_or_else(|| Locked::promptly(shared, first))
    }

    #[inline(always)]
    fn with(shared: &'a Shared, worker: WorkerId, manner: Manner) -> Locked<'a> {
        let queue = Locked::lock(shared, &shared.queues[worker.0 & shared.queue_mask], manner);
        Locked::for_worker(shared, worker, queue)
    }

    /// `queue` is that of `worker`.
    #[inline(always)]
    fn for_worker(
        shared: &'a Shared,
        worker: WorkerId,
        mut queue: SpinGuard<'a, RunQueue>,
    ) -> Self {
        let worker = queue.workers.as_mut_ptr().wrapping_add(worker.0 & !shared.queue_mask);
        Locked { shared, queue: ManuallyDrop::new(queue), worker }
    }

    /// Says that `carrier` serves this worker from now on.
    pub(crate) fn assign(&self, carrier: &Carrier) {
        let id = self.worker_id();
        let queue = &*self.shared.queues[id.0 & self.shared.queue_mask];
        carrier.assignment.set(Assignment { id, queue, worker: self.worker });
        carrier.take_on(carrier.record);
    }

    /// The queue of the worker that the caller's carrier holds or last held.
    ///
    /// # Safety
    /// `me` is the caller's own record, which is `shared`'s, and it cannot be preempted.
    #[inline(always)]
    pub(crate) unsafe fn of(shared: &'a Shared, me: &Record) -> Locked<'a> {
        // SAFETY: the caller's promise.
        unsafe {
            Locked::for_thread(shared, me, Locked::lock(shared, queue_of(me), Manner::Patient))
        }
    }

    /// [`of`](Self::of), unless that would have to wait.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn try_of(shared: &'a Shared, me: &Record) -> Option<Locked<'a>> {
        // SAFETY: the caller's promise.
        unsafe { Some(Locked::for_thread(shared, me, queue_of(me).try_lock()?)) }
    }

    /// [`of`](Self::of), after any waiter that is overdue.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn in_turn(shared: &'a Shared, me: &Record) -> Locked<'a> {
        // SAFETY: the caller's promise.
        unsafe {
            queue_of(me).make_way();
            Locked::of(shared, me)
        }
    }

    /// # Safety
    /// As for [`of`](Self::of), and `queue` is that of `me`.
    #[inline(always)]
    unsafe fn for_thread(shared: &'a Shared, me: &Record, queue: SpinGuard<'a, RunQueue>) -> Self {
        // SAFETY: the caller's promise.
        let assignment = unsafe { Carrier::of(me) }.assignment.get();
        debug_assert_eq!(assignment.queue, me.queue.get());
        Locked { shared, queue: ManuallyDrop::new(queue), worker: assignment.worker }
    }

    /// Lends `work` a copy of this guard, so that a call out of line does not force the caller to
    /// keep its own in memory.
    #[inline(always)]
    pub(crate) fn aside<R>(&mut self, work: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        // SAFETY: the copy is never dropped, and `self` is borrowed while it is in use.
        work(&mut ManuallyDrop::new(unsafe { ptr::read(self) }))
    }

    /// Keeps the queue locked for a later function or context on its worker's carrier.
    #[inline(always)]
    pub(crate) fn pass_on(self) -> PassedLock {
        let _kept = ManuallyDrop::new(self);
        PassedLock(())
    }

    #[inline(always)]
    pub(crate) fn worker(&mut self) -> &mut Worker {
        // SAFETY: it points into the queue, the lock is held, and `self` is borrowed meanwhile.
        unsafe { &mut *self.worker }
    }

    #[inline(always)]
    pub(crate) fn worker_id(&self) -> WorkerId {
        // SAFETY: as in `worker`.
        unsafe { (*self.worker).id }
    }

    /// Whether `carrier` still holds the worker.
    #[inline(always)]
    pub(crate) fn is_held_by(&mut self, carrier: &Carrier) -> bool {
        ptr::eq(self.worker().holder.map_or(ptr::null(), CarrierRef::as_ptr), carrier)
    }

    /// Brings the queue's time up to date.
    #[inline(always)]
    pub(crate) fn read_clock(&mut self) -> Nanos {
        let now = self.shared.now();
        self.ready.advance(now);
        self.ready.now()
    }
}

impl Deref for Locked<'_> {
    type Target = RunQueue;
    #[inline(always)]
    fn deref(&self) -> &RunQueue {
        &self.queue
    }
}

impl DerefMut for Locked<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut RunQueue {
        &mut self.queue
    }
}

impl Drop for Locked<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the guard is not used again.
        let queue = unsafe { ManuallyDrop::take(&mut self.queue) };
        if queue.wake_ups != WakeUps::NONE {
            unlock_and_wake(self.shared, queue, self.worker_id());
        }
    }
}

#[cold]
fn unlock_and_wake(shared: &Shared, mut queue: SpinGuard<'_, RunQueue>, worker: WorkerId) {
    let wake_ups = mem::take(&mut queue.wake_ups);
    drop(queue);
    if wake_ups.has(WakeUps::OWNER) {
        shared.wake_worker(worker);
    }
    if wake_ups.has(WakeUps::THIEF) {
        shared.wake_thief();
    }
    if wake_ups.has(WakeUps::MONITOR) {
        shared.alarm.ring();
    }
    if wake_ups.has(WakeUps::KEEPER) {
        shared.keeper.unpark();
    }
    if wake_ups.has(WakeUps::TRACER) {
        shared.wake_tracer();
    }
}
