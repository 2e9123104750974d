//! A runtime's statistics.

use std::fmt;
use std::time::Duration;

use crate::base::histogram::Histogram;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::queue::Counters;
use crate::sched::shared::Shared;

/// What a runtime has done since it was built.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// Threads spawned.
    pub spawned: u64,
    /// Threads that have exited.
    pub exited: u64,
    /// Times that a worker went from one thread to another.
    pub switches: u64,
    /// Times that a running thread was stopped so that the policy could pick again.
    pub preemptions: u64,
    /// Ready threads moved to another worker.
    pub steals: u64,
    /// Times that a worker moved to another OS thread, because its thread was blocked in the
    /// kernel or could not be preempted.
    pub hand_offs: u64,
    /// From a thread's spawn to its exit.
    pub turnaround: Latency,
    /// From a thread's spawn to its first run.
    pub response: Latency,
}

impl Stats {
    pub(crate) fn of(shared: &Shared) -> Stats {
        let mut total = Counters::default();
        for worker in shared.queue_owners() {
            let _critical = Critical::enter();
            total.merge(&Locked::new(shared, worker).counters);
        }
        Stats {
            spawned: total.spawned,
            exited: total.turnaround.count(),
            switches: total.switches,
            preemptions: total.preemptions,
            steals: total.steals,
            hand_offs: total.hand_offs,
            turnaround: Latency(total.turnaround),
            response: Latency(total.response),
        }
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "threads:    {} spawned, {} exited", self.spawned, self.exited)?;
        writeln!(
            f,
            "scheduler:  {} switches, {} preemptions, {} steals, {} hand-offs",
            self.switches, self.preemptions, self.steals, self.hand_offs
        )?;
        writeln!(f, "turnaround: {}", self.turnaround)?;
        write!(f, "response:   {}", self.response)
    }
}

/// How one time is distributed over a runtime's threads. With no samples, every figure is zero.
#[derive(Clone)]
pub struct Latency(Histogram);

impl Latency {
    /// The mean.
    pub fn mean(&self) -> Duration {
        Duration::from_nanos(self.0.mean())
    }

    /// The time within which `percent` of the samples fall, to about 3%.
    ///
    /// # Panics
    /// If `percent` is not from 0 to 100.
    #[track_caller]
    pub fn percentile(&self, percent: f64) -> Duration {
        assert!((0.0..=100.0).contains(&percent), "a percentile is from 0 to 100, not {percent}");
        Duration::from_nanos(self.0.quantile(percent / 100.0))
    }

    /// The longest.
    pub fn max(&self) -> Duration {
        Duration::from_nanos(self.0.max())
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99] = [50.0, 99.0].map(|percent| self.percentile(percent));
        write!(f, "mean {:.1?}, p50 {p50:.1?}, p99 {p99:.1?}, max {:.1?}", self.mean(), self.max())
    }
}

impl fmt::Debug for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Latency({self})")
    }
}
