//! Makes a blocked or new thread ready, on the best queue for it.

use std::sync::atomic::Ordering::Relaxed;

use gt_sched::Ready;
use gt_sched::host::Running;

use super::carrier::{Carrier, WorkerId};
use super::locked::{Locked, PassedLock};
use super::queue::{Overtime, Waking};
use super::shared::Shared;
use super::switch;
use super::timing::{JUST_BEGUN, OVERTIME};
use crate::thread::fork;
use crate::thread::record::Record;
use crate::thread::state::Notified;
use crate::thread::waiting::WaitKind;

/// What the caller of [`unpark`] does next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Then {
    GoesOn,
    /// It has released the locks of its innermost critical section, and leaves that. So if it is
    /// displaced there, it may as well give way at once.
    Leaves,
}

/// Ends the current or the next park of `target`, which need not be alive any more.
///
/// # Safety
/// `caller` is the caller's own record, and it cannot be preempted.
#[inline(never)]
pub(crate) unsafe fn unpark(target: &'static Record, caller: &'static Record, then: Then) {
    if target.state.notify() == Notified::Noted {
        return;
    }
    // Every call here is the last thing done, so that the function saves few registers.
    // SAFETY: the caller's promise, and the thread cannot finish until it is made ready.
    unsafe {
        let Some(mut queue) = free_queue_for(target, caller) else { return resume(target, caller) };
        if !queue.is_held_by(Carrier::of(caller)) {
            return resume_handed_off(queue.pass_on(), target, caller);
        }
        match queue.wake_quickly(target) {
            Some(Running::GoesOn) => {}
            Some(Running::IsOutranked)
                if then == Then::Leaves
                    && caller.depth.load(Relaxed) == 1
                    && queue.worker().running.is_some_and(|running| running.is(caller))
                    && !has_overtime_for(&queue, target, caller) =>
            {
                switch::give_way_holding(queue.pass_on(), caller);
            }
            Some(Running::IsOutranked) => displace_waker(queue.pass_on(), target, caller),
            None => resume_after(queue.pass_on(), target, caller),
        }
    }
}

/// [`unpark`] without short cuts, for a wait that ends without what it waited for.
///
/// # Safety
/// As for that.
pub(crate) unsafe fn unpark_cancelled(target: &'static Record, caller: &'static Record) {
    if target.state.notify() == Notified::Wake {
        // SAFETY: the caller's promise, and it has won the duty.
        unsafe { resume(target, caller) };
    }
}

/// The queue of the caller's carrier, if that is in the runtime of `target` and nobody has its lock.
///
/// # Safety
/// As for [`resume`].
#[inline(always)]
unsafe fn free_queue_for<'a>(target: &Record, caller: &Record) -> Option<Locked<'a>> {
    // SAFETY: the caller's promise.
    unsafe {
        let shared = target.is_scheduled.load(Relaxed).then(|| Shared::of(target))?;
        shared.owns(caller).then(|| Locked::try_of(shared, caller))?
    }
}

/// The long way of a wake.
///
/// # Safety
/// As for [`unpark`], and the caller has the duty to make `target` run.
#[cold]
unsafe fn resume(target: &'static Record, caller: &'static Record) {
    // SAFETY: the caller's promise.
    unsafe {
        let shared = target.is_scheduled.load(Relaxed).then(|| Shared::of(target));
        match shared.and_then(|shared| own_queue(shared, caller)) {
            Some(queue) => resume_after(queue.pass_on(), target, caller),
            None => resume_from_outside(target),
        }
    }
}

/// # Safety
/// As for [`resume`], and the caller passed the lock on in the runtime of `target`.
#[cold]
unsafe fn resume_handed_off(lock: PassedLock, target: &'static Record, caller: &'static Record) {
    // SAFETY: the caller's promise.
    unsafe {
        drop(lock.receive(Shared::of(target), caller));
        resume_from_outside(target);
    }
}

/// # Safety
/// As for [`resume_handed_off`], but the caller's carrier holds the worker.
#[cold]
unsafe fn resume_after(lock: PassedLock, target: &'static Record, caller: &'static Record) {
    // SAFETY: the caller's promise.
    unsafe {
        let mut queue = lock.receive(Shared::of(target), caller);
        queue.push_woken(target);
        if !has_overtime_for(&queue, target, caller) || !may_finish(&mut queue, target) {
            queue.offer(Ready::Woken, Some(caller));
        }
    }
}

/// # Safety
/// As for [`resume_after`], and a short cut has found that `target` outranks the running thread.
#[inline(never)]
unsafe fn displace_waker(lock: PassedLock, target: &'static Record, caller: &'static Record) {
    // SAFETY: the caller's promise.
    let mut queue = unsafe { lock.receive(Shared::of(target), caller) };
    if has_overtime_for(&queue, target, caller) && queue.aside(|queue| may_finish(queue, target)) {
        return;
    }
    if let Some(running) = queue.worker().running {
        queue.request_preemption(running, Some(caller));
    }
}

/// Whether this wake is of a kind that may earn overtime. gt's own waits keep the policy's exact
/// order where there is one to keep, on a single worker.
#[inline(always)]
fn has_overtime_for(queue: &Locked<'_>, woken: &'static Record, waker: &'static Record) -> bool {
    (queue.shared.config.workers > 1 || woken.wait_kind.load() == WaitKind::Futex)
        && queue.shared.has_default_policy
        && waker.task().level() > woken.task().level()
}

/// Whether the running thread, whose turn has just begun, goes on although it has woken one of its
/// own priority on a more urgent level. If not, a busy consumer would change places with its
/// producers at every message, and the holder of a lock with whoever needs it next.
#[inline(never)]
fn may_finish(queue: &mut Locked<'_>, woken: &'static Record) -> bool {
    let shared = queue.shared;
    let is_only_demoted = |waker: &'static Record| {
        waker.task().priority() >= woken.task().priority() && !woken.task().inherits()
    };
    if !queue.worker().running.is_some_and(is_only_demoted) {
        return false;
    }
    if queue.worker().overtime == Overtime::No
        && let now = shared.now()
        && now - queue.worker().started < JUST_BEGUN
    {
        queue.worker().overtime = Overtime::AfterWake(Waking::GoesOn);
        queue.has_given_overtime = true;
        queue.wake_monitor_by(now + OVERTIME);
    }
    queue.worker().overtime.note(Waking::GoesOn);
    queue.wake_thief();
    queue.worker().overtime.is_after_wake()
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
        let mut queue = Locked::of(shared, caller);
        queue.is_held_by(Carrier::of(caller)).then_some(queue)
    }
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

/// Has `push` put `target` in a queue of its runtime, for a caller that is not on a worker there: a
/// sleeping worker's, or else the one that it last ran on.
///
/// # Safety
/// As for [`resume_from_outside`], and a runtime schedules `target`.
pub(crate) unsafe fn ready_from_outside(target: &'static Record, push: impl FnOnce(&mut Locked)) {
    // SAFETY: the thread cannot finish until it is ready, and the visit covers the rest (rule 8).
    let shared = unsafe { Shared::of(target) };
    let _visit = shared.visit(target);
    let usual = WorkerId(target.last_worker.load(Relaxed) as usize);
    let mut queue = Locked::promptly(shared, shared.idle.sleeper().unwrap_or(usual));
    queue.read_clock();
    push(&mut queue);
    queue.offer(Ready::Woken, None);
}
