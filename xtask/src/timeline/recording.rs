//! Reads what `gt::trace::Timeline` writes. Times are milliseconds since the first event.

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

pub struct Recording {
    pub policy: &'static str,
    pub rows: Vec<Row>,
}

/// One thread.
pub struct Row {
    pub name: String,
    pub slices: Vec<Slice>,
    pub marks: Vec<(Mark, f64)>,
}

pub struct Slice {
    pub state: State,
    pub start: f64,
    pub end: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Running,
    Ready,
    Blocked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Preempted,
    Demoted,
    Boosted,
    Priority,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Document {
    trace_events: Vec<Event>,
}

#[derive(Deserialize)]
struct Event {
    name: String,
    tid: u64,
    ts: f64,
    #[serde(default)]
    dur: f64,
    args: serde_json::Value,
}

impl Recording {
    pub fn parse(policy: &'static str, json: &str) -> Result<Recording> {
        let document: Document = serde_json::from_str(json).context("the timeline is malformed")?;
        let events = document.trace_events;
        ensure!(events.iter().all(|event| event.name != "events lost"), "events were lost");
        let origin = events.iter().map(|event| event.ts).fold(f64::INFINITY, f64::min);
        let threads = events.iter().filter(|event| event.name == "thread_name");
        let rows = threads.map(|thread| {
            let name = thread.args["name"].as_str().unwrap_or_default().to_owned();
            let mut row = Row { name, slices: Vec::new(), marks: Vec::new() };
            events.iter().filter(|e| e.tid == thread.tid).for_each(|e| row.add(e, origin));
            row
        });
        Ok(Recording { policy, rows: rows.collect() })
    }

    fn slices(&self) -> impl Iterator<Item = &Slice> {
        self.rows.iter().flat_map(|row| &row.slices)
    }

    pub fn running_time(&self) -> f64 {
        let running = self.slices().filter(|slice| slice.state == State::Running);
        running.map(|slice| slice.end - slice.start).sum()
    }

    pub fn end(&self) -> f64 {
        self.slices().map(|slice| slice.end).fold(0.0, f64::max)
    }
}

impl Row {
    fn add(&mut self, event: &Event, origin: f64) {
        let [start, end] = [event.ts, event.ts + event.dur].map(|time| (time - origin) / 1000.0);
        let slice = |state| Slice { state, start, end };
        match &*event.name {
            "running" => self.slices.push(slice(State::Running)),
            "ready" => self.slices.push(slice(State::Ready)),
            "blocked" => self.slices.push(slice(State::Blocked)),
            "preempted" => self.marks.push((Mark::Preempted, start)),
            "demoted" => self.marks.push((Mark::Demoted, start)),
            "boosted" => self.marks.push((Mark::Boosted, start)),
            "priority" => self.marks.push((Mark::Priority, start)),
            _ => {}
        }
    }
}
