//! A subscriber that keeps scheduler events, and ways to hold it up.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gt::sched::{Policy, StrictPriority};
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, registry};

use crate::support::{FOREVER, builder, in_child, wait_until};

/// Their events fill a run queue's buffer more than twice.
pub const MANY_YIELDS: u64 = 35_000;

/// One event's fields.
#[derive(Clone, Debug, Default)]
pub struct Fields(Vec<(&'static str, String)>);

impl Fields {
    pub fn text(&self, field: &str) -> &str {
        self.0.iter().find(|(name, _)| *name == field).map_or("", |(_, value)| value)
    }

    #[track_caller]
    pub fn number(&self, field: &str) -> u64 {
        self.text(field).parse().unwrap()
    }

    pub fn is(&self, event: &str) -> bool {
        self.text("event") == event
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.push((field.name(), value.to_owned()));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.0.push((field.name(), format!("{value:?}")));
    }
}

/// A layer that calls a function for each scheduler event.
pub struct OnEvent<F>(pub F);

impl<S: Subscriber, F: Fn(Fields) + 'static> Layer<S> for OnEvent<F> {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "gt::sched" {
            let mut fields = Fields::default();
            event.record(&mut fields);
            self.0(fields);
        }
    }
}

#[derive(Clone, Default)]
pub struct Recording(pub Arc<Mutex<Vec<Fields>>>);

impl Recording {
    /// Records the runtime that `build` makes.
    pub fn of(build: impl FnOnce() -> gt::Runtime) -> (gt::Runtime, Recording) {
        let recording = Recording::default();
        let events = recording.0.clone();
        let layer = OnEvent(move |fields| events.lock().unwrap().push(fields));
        (tracing::subscriber::with_default(registry().with(layer), build), recording)
    }

    pub fn events(&self) -> Vec<Fields> {
        self.0.lock().unwrap().clone()
    }

    /// The named threads' events, as `name event reason`.
    pub fn story(&self) -> Vec<String> {
        let mut names = HashMap::new();
        let lines = self.events().into_iter().filter_map(|event| {
            if !event.text("name").is_empty() {
                names.insert(event.number("thread"), event.text("name").to_owned());
            }
            let name = names.get(&event.number("thread"))?;
            Some(format!("{name} {} {}", event.text("event"), event.text("reason")))
        });
        lines.collect()
    }
}

/// One worker that is never handed off. A busy machine can hold a thread up in the kernel at any
/// point, which is no part of a schedule.
pub fn patient(policy: impl Policy + Clone, quantum: Duration) -> gt::Runtime {
    builder(1).policy(policy).quantum(quantum).max_os_threads(1).build().unwrap()
}

/// Under it, the order of events is exact.
pub fn exact() -> gt::Runtime {
    patient(StrictPriority::default(), FOREVER)
}

/// Runs a test of exact order in a process of its own. Another test may hold the allocator's lock, or
/// the one that a named thread takes as it starts. The runtime runs others while a thread waits for it.
pub fn alone(test: impl FnOnce()) {
    in_child(&[], test).assert_success();
}

pub fn named(name: &str, priority: u8) -> gt::Builder {
    gt::Builder::new().name(name.to_owned()).priority(priority)
}

/// Uses the CPU in a way that both backends can preempt.
pub fn spin_until(mut is_done: impl FnMut() -> bool) {
    let checkpoint = gt::sync::Mutex::new(());
    while !is_done() {
        drop(checkpoint.lock());
    }
}

/// A donation, a yield, a park and a join, in an order that `exact` fixes.
pub fn known_schedule(runtime: &gt::Runtime) {
    let low = named("low", 10).spawn_on(runtime, || {
        let mutex = Arc::new(gt::sync::Mutex::new(()));
        let guard = mutex.lock().unwrap();
        let wanted = mutex.clone();
        let high = named("high", 40).spawn(move || {
            drop(wanted.lock());
            gt::yield_now();
            gt::park();
        });
        drop(guard);
        let (high, lowest) = (high.unwrap(), named("lowest", 5).spawn(|| ()).unwrap());
        high.thread().unpark();
        lowest.join().unwrap();
    });
    // Joining would donate this thread's priority.
    let low = low.unwrap();
    wait_until(|| low.is_finished());
    low.join().unwrap();
}
