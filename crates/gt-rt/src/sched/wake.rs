//! Makes a blocked or new thread ready, on the best queue for it.

use std::sync::atomic::Ordering::Relaxed;

use gt_sched::Ready;
use gt_sched::host::Woken;

use super::carrier::{Carrier, WorkerId};
use super::locked::Locked;
use super::queue::Overtime;
use super::shared::Shared;
use super::timing::{JUST_BEGUN, OVERTIME};
use crate::thread::fork;
use crate::thread::record::Record;
use crate::thread::state::Notified;
use crate::thread::waiting::WaitKind;

/// Ends the current or the next park of `target`, which need not be alive any more.
///
/// # Safety
/// `caller` is the caller's own record, and it cannot be preempted.
#[inline]
pub(crate) unsafe fn unpark(target: &'static Record, caller: &'static Record) {
    if target.state.notify() == Notified::Noted {
        return;
    }
    // SAFETY: the caller's promise, and the thread cannot finish until it is made ready.
    unsafe {
        if target.is_scheduled.load(Relaxed)
            && let Some(mut queue) = own_queue(Shared::of(target), caller)
        {
            match queue.wake_quickly(target) {
                Some(Woken::Waits) => {}
                Some(Woken::MayPreempt) => offer_here(queue, target, caller),
                None => wake_here(queue, target, caller),
            }
        } else {
            resume_from_outside(target);
        }
    }
}

#[inline(never)]
fn wake_here(mut queue: Locked<'_>, target: &'static Record, caller: &'static Record) {
    queue.push(target, Ready::Woken);
    offer_here(queue, target, caller);
}

#[inline(never)]
fn offer_here(mut queue: Locked<'_>, target: &'static Record, caller: &'static Record) {
    if caller.task().level() <= target.task().level() || !may_finish(&mut queue, target) {
        queue.offer(Ready::Woken, Some(caller));
    }
}

/// Whether the running thread, whose turn has just begun, goes on although it has woken one of its
/// own priority on a more urgent level. If not, a busy consumer would change places with its
/// producers at every message, and the holder of a lock with whoever needs it next.
///
/// gt's own waits keep the policy's exact order where there is one to keep, on a single worker.
fn may_finish(queue: &mut Locked<'_>, woken: &'static Record) -> bool {
    let shared = queue.shared;
    let is_only_demoted = |waker: &'static Record| {
        waker.task().priority() >= woken.task().priority() && !woken.task().inherits()
    };
    let applies = shared.has_default_policy
        && (shared.config.workers > 1 || woken.wait_kind.load() == WaitKind::Futex)
        && queue.worker().running.is_some_and(is_only_demoted);
    if !applies {
        return false;
    }
    if queue.worker().overtime == Overtime::No
        && let now = shared.now()
        && now - queue.worker().started < JUST_BEGUN
    {
        (queue.worker().overtime, queue.has_given_overtime) = (Overtime::AfterWake, true);
        queue.wake_monitor_by(now + OVERTIME);
    }
    queue.wake_thief();
    queue.worker().overtime == Overtime::AfterWake
}

/// The queue of the worker on which the caller runs, if that is one of `shared`'s. A thread woken
/// there finds the waker's data in the cache, and costs no system call.
///
/// # Safety
/// As for [`unpark`].
#[inline(always)]
pub(crate) unsafe fn own_queue<'a>(shared: &'a Shared, caller: &Record) -> Option<Locked<'a>> {
    if !shared.owns(caller) {
        return None;
    }
    // SAFETY: the caller's promise.
    unsafe {
        let carrier = Carrier::of(caller);
        let mut queue = Locked::of(shared, carrier);
        queue.is_held_by(carrier).then_some(queue)
    }
}

/// The queue for a caller that has none: a sleeping worker's, or else that of `usual`.
pub(crate) fn queue_from_outside(shared: &Shared, usual: WorkerId) -> Locked<'_> {
    let mut queue = Locked::promptly(shared, shared.idle.sleeper().unwrap_or(usual));
    queue.read_clock();
    queue
}

/// # Safety
/// The caller has the duty to make `target` run, and cannot be preempted.
#[inline(never)]
pub(crate) unsafe fn resume_from_outside(target: &'static Record) {
    if fork::is_left_behind(target) {
        return;
    }
    if !target.is_scheduled.load(Relaxed) {
        return target.parker.unpark();
    }
    // SAFETY: the caller's promise.
    unsafe { ready_from_outside(target, |queue| queue.push_from_outside(target)) };
}

/// Has `push` put `target` in a queue of its runtime, for a caller that is not on a worker there.
///
/// # Safety
/// As for [`resume_from_outside`], and a runtime schedules `target`.
pub(crate) unsafe fn ready_from_outside(target: &'static Record, push: impl FnOnce(&mut Locked)) {
    // SAFETY: the thread cannot finish until it is ready, and the visit covers the rest (rule 8).
    let shared = unsafe { Shared::of(target) };
    let _visit = shared.visit(target);
    let mut queue = queue_from_outside(shared, WorkerId(target.last_worker.load(Relaxed) as usize));
    push(&mut queue);
    queue.offer(Ready::Woken, None);
}
