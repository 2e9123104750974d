//! Runs a policy on scripted threads in virtual time, so that a test can assert an exact order.
//!
//! The simulator has one worker and calls the hooks as the runtime does. Only
//! [`run`](Script::run) steps take time; a switch is free.
//!
//! - A slice ends only if another thread is ready, so a lone thread runs on.
//! - Threads that arrive or wake at one instant are enqueued in the order in which their times were
//!   set, and before a thread whose slice ends at that instant.
//! - A thread whose `run` step ends together with its slice still takes the steps that need no time.
//! - A waiter donates its priority to the holder of a mutex, and a joiner to its target. A mutex
//!   passes straight to its most urgent waiter.
//!
//! ```
//! # mod gt { pub use gt_sched as sched; }
//! use gt::sched::RoundRobin;
//! use gt::sched::sim::{Script, Simulation};
//! use std::time::Duration;
//!
//! let ms = Duration::from_millis;
//! let report = Simulation::new(RoundRobin::default())
//!     .quantum(ms(4))
//!     .thread(Script::new("long").run(ms(10)))
//!     .thread(Script::new("short").arrival(ms(1)).run(ms(2)))
//!     .run()?;
//! assert_eq!(report.order(), ["long", "short", "long"]);
//! assert_eq!(report.thread("short").unwrap().response, ms(3));
//! # Ok::<(), gt::sched::sim::Error>(())
//! ```

mod error;
mod pool;
mod report;
mod script;
mod threads;
mod worker;

use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

pub use self::error::Error;
use self::pool::Entries;
pub use self::report::{Outcome, Report, Run};
pub use self::script::Script;
use self::worker::Worker;
use crate::policy::Policy;
use crate::ready_queue::ReadyQueue;

/// A policy, and the threads to run under it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation<P> {
    policy: P,
    quantum: Duration,
    max_steps: u64,
    scripts: Vec<Script>,
}

impl<P: Policy> Simulation<P> {
    /// A simulation with no threads.
    pub fn new(policy: P) -> Simulation<P> {
        let quantum = Duration::from_millis(4);
        Simulation { policy, quantum, max_steps: 1_000_000, scripts: Vec::new() }
    }

    /// Sets the quantum. The default is the runtime's, 4 ms.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.quantum = quantum;
        self
    }

    /// Sets after how many script steps and decisions to give up. The default is a million.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.max_steps = steps;
        self
    }

    /// Adds a thread.
    pub fn thread(self, script: Script) -> Self {
        self.threads([script])
    }

    /// Adds several threads.
    pub fn threads(mut self, scripts: impl IntoIterator<Item = Script>) -> Self {
        self.scripts.extend(scripts);
        self
    }

    /// Runs until every thread has exited.
    ///
    /// # Errors
    /// If the policy breaks its contract or panics, a script or setting makes no sense, the threads
    /// deadlock, or they do not finish within [`max_steps`](Simulation::max_steps).
    pub fn run(self) -> Result<Report, Error> {
        if self.quantum.is_zero() {
            return Err(Error::Invalid("the quantum must be more than zero".into()));
        }
        let policy = self.policy.name();
        // Outlives the policy, whose queues may still link the entries after an error.
        let mut entries = Entries::default();
        let simulate = AssertUnwindSafe(|| {
            let mut queue = ReadyQueue::new(self.policy, self.quantum.into());
            Worker::new(&mut queue, &mut entries, self.max_steps).run(&self.scripts)
        });
        panic::catch_unwind(simulate).unwrap_or_else(|panic| Err(Error::panicked(policy, &*panic)))
    }
}
