//! A run queue's lock, which can be held across a switch.

use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::ptr;

use gt_sched::Nanos;

use super::carrier::{Carrier, CarrierRef, Post, WorkerId};
use super::queue::{Calls, RunQueue, Seat};
use super::shared::Shared;
use crate::base::report;
use crate::base::spin::{SpinGuard, SpinLock};

/// A run queue, locked on behalf of one worker. A green thread must be in a critical section.
pub(crate) struct Locked<'a> {
    pub(crate) shared: &'a Shared,
    queue: ManuallyDrop<SpinGuard<'a, RunQueue>>,
    /// The worker's seat in `queue`, which a switch consults many times.
    seat: *mut Seat,
}

/// The lock of a carrier's queue, on its way from one context to the next. There is no way to make
/// one but to give up a [`Locked`], and none to use it but to get that back.
#[must_use]
pub(crate) struct PassedLock(());

impl PassedLock {
    /// # Safety
    /// The lock was passed on `carrier`, which is `shared`'s and has not changed workers since.
    #[inline(always)]
    pub(crate) unsafe fn receive<'a>(self, shared: &'a Shared, carrier: &Carrier) -> Locked<'a> {
        let Post { queue, seat, .. } = carrier.post.get();
        // SAFETY: the caller's promise, and `self` stands for the guard.
        Locked { shared, queue: ManuallyDrop::new(unsafe { (*queue).adopt() }), seat }
    }
}

impl<'a> Locked<'a> {
    #[inline(always)]
    fn lock(shared: &Shared, queue: &'a SpinLock<RunQueue>) -> SpinGuard<'a, RunQueue> {
        queue.lock_or_complain(move || {
            report::warn(format_args!(
                "a run queue has been locked for seconds: a hook of the scheduling policy `{}` \
                 is probably looping, blocking or allocating",
                shared.policy_name
            ));
        })
    }

    #[inline(always)]
    pub(crate) fn new(shared: &'a Shared, worker: WorkerId) -> Locked<'a> {
        let mut queue = Locked::lock(shared, &shared.queues[worker.0 & shared.queue_mask]);
        let seat = queue.seats.as_mut_ptr().wrapping_add(worker.0 & !shared.queue_mask);
        Locked { shared, queue: ManuallyDrop::new(queue), seat }
    }

    /// Says that `carrier` serves this worker from now on.
    pub(crate) fn post(&self, carrier: &Carrier) {
        let worker = self.worker();
        let queue = &*self.shared.queues[worker.0 & self.shared.queue_mask];
        carrier.post.set(Post { worker, queue, seat: self.seat });
    }

    /// The queue of the worker that `carrier` holds or last held.
    ///
    /// # Safety
    /// The caller runs on `carrier`, which has been posted in `shared`.
    #[inline(always)]
    pub(crate) unsafe fn of(shared: &'a Shared, carrier: &Carrier) -> Locked<'a> {
        let Post { queue, seat, .. } = carrier.post.get();
        // SAFETY: the queue is one of `shared`'s.
        let queue = Locked::lock(shared, unsafe { &*queue });
        Locked { shared, queue: ManuallyDrop::new(queue), seat }
    }

    /// Lends `work` a copy of this guard, so that a call out of line does not force the caller to
    /// keep its own in memory.
    #[inline(always)]
    pub(super) fn aside<R>(&mut self, work: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        // SAFETY: the copy is never dropped, and `self` is borrowed while it is in use.
        work(&mut ManuallyDrop::new(unsafe { ptr::read(self) }))
    }

    /// Keeps the queue locked for the next context on its worker's carrier.
    #[inline(always)]
    pub(crate) fn pass_on(self) -> PassedLock {
        let _kept = ManuallyDrop::new(self);
        PassedLock(())
    }

    #[inline(always)]
    pub(crate) fn seat(&mut self) -> &mut Seat {
        // SAFETY: every worker has a seat, the lock is held, and `self` is borrowed meanwhile.
        unsafe { &mut *self.seat }
    }

    #[inline(always)]
    pub(crate) fn worker(&self) -> WorkerId {
        // SAFETY: as in `seat`.
        unsafe { (*self.seat).worker }
    }

    /// Whether `carrier` still holds the worker.
    #[inline(always)]
    pub(crate) fn is_held_by(&mut self, carrier: &Carrier) -> bool {
        ptr::eq(self.seat().holder.map_or(ptr::null(), CarrierRef::as_ptr), carrier)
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
        if queue.calls != Calls::NONE {
            unlock_and_call(self.shared, queue, self.worker());
        }
    }
}

#[cold]
fn unlock_and_call(shared: &Shared, mut queue: SpinGuard<'_, RunQueue>, worker: WorkerId) {
    let calls = mem::take(&mut queue.calls);
    drop(queue);
    if calls.has(Calls::OWNER) {
        shared.wake_worker(worker);
    }
    if calls.has(Calls::THIEF) {
        shared.wake_thief();
    }
    if calls.has(Calls::MONITOR) {
        shared.alarm.ring();
    }
    if calls.has(Calls::KEEPER) {
        shared.keeper.unpark();
    }
    if calls.has(Calls::TRACER) {
        shared.wake_tracer();
    }
}
