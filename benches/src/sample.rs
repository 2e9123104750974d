//! The figures of one run, and the loop that sizes a run to a time.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use crate::process;

/// Named figures. Times are in nanoseconds and memory is in bytes. It displays as a line of JSON.
#[derive(Debug, Default)]
pub struct Sample(BTreeMap<&'static str, f64>);

impl Sample {
    /// Adds a figure.
    pub fn with(mut self, name: &'static str, value: f64) -> Sample {
        self.0.insert(name, value);
        self
    }

    /// Adds a time.
    pub fn with_time(self, name: &'static str, time: Duration) -> Sample {
        self.with(name, time.as_nanos() as f64)
    }

    /// The figure called `name`, which the sample must have.
    pub fn get(&self, name: &str) -> f64 {
        self.0[name]
    }

    /// `ops`, and `time` for each of them.
    pub fn per_op(elapsed: Duration, ops: u64) -> Sample {
        let ops = ops as f64;
        Sample::default().with("time", elapsed.as_nanos() as f64 / ops).with("ops", ops)
    }

    /// The `count` of `times`, and their `p50` and `p99` by nearest rank.
    pub fn percentiles(mut times: Vec<Duration>) -> Sample {
        assert!(!times.is_empty(), "nothing was measured");
        times.sort_unstable();
        let rank = |percent: usize| times[(times.len() * percent).div_ceil(100) - 1];
        let sample = Sample::default().with("count", times.len() as f64);
        sample.with_time("p50", rank(50)).with_time("p99", rank(99))
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(&self.0).map_err(|_| fmt::Error)?)
    }
}

/// Measures elapsed time, and the CPU time of the whole process.
pub struct Stopwatch {
    cpu: Duration,
    start: Instant,
}

impl Stopwatch {
    /// Starts both clocks.
    pub fn start() -> Stopwatch {
        Stopwatch { cpu: process::cpu_time(std::process::id()), start: Instant::now() }
    }

    fn cpu(&self) -> Duration {
        process::cpu_time(std::process::id()) - self.cpu
    }

    /// The `time` and `cpu` that all of `ops` have taken together.
    pub fn total(self, ops: u64) -> Sample {
        let sample = Sample::default().with_time("time", self.start.elapsed());
        sample.with_time("cpu", self.cpu()).with("ops", ops as f64)
    }
}

/// How much of a small operation to measure.
#[derive(Clone, Copy, Debug)]
pub enum Pace {
    /// More and more rounds, until one trial lasts this long.
    Lasting(Duration),
    /// One trial of this many rounds.
    Rounds(u64),
}

/// Calls `trial` as `pace` says, and reports the last call, with its `cpu` time for each operation.
///
/// `trial` returns how long its rounds took. The shorter calls are the warm-up, and count only
/// towards `all_ops`.
pub fn paced(pace: Pace, ops_a_round: u64, mut trial: impl FnMut(u64) -> Duration) -> Sample {
    let (goal, mut rounds) = match pace {
        Pace::Lasting(goal) => (goal, 1),
        Pace::Rounds(rounds) => (Duration::ZERO, rounds),
    };
    let mut all_ops = 0;
    loop {
        let (stopwatch, ops) = (Stopwatch::start(), rounds * ops_a_round);
        let elapsed = trial(rounds);
        all_ops += ops;
        if elapsed >= goal {
            let cpu = stopwatch.cpu().as_nanos() as f64 / ops as f64;
            return Sample::per_op(elapsed, ops).with("cpu", cpu).with("all_ops", all_ops as f64);
        }
        // Aim past the goal, so as not to fall just short and run it all again.
        let growth = (1.3 * goal.div_duration_f64(elapsed)).min(10.0);
        rounds = (rounds as f64 * growth).ceil() as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pacing_reports_the_cost_of_one_operation_in_a_long_enough_trial() {
        let goal = Pace::Lasting(Duration::from_millis(10));
        let sample = paced(goal, 2, |rounds| Duration::from_nanos(rounds * 100));
        assert_eq!(sample.get("time"), 50.0);
        assert!((200_000.0..300_000.0).contains(&sample.get("ops")));
    }

    #[test]
    fn a_fixed_number_of_rounds_has_no_warm_up() {
        let sample = paced(Pace::Rounds(7), 2, Duration::from_nanos);
        assert_eq!((sample.get("ops"), sample.get("all_ops")), (14.0, 14.0));
    }

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let sample = Sample::percentiles((1..=200).rev().map(Duration::from_nanos).collect());
        assert_eq!(sample.to_string(), r#"{"count":200.0,"p50":100.0,"p99":198.0}"#);
    }
}
