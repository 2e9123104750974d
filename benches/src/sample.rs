//! The figures of one run, and the loop that sizes a run to a time.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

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

/// Calls `trial` with more and more rounds until one call lasts `goal`, and reports that call.
///
/// `trial` returns how long its rounds took. The shorter calls are the warm-up, and count only
/// towards `all_ops`.
pub fn paced(goal: Duration, ops_a_round: u64, mut trial: impl FnMut(u64) -> Duration) -> Sample {
    let (mut rounds, mut all_ops) = (1, 0);
    loop {
        let elapsed = trial(rounds);
        all_ops += rounds * ops_a_round;
        if elapsed >= goal {
            return Sample::per_op(elapsed, rounds * ops_a_round).with("all_ops", all_ops as f64);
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
        let goal = Duration::from_millis(10);
        let sample = paced(goal, 2, |rounds| Duration::from_nanos(rounds * 100));
        assert_eq!(sample.get("time"), 50.0);
        assert!((200_000.0..300_000.0).contains(&sample.get("ops")));
    }

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let sample = Sample::percentiles((1..=200).rev().map(Duration::from_nanos).collect());
        assert_eq!(sample.to_string(), r#"{"count":200.0,"p50":100.0,"p99":198.0}"#);
    }
}
