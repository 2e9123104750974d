//! A thread's way on and off a worker.
//!
//! A thread that stops picks its successor itself and switches straight to it. The run queue stays
//! locked across the switch, so nobody can resume the thread before it is off its stack; the
//! successor unlocks it in [`land`], after running the [`Errand`] that it was left.
//!
//! The carrier's own context steps in when there is no successor, when the successor needs a new
//! stack, and on both sides of a preemption: a thread that a signal interrupted may be in the
//! middle of using its thread-locals, so no policy code may run on them (rule 1).

use std::mem;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use gt_arch::{Context, Hooks};
use gt_sched::{Ready, Stop};

use super::caches::CACHED_CONTEXTS;
use super::carrier::{Carrier, Errand};
use super::event::Decision;
use super::locked::Locked;
use super::shared::Shared;
use super::sleepers::Delay;
use super::wake;
use crate::thread::current::set_current;
use crate::thread::life::Released;
use crate::thread::park_state::{Committed, Notified};
use crate::thread::pool::Class;
use crate::thread::record::Record;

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
    // SAFETY: the caller's promise. A running thread has a context, and the successor's is ours
    // to run because we picked it.
    unsafe {
        let (shared, carrier) = (Shared::of(me), Carrier::of(me));
        let own = me.context.get().unwrap_unchecked();
        let mut queue = Locked::of(shared, carrier);
        let next = match step_down(&mut queue, carrier, me, why) {
            Some(next) if next.is(me) => return,
            next => route(&mut queue, carrier, next),
        };
        if let Leave::Park(_) = why {
            carrier.errand.set(Errand::Park(me));
        }
        mem::forget(queue);
        own.switch(next);
        land(shared, Carrier::of(me));
    }
}

/// Ends the turn of `me`, and picks its successor if the carrier still has a worker.
#[inline(always)]
pub(crate) fn step_down(
    queue: &mut Locked<'_>,
    carrier: &Carrier,
    me: &'static Record,
    why: Leave,
) -> Option<&'static Record> {
    queue.read_clock();
    if !queue.is_held_by(carrier) {
        rejoin(queue, me, why);
        return None;
    }
    queue.fire_timers();
    if let Leave::Yield = why
        && let Some(next) = queue.rotate(me)
    {
        return Some(next);
    }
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
    me.is_adrift.store(false, Relaxed);
    if let Leave::Preempted = why {
        queue.suspect(me);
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
        && !next.in_handler.get()
        && let Some(context) = context_for(queue, next)
    {
        next.carrier.set(carrier);
        return context;
    }
    carrier.pending.set(next);
    carrier.host.own_context()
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
fn cached_context(queue: &mut Locked<'_>, record: &'static Record) -> Option<Context> {
    let class = queue.shared.config.class;
    if !Class::of(record).is(class) {
        return None;
    }
    if queue.contexts.is_empty() {
        class.take_warm(&mut queue.contexts, CACHED_CONTEXTS / 2);
    }
    let context = class.take_reusable(&mut queue.contexts)?;
    // SAFETY: the context is ours, and so is the thread, which was picked.
    unsafe { bestow(record, context) };
    Some(context)
}

/// # Safety
/// The caller holds the context, which is new or has finished, and the thread, which has not run.
#[inline]
pub(crate) unsafe fn bestow(record: &'static Record, context: Context) {
    // SAFETY: the hooks take a record.
    unsafe { context.assign(&HOOKS, ptr::from_ref(record).cast()) };
    record.context.set(Some(context));
}

/// The first thing that a context does after it has been switched to.
///
/// # Safety
/// The previous context left the carrier's queue locked.
#[inline(always)]
pub(crate) unsafe fn land(shared: &Shared, carrier: &Carrier) {
    // SAFETY: the caller's promise.
    run_errand(unsafe { Locked::inherit(shared, carrier) }, carrier);
}

#[inline(always)]
fn run_errand(mut queue: Locked<'_>, carrier: &Carrier) {
    if let Errand::Nothing = carrier.errand.get() {
        return;
    }
    match carrier.errand.take() {
        Errand::Nothing | Errand::Interrupted(_) => {}
        Errand::Park(record) => {
            if record.park.commit() == Committed::Refused {
                requeue(&mut queue, carrier, record);
            }
        }
        Errand::Pool(context, class) => {
            // SAFETY: its thread has exited, and is off its stack now.
            unsafe { queue.pool_context(context, class) };
            drop(queue);
            if let Some(joiner) = carrier.outsider.take() {
                // SAFETY: `finish` won the duty to wake it, and a landing cannot be preempted.
                unsafe { wake::resume_from_outside(joiner) };
            }
        }
    }
}

/// A thread was notified while it was on its way to park.
#[cold]
fn requeue(queue: &mut Locked<'_>, carrier: &Carrier, record: &'static Record) {
    queue.push_from_outside(record);
    // The successor is in a critical section, unless a signal interrupted it; if there is none,
    // the carrier is about to pick.
    let caller = queue.seat().running.unwrap_or(record);
    let is_local = queue.is_held_by(carrier) && !caller.in_handler.get();
    queue.offer(Ready::Woken, is_local.then_some(caller));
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
        if me.preempt.load(Relaxed) {
            // SAFETY: only scheduled threads are asked, and outside a critical section a thread
            // holds no spin lock.
            unsafe { leave(me, Leave::Preempted) };
        }
        compiler_fence(SeqCst);
        me.depth.store(0, Relaxed);
        if !me.preempt.load(Relaxed) {
            return;
        }
    }
}

/// # Safety
/// `data` is what `bestow` assigned.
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
        let (shared, carrier) = (Shared::of(me), Carrier::of(me));
        let mut queue = Locked::inherit(shared, carrier);
        let waited = queue.ready.now() - me.spawned_at.get();
        queue.counters.response.record(waited.get());
        if queue.sleepers.roll.len() > 0 {
            queue.note_delay(me, Delay::Start);
        }
        run_errand(queue, carrier);
    },
    // SAFETY: as above. A thread has a body from its spawn on.
    run: |data| unsafe {
        let me = record(data);
        set_current(Some(me));
        compiler_fence(SeqCst);
        me.depth.store(0, Relaxed);
        if me.preempt.load(Relaxed) {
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
    claim: |data| {
        // SAFETY: as above.
        let me = unsafe { record(data) };
        let may = me.preempt.load(Relaxed) && me.depth.load(Relaxed) == 0;
        if may {
            me.depth.store(1, Relaxed);
        }
        may
    },
    // SAFETY: as above; `claim` began a critical section.
    preempt: |data| unsafe {
        let me = record(data);
        let (shared, carrier) = (Shared::of(me), Carrier::of(me));
        me.in_handler.set(true);
        shared.suspended.fetch_add(1, SeqCst);
        carrier.errand.set(Errand::Interrupted(me));
        me.context.get().unwrap_unchecked().switch(carrier.host.own_context());
        me.in_handler.set(false);
        land(shared, Carrier::of(me));
        shared.suspended.fetch_sub(1, SeqCst);
    },
    // SAFETY: as above.
    release: |data| unsafe { record(data) }.depth.store(0, Relaxed),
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
    carrier.errand.set(Errand::Pool(own, Class::of(me)));
    if shared.config.max_threads.is_some() {
        shared.live_threads.fetch_sub(1, Relaxed);
    }
    // SAFETY: the caller runs on the carrier.
    let mut queue = unsafe { Locked::of(shared, carrier) };
    let lived = queue.read_clock() - me.spawned_at.get();
    queue.counters.turnaround.record(lived.get());
    let has_worker = queue.is_held_by(carrier);
    if has_worker {
        queue.fire_timers();
        queue.end_turn(me, Stop::Exited);
    } else {
        queue.trace(me, Decision::Stopped(Stop::Exited, me.wait_kind.load()));
    }
    me.spares.iter().filter_map(|spare| spare.take()).for_each(|spare| queue.pool_record(spare));
    if me.entry.is_lent() {
        Class::end_loan(me);
    }

    // From here on the record may be another thread's, and a wake-up at worst a stray one.
    let finished = me.life.finish();
    let joiner = if finished.has_joiner { me.joiner.load() } else { None };
    if finished.released == Released::Last {
        queue.pool_record(me);
    }
    if let Some(joiner) = joiner.filter(|joiner| joiner.park.notify() == Notified::Wake) {
        if has_worker && shared.owns(joiner) {
            queue.push(joiner, Ready::Joined);
        } else {
            carrier.outsider.set(Some(joiner));
        }
    }
    let next = if has_worker { queue.choose() } else { None };
    let next = route(&mut queue, carrier, next);
    mem::forget(queue);
    next
}
