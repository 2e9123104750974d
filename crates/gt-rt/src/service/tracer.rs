//! Passes buffered scheduler events on to `tracing`, from a thread that may block and allocate.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::{mem, thread};

use gt_sched::{Nanos, Ready, Stop};
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Level, dispatcher};

use crate::base::sync::Parker;
use crate::sched::critical::Critical;
use crate::sched::event::{self, CAPACITY, Decision, Event, Pick};
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::thread::waiting::WaitKind;
use crate::wait::intercept::unadopted;

thread_local! {
    /// Whether this thread is passing events on. A flush from a subscriber would wait for itself.
    static IS_EMITTING: Cell<bool> = const { Cell::new(false) };
}

pub(crate) struct Tracer {
    shared: Arc<Shared>,
    /// The subscriber that was current where the runtime was built, or else the global one.
    subscriber: OnceLock<Dispatch>,
    /// Held while waiting for the backlog, so that the tracer's thread cannot keep taking it back.
    turnstile: Mutex<()>,
    backlog: Mutex<Backlog>,
    emitted: AtomicU64,
}

#[derive(Default)]
struct Backlog {
    /// Changes places with a queue's buffer.
    spare: Vec<Event>,
    /// Events so recent that an earlier one may still be in another queue.
    held: Vec<Event>,
}

struct Emitting;

impl Emitting {
    fn begin() -> Option<Emitting> {
        if IS_EMITTING.replace(true) { None } else { Some(Emitting) }
    }
}

impl Drop for Emitting {
    fn drop(&mut self) {
        IS_EMITTING.set(false);
    }
}

impl Tracer {
    pub(crate) fn new(shared: Arc<Shared>) -> Tracer {
        let (subscriber, turnstile, backlog, emitted) = Default::default();
        let tracer = Tracer { shared, subscriber, turnstile, backlog, emitted };
        tracer.adopt_subscriber();
        tracer
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// How many events the subscriber has taken. It tells a slow one from a stuck one.
    pub(crate) fn emitted(&self) -> u64 {
        self.emitted.load(Relaxed)
    }

    /// Takes the calling thread's subscriber, if it has one and the runtime has none.
    fn adopt_subscriber(&self) {
        dispatcher::get_default(|current| {
            if !current.is::<NoSubscriber>() {
                self.subscriber.get_or_init(|| current.clone());
            }
        });
    }

    /// The body of the tracer's OS thread.
    pub(crate) fn run(&self, sleeps_on: &Parker) {
        while !self.shared.has_reached(Phase::Stopped) {
            self.adopt_subscriber();
            self.pass_on();
            sleeps_on.park(None);
        }
    }

    /// Emits, in order of time, every event from before the call.
    pub(crate) fn flush(&self) {
        if !event::is_tracing() {
            return;
        }
        if self.subscriber.get().is_none() {
            // The caller may have a subscriber of its own. A new thread sees the global one.
            thread::scope(|scope| {
                let adopt = || self.adopt_subscriber();
                let _ = unadopted(|| thread::Builder::new().spawn_scoped(scope, adopt));
            });
        }
        self.pass_on();
    }

    fn lock_backlog(&self) -> MutexGuard<'_, Backlog> {
        let _turn = self.turnstile.lock().unwrap_or_else(PoisonError::into_inner);
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pass_on(&self) {
        let Some(_emitting) = Emitting::begin() else { return };
        let mut backlog = self.lock_backlog();
        let Backlog { spare, held } = &mut *backlog;
        let cut = self.shared.now();
        let (mut lost, mut complete_until) = (0, cut);
        for worker in self.shared.queue_owners() {
            spare.reserve(CAPACITY);
            let lost_here = {
                let _critical = Critical::enter();
                let mut queue = Locked::new(&self.shared, worker);
                mem::swap(&mut queue.events.events, spare);
                mem::take(&mut queue.events.lost)
            };
            if let Some(last) = spare.last().filter(|_| lost_here > 0) {
                (lost, complete_until) = (lost + lost_here, complete_until.min(last.at));
            }
            held.append(spare);
        }
        // Without a subscriber the callsites are left alone: `tracing` would remember that nobody
        // wants them, although another runtime's subscriber may.
        let Some(subscriber) = self.subscriber.get() else { return held.clear() };
        held.sort_by_key(|event| event.at);
        let mut emit_until = |time: Nanos| {
            let count = held.partition_point(|event| event.at <= time);
            held.drain(..count).for_each(|event| self.emit(&event));
        };
        dispatcher::with_default(subscriber, || {
            if lost > 0 {
                emit_until(complete_until);
                self.report_loss(lost, complete_until);
            }
            emit_until(cut);
        });
        if !held.is_empty() {
            let _critical = Critical::enter();
            self.shared.wake_tracer();
        }
    }

    /// Events are buffered whenever anything is traced, so a loss may be one that nobody minds.
    fn report_loss(&self, lost: u64, at: Nanos) {
        if tracing::event_enabled!(target: "gt::sched", Level::TRACE) {
            tracing::warn!(
                target: "gt::sched",
                parent: None,
                event = "lost",
                lost,
                at_ns = at.get(),
                runtime = self.shared.id,
                "the subscriber fell behind, and scheduler events were dropped"
            );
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
            at_ns = event.at.get(),
            priority = event.priority,
            level = event.level,
            runtime = self.shared.id,
        );
        self.emitted.fetch_add(1, Relaxed);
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
