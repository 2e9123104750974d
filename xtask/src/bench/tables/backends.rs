//! What gt costs where it has no switch of its own, or no green backend.

use super::peers::{WORKERS, with_workers};
use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Nanoseconds, Ratio};

/// A way to run gt, and what it is held against.
struct Contest {
    columns: [&'static str; 3],
    setting: (&'static str, &'static str),
    rival: Program,
    /// Each workload, and whether the bound applies to it.
    workloads: &'static [(&'static str, bool)],
    bound: Bound,
}

impl Contest {
    fn hold(&self, runner: &mut Runner, note: &str) -> Table {
        let mut table = Table::new(&[&["Workload", "Workers"], &self.columns[..]].concat(), note);
        let millis = runner.pick(15, 60);
        for (workload, is_bound) in self.workloads {
            for workers in WORKERS {
                let job =
                    |program| Job::new(program, workload, workers).arg("millis", millis).runs(7);
                let ours = job(Program::Gt).setting(self.setting.0, self.setting.1);
                let [ours, rival] = runner.compare([ours, job(self.rival)]);
                let ratio = ours.over(&rival, "time");
                let times = [ours, rival].map(|outcome| outcome.cell("time", Nanoseconds));
                let labels = [Cell::text(workload), Cell::text(workers)];
                table.row(labels.into_iter().chain(times).chain([Cell::ratio(ratio)]));
                if *is_bound {
                    let what =
                        format!("{}, {workload}, {}", self.columns[2], with_workers(workers));
                    table.target(what, ratio, self.bound, Ratio);
                }
            }
        }
        table
    }
}

pub fn generator(runner: &mut Runner) -> Table {
    let contest = Contest {
        columns: ["generator", "native", "generator / native"],
        setting: ("GT_SWITCH", "generator"),
        rival: Program::Gt,
        workloads: &[("yield", true), ("channel", true), ("spawn", false)],
        bound: Bound::AtMost(1.6),
    };
    let note = "The workloads of the first tables with `GT_SWITCH=generator`, which is the switch \
        that processors other than x86-64 use.";
    contest.hold(runner, note)
}

pub fn os(runner: &mut Runner) -> Table {
    let contest = Contest {
        columns: ["OS backend", "std::thread", "OS backend / std::thread"],
        setting: ("GT_BACKEND", "os"),
        rival: Program::Std,
        workloads: &[("spawn", true), ("channel", true), ("mutex", true), ("contended", true)],
        bound: Bound::AtMost(2.0),
    };
    let note = "The workloads of the first tables with `GT_BACKEND=os`, which is what Windows, macOS \
        and musl get. Here gt, like `std::thread`, is confined to a CPU for each worker.";
    contest.hold(runner, note)
}
