//! What a simulation saw.

use std::sync::Arc;
use std::time::Duration;

use crate::policy::Stop;

/// What happened in a simulation. Times count from its start.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(super) timeline: Vec<Run>,
    pub(super) threads: Vec<Outcome>,
    pub(super) peak_started: usize,
    pub(super) peak_ready: usize,
}

/// One stretch for which a thread had the worker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// The thread's name.
    pub name: Arc<str>,
    /// When it was picked.
    pub start: Duration,
    /// When it stopped.
    pub end: Duration,
    /// Its [level](crate::Task::level) when it was picked.
    pub level: u8,
    /// Why it stopped.
    pub stop: Stop,
}

/// How one thread fared.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The thread's name.
    pub name: Arc<str>,
    /// The time from its arrival to its first run.
    pub response: Duration,
    /// The time from its arrival to its exit.
    pub turnaround: Duration,
    /// The longest that it was ever ready without running.
    pub longest_wait: Duration,
}

impl Report {
    /// Every run, in order: one for each decision of the policy.
    pub fn timeline(&self) -> &[Run] {
        &self.timeline
    }

    /// The names in the [timeline](Report::timeline).
    pub fn order(&self) -> Vec<&str> {
        self.timeline.iter().map(|run| &*run.name).collect()
    }

    /// Every thread, in the order in which they exited.
    pub fn threads(&self) -> &[Outcome] {
        &self.threads
    }

    /// The first thread of this name to exit.
    pub fn thread(&self, name: &str) -> Option<&Outcome> {
        self.threads.iter().find(|thread| &*thread.name == name)
    }

    /// The most threads that had started and not exited at one time. Each needs a stack.
    pub fn peak_started(&self) -> usize {
        self.peak_started
    }

    /// The most threads that were ready at one time.
    pub fn peak_ready(&self) -> usize {
        self.peak_ready
    }
}
