//! The latest scheduler events, in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Instant;

use tracing_core::Event;
use tracing_core::field::{Field, Visit};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    /// Spawned, woken or yielded.
    Ready,
    Picked,
    Preempted,
    Blocked,
    Exited,
    Stolen,
    Reprioritized,
    Demoted,
    Boosted,
    Lost,
    #[default]
    Foreign,
}

/// One event's fields.
#[derive(Default)]
pub(super) struct Entry {
    pub(super) kind: Kind,
    pub(super) reason: Box<str>,
    pub(super) runtime: u64,
    pub(super) thread: u64,
    pub(super) name: Option<Arc<str>>,
    pub(super) worker: u32,
    pub(super) priority: u8,
    pub(super) level: u8,
    pub(super) lost: u64,
    /// When it happened, in nanoseconds since its runtime started.
    pub(super) at: u64,
    /// When it was recorded, in nanoseconds since the history started.
    pub(super) seen: u64,
}

impl Visit for Entry {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "event" => self.kind = kind_of(value),
            "reason" => self.reason = value.into(),
            "name" => self.name = Some(value.into()),
            _ => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        match field.name() {
            "runtime" => self.runtime = value,
            "thread" => self.thread = value,
            "worker" => self.worker = value as u32,
            "priority" => self.priority = value as u8,
            "level" => self.level = value as u8,
            "lost" => self.lost = value,
            "at_ns" => self.at = value,
            _ => {}
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

fn kind_of(event: &str) -> Kind {
    match event {
        "spawned" | "woken" | "yielded" => Kind::Ready,
        "picked" => Kind::Picked,
        "preempted" => Kind::Preempted,
        "blocked" => Kind::Blocked,
        "exited" => Kind::Exited,
        "stolen" => Kind::Stolen,
        "reprioritized" => Kind::Reprioritized,
        "demoted" => Kind::Demoted,
        "boosted" => Kind::Boosted,
        "lost" => Kind::Lost,
        _ => Kind::Foreign,
    }
}

pub(super) struct History {
    capacity: usize,
    started: Instant,
    pub(super) entries: VecDeque<Entry>,
    /// Entries that made room for later ones.
    pub(super) forgotten: u64,
    /// The names of live threads, which come only with their first event.
    names: BTreeMap<u64, Arc<str>>,
}

impl History {
    pub(super) fn new(capacity: NonZeroUsize) -> History {
        let (entries, forgotten, names) = Default::default();
        History { capacity: capacity.get(), started: Instant::now(), entries, forgotten, names }
    }

    pub(super) fn add(&mut self, event: &Event<'_>) {
        let mut entry = Entry::default();
        event.record(&mut entry);
        entry.seen = self.started.elapsed().as_nanos() as u64;
        match (entry.kind, &entry.name) {
            (Kind::Foreign, _) => return,
            (Kind::Exited, _) => entry.name = self.names.remove(&entry.thread),
            (_, Some(name)) => _ = self.names.insert(entry.thread, name.clone()),
            (_, None) => entry.name = self.names.get(&entry.thread).cloned(),
        }
        // A name whose thread's exit was lost would otherwise stay for ever.
        if self.names.len() > self.capacity {
            self.names.pop_first();
        }
        if self.entries.len() == self.capacity {
            self.entries.pop_front();
            self.forgotten += 1;
        }
        self.entries.push_back(entry);
    }
}
