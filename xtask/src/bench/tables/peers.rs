//! One job on every runtime, side by side.

use crate::bench::job::Job;
use crate::bench::outcome::Outcome;
use crate::bench::programs::Program;
use crate::bench::report::{Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit;

/// The numbers of workers that the runtimes are compared with.
pub const WORKERS: [usize; 2] = [1, 2];

/// The end of the name of a target that depends on the number of workers.
pub fn with_workers(workers: usize) -> String {
    format!("{workers} worker{}", if workers == 1 { "" } else { "s" })
}

/// A table with the `leading` columns, one for each runtime, and gt's ratio to the best peer.
pub fn table(leading: &[&str], note: impl Into<String>) -> Table {
    let runtimes = Program::RUNTIMES.map(Program::label);
    Table::new(&[leading, &runtimes, &["gt / best peer"]].concat(), note)
}

pub struct Peers([Outcome; 5]);

impl Peers {
    pub fn run(runner: &mut Runner, job: impl Fn(Program) -> Job) -> Peers {
        Peers(runner.compare(Program::RUNTIMES.map(job)))
    }

    /// Gives one more job its turn in each round.
    pub fn run_beside(
        runner: &mut Runner,
        job: impl Fn(Program) -> Job,
        other: Job,
    ) -> (Peers, Outcome) {
        let [a, b, c, d, e] = Program::RUNTIMES.map(job);
        let [peers @ .., other] = runner.compare([a, b, c, d, e, other]);
        (Peers(peers), other)
    }

    /// Interleaves several groups, so that they can be compared with each other too.
    pub fn run_groups<const N: usize>(runner: &mut Runner, groups: [[Job; 5]; N]) -> [Peers; N] {
        let mut outcomes = runner.interleave(groups.as_flattened()).into_iter();
        groups.map(|jobs| Peers(jobs.map(|_| outcomes.next().expect("an outcome for each job"))))
    }

    pub fn of(&self, runtime: Program) -> &Outcome {
        let index = Program::RUNTIMES.iter().position(|&other| other == runtime);
        &self.0[index.expect("the program is a runtime")]
    }

    pub fn gt(&self) -> &Outcome {
        self.of(Program::Gt)
    }

    /// gt's figure over `peer`'s.
    pub fn against(&self, peer: Program, name: &str) -> Option<f64> {
        self.gt().over(self.of(peer), name)
    }

    /// gt's figure over that of the best peer that finished: the highest rate, or else the least.
    pub fn against_best(&self, name: &str, unit: Unit) -> Option<f64> {
        let peers = Program::RUNTIMES.into_iter().filter(|runtime| !runtime.is_gt());
        let ratios = peers.filter_map(|peer| self.against(peer, name));
        ratios.reduce(if unit == Unit::PerSecond { f64::min } else { f64::max })
    }

    /// A row for a [`table`].
    pub fn row(&self, leading: &[&dyn ToString], name: &str, unit: Unit) -> Vec<Cell> {
        let leading = leading.iter().map(|label| Cell::Text(label.to_string()));
        let figures = self.0.iter().map(|outcome| outcome.cell(name, unit));
        leading.chain(figures).chain([Cell::ratio(self.against_best(name, unit))]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::outcome::{Failure, Sample};

    #[test]
    fn the_best_peer_is_the_fastest_that_finished() {
        let ran = |value| Outcome(Ok(vec![Sample::from([("x".to_owned(), value)])]));
        let peers =
            Peers([ran(10.0), ran(40.0), Outcome(Err(Failure::Starved)), ran(20.0), ran(25.0)]);
        assert_eq!(peers.against_best("x", Unit::Nanoseconds), Some(0.5));
        assert_eq!(peers.against_best("x", Unit::PerSecond), Some(0.25));
        assert_eq!(peers.against(Program::Tokio, "x"), None);
    }
}
