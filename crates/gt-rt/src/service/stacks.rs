//! Finds a stack for a thread's first run, and keeps the thread if there is none.
//!
//! Making one takes locks that a thread suspended by a signal may hold, and a carrier cannot be
//! interrupted while it waits for them. So it makes one itself only if no thread is suspended, or
//! if a spare could take its worker (rule 9). Otherwise it asks the keeper.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Instant;

use gt_arch::ContextList;
use gt_sched::{Ready, Stop};

use super::hand_off::{Waiter, rescue_preempted};
use crate::base::report;
use crate::sched::carrier::Carrier;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::sched::timing::{LOOK_FOR_STACK, WAIT_FOR_STACK};
use crate::sched::{switch, wake};
use crate::thread::pool::Class;
use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;

#[must_use]
#[derive(PartialEq, Eq)]
pub(crate) enum Supply {
    Provided,
    /// The thread must wait for the keeper.
    Lacking,
}

/// Gives a picked thread a context, or else sets it aside.
///
/// # Safety
/// The caller is the carrier's own context, and picked the thread, which has not run.
pub(crate) unsafe fn find_stack(
    shared: &Shared,
    carrier: &Carrier,
    record: &'static Record,
) -> Supply {
    let mut asked_at = None;
    let supply = loop {
        // SAFETY: the caller's promise.
        if let Some(supply) = unsafe { attempt(shared, record) } {
            break supply;
        }
        if asked_at.get_or_insert_with(Instant::now).elapsed() >= WAIT_FOR_STACK {
            rescue_preempted(shared, Waiter::Requeued);
            break Supply::Lacking;
        }
        shared.wanted_stack.store(Some(Class::of(record)));
        shared.keeper.unpark();
        // Not on a futex, which the monitor would take for a lock.
        std::thread::sleep(LOOK_FOR_STACK);
    };
    if supply == Supply::Lacking {
        defer(shared, carrier, record);
    }
    supply
}

/// Gives `None` if the keeper should be asked.
///
/// # Safety
/// As for [`find_stack`].
unsafe fn attempt(shared: &Shared, record: &'static Record) -> Option<Supply> {
    if !shared.may_hold_any_lock() || shared.spares.lock().len() > 0 {
        // SAFETY: the caller's promise.
        return Some(unsafe { provide(shared, record) });
    }
    if let Some(context) = Class::of(record).take_reusable(&mut ContextList::default(), 1) {
        // SAFETY: the caller's promise, and the context is ours.
        unsafe { switch::give_context(record, context) };
        return Some(Supply::Provided);
    }
    let is_keeper_behind = shared.stackless.lock().len() > 0;
    is_keeper_behind.then_some(Supply::Lacking)
}

/// Gives the thread a context. It may allocate and block. If there is none, spawns fail until the
/// threads that wait have theirs.
///
/// # Safety
/// The caller is not a green thread, and holds the thread, which has not run.
unsafe fn provide(shared: &Shared, record: &'static Record) -> Supply {
    // SAFETY: the caller's promise; a thread has its own reference until it finishes.
    let provided = unsafe {
        let context = Class::of(record).take_context(record.name().map(|name| &**name));
        context.map(|context| switch::give_context(record, context))
    };
    provided.map_or_else(|why| note_shortage(shared, &why), |()| Supply::Provided)
}

#[cold]
fn note_shortage(shared: &Shared, why: &io::Error) -> Supply {
    shared.stack_error.get_or_init(|| {
        report::warn(format_args!("warning: new threads must wait until others exit: {why}"));
        why.to_string()
    });
    shared.is_short_of_stacks.store(true, Release);
    Supply::Lacking
}

/// Sets a picked thread aside until the keeper has found it a stack.
#[cold]
fn defer(shared: &Shared, carrier: &Carrier, record: &'static Record) {
    record.wait_kind.store(WaitKind::Stack);
    record.wait_site.store(None);
    let mut queue = Locked::new(shared, carrier.worker_id());
    if queue.is_held_by(carrier) {
        queue.read_clock();
        queue.end_turn(record, Stop::Blocked);
    }
    record.state.await_stack();
    drop(queue);
    let mut stackless = shared.stackless.lock();
    stackless.push(record);
    if stackless.len() == 1 {
        drop(stackless);
        shared.keeper.unpark();
    }
}

/// Makes the context that a carrier wants, and starts as many deferred threads as it can.
///
/// # Safety
/// The caller is the keeper.
pub(crate) unsafe fn replenish(shared: &Shared) -> Supply {
    if let Some(class) = shared.wanted_stack.take() {
        // SAFETY: the keeper is a plain OS thread, and only green threads are ever suspended.
        unsafe { class.warm_up() };
    }
    if shared.is_short_of_stacks.load(Relaxed) {
        release_cached(shared);
    }
    loop {
        let mut stackless = shared.stackless.lock();
        let Some(record) = stackless.pop() else {
            if shared.is_short_of_stacks.load(Relaxed) {
                shared.is_short_of_stacks.store(false, Relaxed);
            }
            return Supply::Provided;
        };
        drop(stackless);
        // SAFETY: the keeper is a plain OS thread, and the list gave it the thread.
        unsafe {
            if provide(shared, record) == Supply::Lacking {
                shared.stackless.lock().push(record);
                return Supply::Lacking;
            }
            record.state.get_stack();
            // It is of the crowd that woken threads may pass, and passes nobody itself.
            wake::ready_from_outside(record, |queue| queue.push(record, Ready::Woken));
        }
    }
}

/// Moves the run queues' contexts and records to the process's pool. The caller is the keeper.
pub(crate) fn release_cached(shared: &Shared) {
    shared.queue_owners().for_each(|worker| Locked::promptly(shared, worker).caches.release_all());
}

/// Moves to the process's pool the contexts that the run queues have not needed since the last
/// call. The caller is the keeper.
pub(crate) fn release_unneeded(shared: &Shared) {
    shared
        .queue_owners()
        .for_each(|worker| Locked::promptly(shared, worker).caches.release_unneeded());
}

/// Whether the keeper must call [`release_unneeded`] again. If not, it is woken when it must.
pub(crate) fn has_cached(shared: &Shared) -> bool {
    shared.queue_owners().any(|worker| Locked::promptly(shared, worker).caches.need_keeper())
}
