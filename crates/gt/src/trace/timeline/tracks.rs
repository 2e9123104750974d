//! Turns events, which are points in time, into a track of slices for each thread.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::history::{Entry, History, Kind};

/// Something to show. Its time is in nanoseconds since the first runtime started.
pub(super) struct Item {
    pub(super) runtime: u64,
    pub(super) thread: u64,
    pub(super) at: u64,
    pub(super) shape: Shape,
}

pub(super) enum Shape {
    Runtime,
    Thread(Option<Arc<str>>),
    Slice {
        state: State,
        nanos: u64,
    },
    Preempted {
        reason: Box<str>,
    },
    Stolen {
        worker: u32,
    },
    Priority {
        from: u8,
        to: u8,
    },
    Demoted {
        level: u8,
        reason: Box<str>,
    },
    Boosted {
        level: u8,
        reason: Box<str>,
    },
    /// Events that the runtime dropped.
    Lost(u64),
    /// Events that the timeline had no room for.
    Forgotten(u64),
}

pub(super) enum State {
    Running { worker: u32 },
    Ready,
    Blocked { on: Box<str> },
    Unknown,
}

struct Track {
    /// The slice in progress, and when it began.
    open: Option<(State, u64)>,
    priority: u8,
}

/// One runtime's part of the picture.
struct Layout<'a> {
    runtime: u64,
    /// When the runtime started.
    offset: u64,
    now: u64,
    tracks: BTreeMap<u64, Track>,
    items: &'a mut Vec<Item>,
}

pub(super) fn lay_out(history: &History) -> Vec<Item> {
    let mut runtimes: BTreeMap<u64, Vec<&Entry>> = BTreeMap::new();
    history.entries.iter().for_each(|entry| runtimes.entry(entry.runtime).or_default().push(entry));
    // Each runtime counts from its own start. The event that arrived soonest shows when that was.
    let start_of = |entries: &Vec<&Entry>| {
        entries.iter().map(|entry| i128::from(entry.seen) - i128::from(entry.at)).min()
    };
    let first = runtimes.values().filter_map(start_of).min().unwrap_or(0);
    let mut items = Vec::new();
    for (&runtime, entries) in &runtimes {
        let offset = start_of(entries).map_or(0, |start| (start - first) as u64);
        let now = offset + entries[0].at;
        let mut layout =
            Layout { runtime, offset, now, tracks: BTreeMap::new(), items: &mut items };
        layout.push(0, Shape::Runtime);
        if history.forgotten > 0 && history.entries[0].runtime == runtime {
            layout.push(0, Shape::Forgotten(history.forgotten));
        }
        entries.iter().for_each(|entry| layout.add(entry));
        layout.change_all(|| None);
    }
    items
}

impl Layout<'_> {
    fn push(&mut self, thread: u64, shape: Shape) {
        self.items.push(Item { runtime: self.runtime, thread, at: self.now, shape });
    }

    fn add(&mut self, entry: &Entry) {
        let Entry { kind, thread, worker, priority, level, .. } = *entry;
        self.now = self.now.max(self.offset + entry.at);
        if kind == Kind::Lost {
            // They may have been about any thread.
            self.push(0, Shape::Lost(entry.lost));
            return self.change_all(|| Some(State::Unknown));
        }
        // A blocked thread's new priority shows only in its next event, so every event counts.
        match self.tracks.get_mut(&thread).map(|t| std::mem::replace(&mut t.priority, priority)) {
            Some(from) if from == priority => {}
            Some(from) => self.push(thread, Shape::Priority { from, to: priority }),
            None => {
                self.tracks.insert(thread, Track { open: None, priority });
                self.push(thread, Shape::Thread(entry.name.clone()));
            }
        }
        let reason = || entry.reason.clone();
        match kind {
            Kind::Ready => self.change(thread, Some(State::Ready)),
            Kind::Picked => self.change(thread, Some(State::Running { worker })),
            Kind::Blocked => self.change(thread, Some(State::Blocked { on: reason() })),
            Kind::Preempted => {
                self.change(thread, Some(State::Ready));
                self.push(thread, Shape::Preempted { reason: reason() });
            }
            Kind::Exited => {
                self.change(thread, None);
                self.tracks.remove(&thread);
            }
            Kind::Stolen => self.push(thread, Shape::Stolen { worker }),
            Kind::Demoted => self.push(thread, Shape::Demoted { level, reason: reason() }),
            Kind::Boosted => self.push(thread, Shape::Boosted { level, reason: reason() }),
            Kind::Reprioritized | Kind::Lost | Kind::Foreign => {}
        }
    }

    /// Ends the thread's slice, and begins one in `next`.
    fn change(&mut self, thread: u64, next: Option<State>) {
        let Some(track) = self.tracks.get_mut(&thread) else { return };
        if let (Some((State::Unknown, _)), Some(State::Unknown)) = (&track.open, &next) {
            return;
        }
        let next = next.map(|state| (state, self.now));
        if let Some((state, at)) = std::mem::replace(&mut track.open, next) {
            let shape = Shape::Slice { state, nanos: self.now - at };
            self.items.push(Item { runtime: self.runtime, thread, at, shape });
        }
    }

    fn change_all(&mut self, next: impl Fn() -> Option<State>) {
        let threads: Vec<u64> = self.tracks.keys().copied().collect();
        threads.into_iter().for_each(|thread| self.change(thread, next()));
    }
}
