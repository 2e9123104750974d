//! A thread's way on and off a worker.
//!
//! A thread that stops picks its successor itself and switches straight to it. The run queue stays
//! locked across the switch, so nobody can resume the thread before it is off its stack; the
//! successor finishes what the [`Previous`] context has left, and unlocks it.
//!
//! The carrier's own context steps in when there is no successor, when the successor needs a new
//! stack, and on both sides of a preemption: a thread that a signal interrupted may be in the
//! middle of using its thread-locals, so no policy code may run on them (rule 1).

use std::hint::cold_path;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use gt_arch::{Context, Hooks};
use gt_sched::{Ready, Stop};

use super::carrier::{Carrier, Previous};
use super::event::Decision;
use super::locked::{Locked, PassedLock};
use super::queue::RunQueue;
use super::shared::Shared;
use super::wake;
use super::woken::Delay;
use crate::thread::current::set_current;
use crate::thread::life::Released;
use crate::thread::pool::Class;
use crate::thread::record::Record;
use crate::thread::state::{Committed, Notified};

/// Why a thread calls the scheduler.
#[derive(Clone, Copy)]
pub(crate) enum Leave {
    Yield,
    Preempted,
    /// With the thread that it joins, if it does.
    Park(Option<&'static Record>),
}

/// Gives up the worker, and returns when the thread runs again.
///
/// # Safety
/// `me` is the caller's own record. It is scheduled, in a critical section, and holds no spin lock.
#[inline(always)]
pub(crate) unsafe fn leave(me: &'static Record, why: Leave) {
    // SAFETY: the caller's promise.
    unsafe { leave_holding(Locked::in_turn(Shared::of(me), me), me, why) };
}

/// Gives way to a thread that the caller has just woken.
///
/// # Safety
/// As for [`leave`], but for the lock of the caller's queue, which it has passed on.
#[inline(never)]
pub(super) unsafe fn give_way_holding(lock: PassedLock, me: &'static Record) {
    // SAFETY: the caller's promise.
    unsafe { leave_holding(lock.receive(Shared::of(me), me), me, Leave::Preempted) };
}

/// # Safety
/// As for [`leave`], and `queue` is the caller's.
#[inline(always)]
unsafe fn leave_holding(mut queue: Locked<'_>, me: &'static Record, why: Leave) {
    // SAFETY: the caller's promise. A running thread has a context, and the successor's is ours
    // to run because we picked it.
    unsafe {
        let carrier = Carrier::of(me);
        queue.read_clock();
        let mut next = step_down_quickly(&mut queue, carrier, me, why);
        if next.is_none() {
            cold_path();
            next = queue.aside(|queue| step_down(queue, carrier, me, why));
        }
        if next.is_some_and(|next| next.is(me)) {
            return;
        }
        let next = route(&mut queue, carrier, next);
        carrier.previous.set(Some(match why {
            Leave::Park(_) => Previous::Parks(queue.pass_on(), me),
            Leave::Yield | Leave::Preempted => Previous::Left(queue.pass_on()),
        }));
        me.stopped_at.set(gt_arch::stack_pointer());
        me.context.get().unwrap_unchecked().switch(next);
        drop(land(Shared::of(me), me));
    }
}

/// [`step_down`] in the commonest cases, which take half the instructions.
#[inline(always)]
fn step_down_quickly(
    queue: &mut Locked<'_>,
    carrier: &Carrier,
    me: &'static Record,
    why: Leave,
) -> Option<&'static Record> {
    if !queue.is_held_by(carrier) || queue.has_due_timers() {
        cold_path();
        return None;
    }
    match why {
        Leave::Yield => queue.pass_quickly(me, Stop::Yielded),
        Leave::Park(None) => queue.pass_quickly(me, Stop::Blocked),
        Leave::Park(Some(target)) => queue.join_quickly(me, target),
        Leave::Preempted => queue.give_way_quickly(me),
    }
}

/// Ends the turn of `me` at the queue's time, and picks its successor if the carrier still has a
/// worker.
#[inline(never)]
pub(crate) fn step_down(
    queue: &mut Locked<'_>,
    carrier: &Carrier,
    me: &'static Record,
    why: Leave,
) -> Option<&'static Record> {
    if !queue.is_held_by(carrier) {
        rejoin(queue, me, why);
        return None;
    }
    queue.fire_timers();
    let stop = match why {
        Leave::Yield => Stop::Yielded,
        Leave::Preempted => queue.note_preemption(me),
        Leave::Park(_) => Stop::Blocked,
    };
    queue.end_turn(me, stop);
    if let Leave::Park(Some(target)) = why {
        queue.ready.joining(target.task());
    }
    queue.choose()
}

/// A thread that lost its worker has counted as blocked since then (rule 4).
#[cold]
fn rejoin(queue: &mut Locked<'_>, me: &'static Record, why: Leave) {
    me.state.rejoin();
    if let Leave::Preempted = why {
        queue.list_preempted(me);
    }
    if let Leave::Yield | Leave::Preempted = why {
        queue.push(me, Ready::Woken);
        queue.offer(Ready::Woken, None);
    }
}

/// The context to switch to so that `next` runs.
#[inline(always)]
fn route(queue: &mut Locked<'_>, carrier: &Carrier, next: Option<&'static Record>) -> Context {
    if let Some(next) = next
        && !next.state.is_interrupted()
        && let Some(context) = context_for(queue, next)
    {
        carrier.take_on(next);
        return context;
    }
    cold_path();
    carrier.pending.set(next);
    carrier.os.own_context()
}

/// The thread's context. One that has not run yet gets a pooled one, if there is one fit to use.
#[inline(always)]
pub(crate) fn context_for(queue: &mut Locked<'_>, record: &'static Record) -> Option<Context> {
    match record.context.get() {
        None => cached_context(queue, record),
        context => context,
    }
}

#[inline(never)]
fn cached_context(queue: &mut RunQueue, record: &'static Record) -> Option<Context> {
    // SAFETY: the context is ours, and so is the thread, which was picked.
    let give = move |&context: &Context| unsafe { give_context(record, context) };
    match queue.caches.take_own_context(Class::of(record)) {
        None => queue.caches.take_context(Class::of(record)).inspect(give),
        context => context.inspect(give),
    }
}

/// # Safety
/// The caller holds the context, which is new or has finished, and the thread, which has not run.
#[inline]
pub(crate) unsafe fn give_context(record: &'static Record, context: Context) {
    // SAFETY: the hooks take a record.
    unsafe { context.assign(&HOOKS, ptr::from_ref(record).cast()) };
    record.context.set(Some(context));
}

/// Finishes what the previous context has left, and returns the queue that it kept locked.
///
/// # Safety
/// `me` is the caller's own record, and `shared`'s. It has just been switched to, and not by an
/// interrupted thread. Such a one holds no lock, and switches only to the carrier's own context.
#[inline(always)]
pub(crate) unsafe fn land<'a>(shared: &'a Shared, me: &Record) -> Locked<'a> {
    // SAFETY: the caller's promise, and every such context says how it stopped before it switches.
    unsafe {
        let carrier = Carrier::of(me);
        let lock = match carrier.previous.take().unwrap_unchecked() {
            Previous::Left(lock) => lock,
            Previous::Parks(lock, record) => match record.state.commit() {
                Committed::Parked => lock,
                Committed::Refused => requeue(lock.receive(shared, me), carrier, record),
            },
            Previous::Exited(lock, context, class) => {
                let mut queue = lock.receive(shared, me);
                if carrier.foreign_joiner.get().is_none()
                    && queue.caches.keep_context(context, class)
                {
                    queue.pass_on()
                } else {
                    finish_exit(queue, me, context, class)
                }
            }
        };
        lock.receive(shared, me)
    }
}

/// Pools the context of a thread that has exited, and wakes a joiner that is not of this runtime.
///
/// # Safety
/// `me` is the caller's own record, in a critical section, and it gives up the context.
#[cold]
unsafe fn finish_exit(
    mut queue: Locked<'_>,
    me: &Record,
    context: Context,
    class: &'static Class,
) -> PassedLock {
    // SAFETY: the caller's promise, and `finish` won the duty to wake the joiner.
    unsafe {
        queue.pool_context(context, class);
        let Some(joiner) = Carrier::of(me).foreign_joiner.take() else { return queue.pass_on() };
        let shared = queue.shared;
        drop(queue);
        wake::resume_from_outside(joiner);
        Locked::of(shared, me).pass_on()
    }
}

/// A thread was notified while it was on its way to park.
#[cold]
fn requeue(mut queue: Locked<'_>, carrier: &Carrier, record: &'static Record) -> PassedLock {
    queue.push_from_outside(record);
    // The successor is in a critical section, unless a signal interrupted it; if there is none,
    // the carrier is about to pick.
    let caller = queue.worker().running.unwrap_or(record);
    let is_local = queue.is_held_by(carrier) && !caller.state.is_interrupted();
    queue.offer(Ready::Woken, is_local.then_some(caller));
    queue.pass_on()
}

/// Switches for as long as the thread is asked to.
///
/// # Safety
/// `me` is the caller's own record, and it is in no critical section.
#[cold]
pub(crate) unsafe fn give_way(me: &'static Record) {
    loop {
        me.depth.store(1, Relaxed);
        compiler_fence(SeqCst);
        if me.state.must_give_way() {
            // SAFETY: only scheduled threads are asked, and outside a critical section a thread
            // holds no spin lock.
            unsafe { leave(me, Leave::Preempted) };
        }
        compiler_fence(SeqCst);
        me.depth.store(0, Relaxed);
        if !me.state.must_give_way() {
            return;
        }
    }
}

/// # Safety
/// `data` is what `give_context` assigned.
#[inline(always)]
unsafe fn record(data: *const ()) -> &'static Record {
    // SAFETY: the caller's promise.
    unsafe { &*data.cast() }
}

/// A thread is born in a critical section, which `run` ends.
static HOOKS: Hooks = Hooks {
    // SAFETY: for all hooks, the data is the record of the running thread, in the state that
    // `Hooks` describes.
    begin: |data| unsafe {
        let me = record(data);
        let mut queue = land(Shared::of(me), me);
        let waited = queue.ready.now() - me.spawned_at.get();
        queue.counters.response.record(waited.get());
        if queue.woken.list.len() > 0 {
            queue.note_delay(me, Delay::Start);
        }
    },
    // SAFETY: as above. A thread has a body from its spawn on.
    run: |data| unsafe {
        let me = record(data);
        set_current(Some(me));
        compiler_fence(SeqCst);
        me.depth.store(0, Relaxed);
        if me.state.must_give_way() {
            give_way(me);
        }
        me.body.get().unwrap_unchecked()(me);
    },
    end: |data| {
        // SAFETY: as above.
        let me = unsafe { record(data) };
        // There every thread-local has been freed by now, and begins again when it is next used.
        if cfg!(target_vendor = "apple") {
            set_current(Some(me));
        }
        // A thread that is joined has no handle left to await.
        if !me.life.has_joiner() {
            me.awaiter.announce_end();
        }
    },
    // SAFETY: as above.
    finish: |data| unsafe { finish(record(data)) }.into_raw(),
    begin_preempt: |data| {
        // SAFETY: as above.
        let me = unsafe { record(data) };
        let may = me.state.must_give_way() && me.depth.load(Relaxed) == 0;
        if may {
            me.depth.store(1, Relaxed);
        }
        may
    },
    // SAFETY: as above; `begin_preempt` began a critical section.
    preempt: |data| unsafe {
        let me = record(data);
        let (shared, carrier) = (Shared::of(me), Carrier::of(me));
        shared.suspended.fetch_add(1, SeqCst);
        carrier.interrupted.set(Some(me));
        let own = me.context.get().unwrap_unchecked();
        me.state.interrupt(|| own.switch(carrier.os.own_context()));
        drop(land(shared, me));
        shared.suspended.fetch_sub(1, SeqCst);
    },
    // SAFETY: as above.
    end_preempt: |data| unsafe { record(data) }.depth.store(0, Relaxed),
    // SAFETY: as above; a running thread has its own reference.
    name: |data| unsafe { record(data).name() }.map(|name| &**name),
};

/// Ends the thread and wakes its joiner, under the queue's lock so that the joiner finds the exit
/// in the statistics. Returns the context to switch to, with the queue still locked.
///
/// # Safety
/// `me` is the caller's own record, and it can no longer be preempted.
#[inline(always)]
unsafe fn finish(me: &'static Record) -> Context {
    if !me.is_scheduled.load(Relaxed) {
        // It has forked, and is the child's main thread.
        std::process::exit(0);
    }
    set_current(None);
    // SAFETY: the caller's promise; the carrier keeps the runtime alive after the thread.
    let (shared, carrier, own) =
        unsafe { (Shared::of(me), Carrier::of(me), me.context.take().unwrap_unchecked()) };
    let class = Class::of(me);
    if shared.config.max_threads.is_some() {
        shared.live_threads.fetch_sub(1, Relaxed);
    }
    // SAFETY: the caller's promise.
    let mut queue = unsafe { Locked::of(shared, me) };
    let lived = queue.read_clock() - me.spawned_at.get();
    let has_worker = queue.is_held_by(carrier);
    if has_worker {
        queue.fire_timers();
        queue.end_turn(me, Stop::Exited);
    } else {
        cold_path();
        queue.trace(me, Decision::Stopped(Stop::Exited, me.wait_kind.load()));
    }
    for kept in &me.kept_records {
        if let Some(kept) = kept.take() {
            queue.pool_record(kept);
        }
    }
    if me.entry.is_lent() {
        Class::end_loan(me);
    }

    // From here on the record may be another thread's, and a wake-up at worst a stray one.
    let finished = me.life.finish();
    let joiner = if finished.has_joiner { me.joiner.load() } else { None };
    if finished.released == Released::Last {
        queue.pool_record(me);
    }
    let mut joiner = joiner.filter(|joiner| joiner.state.notify() == Notified::Wake);
    if let Some(foreign) = joiner.take_if(|joiner| !has_worker || !shared.owns(joiner)) {
        cold_path();
        carrier.foreign_joiner.set(Some(foreign));
    }
    // After the locked instructions, each of which would wait for it.
    queue.counters.turnaround.record(lived.get());
    let mut next = None;
    if let Some(joiner) = joiner {
        next = queue.resume_quickly(joiner);
    }
    if has_worker && next.is_none() {
        next = queue.aside(|queue| choose_after_exit(queue, joiner));
    }
    let next = route(&mut queue, carrier, next);
    carrier.previous.set(Some(Previous::Exited(queue.pass_on(), own, class)));
    next
}

#[inline(never)]
fn choose_after_exit(
    queue: &mut Locked<'_>,
    joiner: Option<&'static Record>,
) -> Option<&'static Record> {
    if let Some(joiner) = joiner {
        queue.push(joiner, Ready::Joined);
    }
    queue.choose()
}
