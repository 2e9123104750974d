//! What a simulated thread does.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::entry::DEFAULT_PRIORITY;
use crate::nanos::Nanos;

type MakeAttribute = dyn Fn() -> Box<dyn Any + Send> + Send + Sync;

/// A simulated thread: its settings, and the steps that it takes before it exits.
///
/// A clone shares the scripts that it spawns, so a tree of a million threads can be a few scripts.
#[derive(Clone)]
#[must_use]
pub struct Script {
    pub(super) name: Arc<str>,
    pub(super) arrival: Nanos,
    pub(super) priority: u8,
    pub(super) attribute: Option<Arc<MakeAttribute>>,
    pub(super) steps: Vec<Step>,
}

#[derive(Clone)]
pub(super) enum Step {
    Run(Nanos),
    Yield,
    Sleep(Nanos),
    Spawn(Arc<Script>),
    Detach(Arc<Script>),
    Join,
    JoinLatest,
    Lock(&'static str),
    Unlock(&'static str),
    Send(&'static str),
    Receive(&'static str),
    /// Goes back to the first step, until it has been reached this many times.
    Repeat(u64),
}

impl Script {
    /// A thread that arrives at time zero with the default priority, and does nothing.
    pub fn new(name: impl AsRef<str>) -> Script {
        Script {
            name: name.as_ref().into(),
            arrival: Nanos::ZERO,
            priority: DEFAULT_PRIORITY,
            attribute: None,
            steps: Vec::new(),
        }
    }

    /// Sets when the thread arrives. A thread that another one spawns arrives then instead.
    pub fn arrival(mut self, time: Duration) -> Script {
        self.arrival = time.into();
        self
    }

    /// Sets the base priority: 0 to 63, higher first.
    pub fn priority(mut self, priority: u8) -> Script {
        self.priority = priority;
        self
    }

    /// Sets what [`Task::attribute`](crate::Task::attribute) returns.
    pub fn attribute<T: Copy + Send + Sync + 'static>(mut self, value: T) -> Script {
        self.attribute = Some(Arc::new(move || Box::new(value)));
        self
    }

    /// Computes for `time`.
    pub fn run(self, time: Duration) -> Script {
        self.then(Step::Run(time.into()))
    }

    /// Yields.
    pub fn yield_now(self) -> Script {
        self.then(Step::Yield)
    }

    /// Blocks for `time`.
    pub fn sleep(self, time: Duration) -> Script {
        self.then(Step::Sleep(time.into()))
    }

    /// Spawns `child`.
    pub fn spawn(self, child: Script) -> Script {
        self.then(Step::Spawn(Arc::new(child)))
    }

    /// Spawns `child`, and never joins it.
    pub fn detach(self, child: Script) -> Script {
        self.then(Step::Detach(Arc::new(child)))
    }

    /// Joins the earliest child that it has not joined yet.
    pub fn join(self) -> Script {
        self.then(Step::Join)
    }

    /// Joins the latest child that it has not joined yet, as the end of a scope does.
    pub fn join_latest(self) -> Script {
        self.then(Step::JoinLatest)
    }

    /// Locks the mutex of this name.
    pub fn lock(self, mutex: &'static str) -> Script {
        self.then(Step::Lock(mutex))
    }

    /// Unlocks the mutex of this name.
    pub fn unlock(self, mutex: &'static str) -> Script {
        self.then(Step::Unlock(mutex))
    }

    /// Sends a message on the unbounded channel of this name.
    pub fn send(self, channel: &'static str) -> Script {
        self.then(Step::Send(channel))
    }

    /// Blocks until it can take a message from the channel of this name.
    pub fn recv(self, channel: &'static str) -> Script {
        self.then(Step::Receive(channel))
    }

    /// Makes the steps so far happen `times` times in all.
    pub fn repeat(mut self, times: u64) -> Script {
        if times == 0 {
            self.steps.clear();
        }
        self.then(Step::Repeat(times))
    }

    fn then(mut self, step: Step) -> Script {
        self.steps.push(step);
        self
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Script")
            .field("name", &self.name)
            .field("priority", &self.priority)
            .field("steps", &self.steps.len())
            .finish_non_exhaustive()
    }
}
