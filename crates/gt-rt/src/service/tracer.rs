//! Passes buffered scheduler events on to `tracing`, from a thread that may block and allocate.

use std::mem;
use std::sync::{Arc, Mutex, PoisonError};

use gt_sched::{Ready, Stop};
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, dispatcher};

use crate::base::sync::Parker;
use crate::sched::critical::Critical;
use crate::sched::event::{self, CAPACITY, Decision, Event, Pick};
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::thread::waiting::WaitKind;

pub(crate) struct Tracer {
    shared: Arc<Shared>,
    /// The subscriber that was current where the runtime was built. Without one, the global one.
    subscriber: Option<Dispatch>,
    backlog: Mutex<Backlog>,
}

#[derive(Default)]
struct Backlog {
    /// Changes places with a queue's buffer.
    spare: Vec<Event>,
    /// Events so recent that an earlier one may still be in another queue.
    held: Vec<Event>,
}

impl Tracer {
    pub(crate) fn new(shared: Arc<Shared>) -> Tracer {
        let subscriber = Some(dispatcher::get_default(Dispatch::clone));
        let subscriber = subscriber.filter(|current| !current.is::<NoSubscriber>());
        Tracer { shared, subscriber, backlog: Mutex::default() }
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.shared
    }

    /// The body of the tracer's OS thread.
    pub(crate) fn run(&self, bed: &Parker) {
        while !self.shared.has_reached(Phase::Stopped) {
            self.flush();
            bed.park(None);
        }
    }

    /// Emits, in order of time, every event from before the call.
    pub(crate) fn flush(&self) {
        if !event::is_tracing() {
            return;
        }
        let mut backlog = self.backlog.lock().unwrap_or_else(PoisonError::into_inner);
        let Backlog { spare, held } = &mut *backlog;
        let (cut, mut lost) = (self.shared.now(), 0);
        for worker in self.shared.queue_owners() {
            spare.reserve(CAPACITY);
            {
                let _critical = Critical::enter();
                let mut queue = Locked::new(&self.shared, worker);
                mem::swap(&mut queue.events.events, spare);
                lost += mem::take(&mut queue.events.lost);
            }
            held.append(spare);
        }
        held.sort_by_key(|event| event.at);
        let settled = held.partition_point(|event| event.at <= cut);
        let mut emit_all = || {
            held.drain(..settled).for_each(|event| self.emit(&event));
            if lost > 0 {
                let runtime = self.shared.id;
                tracing::warn!(
                    target: "gt::sched", parent: None, event = "lost", runtime, lost,
                    "the subscriber fell behind, and scheduler events were dropped"
                );
            }
        };
        match &self.subscriber {
            Some(subscriber) => dispatcher::with_default(subscriber, emit_all),
            None => emit_all(),
        }
    }

    fn emit(&self, event: &Event) {
        let (what, reason) = describe(event.decision);
        tracing::trace!(
            target: "gt::sched",
            parent: None,
            event = what,
            thread = event.thread,
            name = event.name.as_deref(),
            reason,
            worker = event.worker,
            at_ns = (event.at - self.shared.born).get(),
            priority = event.priority,
            level = event.level,
            runtime = self.shared.id,
        );
    }
}

/// The event's name, and its reason. Users match on these, so they never change.
fn describe(decision: Decision) -> (&'static str, &'static str) {
    match decision {
        Decision::Ready(Ready::Spawned) => ("spawned", "spawn"),
        Decision::Ready(Ready::Stolen) => ("stolen", "balance"),
        Decision::Ready(Ready::Reprioritized) => ("reprioritized", "priority"),
        Decision::Ready(Ready::Joined) => ("woken", "joined"),
        Decision::Ready(_) => ("woken", "notified"),
        Decision::Picked(Pick::Policy) => ("picked", "policy"),
        Decision::Picked(Pick::Rescue) => ("picked", "rescue"),
        Decision::Stopped(stop, wait) => describe_stop(stop, wait),
        Decision::Demoted => ("demoted", "policy"),
        Decision::Boosted => ("boosted", "policy"),
        Decision::Inherits(true) => ("boosted", "inheritance"),
        Decision::Inherits(false) => ("demoted", "inheritance"),
    }
}

fn describe_stop(stop: Stop, wait: WaitKind) -> (&'static str, &'static str) {
    match stop {
        Stop::Yielded => ("yielded", "yield_now"),
        Stop::Expired => ("preempted", "expired"),
        Stop::Displaced => ("preempted", "displaced"),
        Stop::Exited => ("exited", "finished"),
        _ => ("blocked", wait.name()),
    }
}
