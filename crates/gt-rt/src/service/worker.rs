//! A carrier's own context: it serves a worker until it loses it, then waits as a spare.

use std::{io, ptr};

use super::search;
use super::stacks::{self, Supply};
use super::thief::Thief;
use crate::sched::carrier::{Carrier, CarrierRef, Order, Previous, WorkerId};
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::sched::switch::{self, Leave};
use crate::sched::woken::Delay;
use crate::thread::current::current;
use crate::thread::record::Record;

/// The body of a carrier's OS thread. It starts as the holder of `first`, or else as a spare, and
/// calls `report` once it has.
pub(crate) fn main(shared: &Shared, first: Option<WorkerId>, report: impl FnOnce(io::Result<()>)) {
    let me = current();
    // SAFETY: a runtime has the green backend only if the check passed.
    let carrier = match unsafe { gt_arch::Carrier::new(shared.config.backend) } {
        Ok(os) => Carrier::new(os, me),
        Err(error) => return report(Err(error)),
    };
    Locked::new(shared, first.unwrap_or_default()).assign(&carrier);
    // With this link, threads that this context wakes while it polls come to its own queue.
    me.runtime.set(shared);
    match first {
        Some(worker) => {
            Locked::new(shared, worker).worker().holder = Some(CarrierRef::new(&carrier))
        }
        None => shared.spares.lock().push(&carrier),
    }
    report(Ok(()));
    let mut order = first.map_or_else(|| carrier.await_order(), Order::Serve);
    while let Order::Serve(worker) = order {
        Locked::new(shared, worker).assign(&carrier);
        serve(shared, &carrier);
        carrier.os.reset_signals();
        let mut spares = shared.spares.lock();
        if shared.has_reached(Phase::Stopped) {
            break;
        }
        spares.push(&carrier);
        // With one spare or none, the keeper may have gone to sleep for good.
        let starts_surplus = spares.len() == 2;
        drop(spares);
        if starts_surplus {
            shared.keeper.unpark();
        }
        order = carrier.await_order();
    }
    me.runtime.set(ptr::null::<Shared>());
}

/// Runs threads until the worker has been handed off, or the runtime has stopped.
fn serve(shared: &Shared, carrier: &Carrier) {
    let worker = carrier.worker_id();
    let (mut interrupted, mut thief) = (None, Thief::default());
    loop {
        // SAFETY: this is the carrier's own context, and it has been assigned the worker.
        let mut queue = unsafe { Locked::of(shared, carrier.record) };
        let next = if let Some(record) = interrupted.take() {
            queue.read_clock();
            switch::step_down(&mut queue, carrier, record, Leave::Preempted)
        } else if let Some(record) = carrier.pending.take() {
            Some(record)
        } else if queue.is_held_by(carrier) {
            queue.read_clock();
            queue.fire_timers();
            queue.choose()
        } else {
            None
        };
        match next {
            Some(record) => interrupted = run(queue, carrier, record),
            None if !queue.is_held_by(carrier) || shared.has_reached(Phase::Stopped) => return,
            None => {
                drop(queue);
                search::search(shared, worker, &mut thief);
            }
        }
    }
}

/// Switches to a picked thread, and returns when some thread switches back. Gives that thread if a
/// signal interrupted it.
fn run(
    mut queue: Locked<'_>,
    carrier: &Carrier,
    record: &'static Record,
) -> Option<&'static Record> {
    let shared = queue.shared;
    if switch::context_for(&mut queue, record).is_none() {
        // The thread counts as running, so if this blocks, the worker is handed off as usual.
        drop(queue);
        // SAFETY: this is the carrier's own context, and it picked the thread.
        if unsafe { stacks::find_stack(shared, carrier, record) } == Supply::Lacking {
            return None;
        }
        // SAFETY: as above.
        queue = unsafe { Locked::of(shared, carrier.record) };
        queue.note_delay(record, Delay::Start);
    }
    let context = record.context.get().expect("the thread has just been given a context");
    carrier.take_on(record);
    carrier.previous.set(Some(Previous::Left(queue.pass_on())));
    // SAFETY: the thread was picked for this carrier.
    unsafe {
        carrier.os.own_context().switch(context);
        let interrupted = carrier.interrupted.take();
        if interrupted.is_none() {
            drop(switch::land(shared, carrier.record));
        }
        interrupted
    }
}
