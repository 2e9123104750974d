//! Batch jobs under each policy and on `std::thread`.

use std::time::Duration;

use crate::bench::job::Job;
use crate::bench::machine;
use crate::bench::outcome::Outcome;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::{Unit, grouped};

/// Each policy's name in a table and on the command line. The default is first.
pub const POLICIES: [(&str, &str); 8] = [
    ("Mlfq (default)", "mlfq"),
    ("Mlfq::periodic_boost", "mlfq-periodic-boost"),
    ("Mlfq::batched", "mlfq-batched"),
    ("Mlfq::zoned", "mlfq-zoned"),
    ("RoundRobin", "round-robin"),
    ("Psjf", "psjf"),
    ("LongestFirst", "longest-first"),
    ("StrictPriority", "strict-priority"),
];
/// The two schedulers that the targets rest on get this many runs, and the rest three.
const DUEL_RUNS: usize = 21;
const THREADS: [usize; 4] = [3, 10, 50, 100];

/// The time of the default policy and of `std::thread`, for a number of threads.
struct Duel {
    threads: usize,
    gt: Outcome,
    std: Outcome,
}

fn by_policy(
    runner: &mut Runner,
    workload: &str,
    note: &str,
    counts: &[usize],
    adjust: impl Fn(Job) -> Job,
) -> (Table, Vec<Duel>) {
    let figures = [
        ("Run time", "time", Unit::Nanoseconds),
        ("gt switches", "switches", Unit::Count),
        ("Kernel switches", "kernel_switches", Unit::Count),
        ("Mean turnaround", "turnaround", Unit::Nanoseconds),
        ("Mean response", "response", Unit::Nanoseconds),
    ];
    let headings = figures.map(|(heading, ..)| heading);
    let columns = [&["Threads", "Scheduler"][..], &headings, &["Time / std::thread"]].concat();
    let mut table = Table::new(&columns, format!("{note} Two workers."));
    let mut duels = Vec::new();
    for &threads in counts {
        let job = |program| Job::new(program, workload, 2).arg("threads", threads);
        let mut jobs = vec![adjust(job(Program::Std).runs(DUEL_RUNS))];
        jobs.extend(POLICIES.iter().enumerate().map(|(index, (_, policy))| {
            adjust(job(Program::Gt).arg("policy", policy).runs(if index == 0 {
                DUEL_RUNS
            } else {
                3
            }))
        }));
        let mut outcomes = runner.interleave(&jobs);
        let labels = [Program::Std.label()].into_iter().chain(POLICIES.map(|(label, _)| label));
        for (label, outcome) in labels.zip(&outcomes) {
            let cells = figures.map(|(_, name, unit)| outcome.cell(name, unit));
            let ratio = Cell::ratio(outcome.over(&outcomes[0], "time"));
            table.row(
                [Cell::text(threads), Cell::text(label)].into_iter().chain(cells).chain([ratio]),
            );
        }
        duels.push(Duel { threads, std: outcomes.remove(0), gt: outcomes.remove(0) });
    }
    (table, duels)
}

fn level_with_std((mut table, duels): (Table, Vec<Duel>)) -> Table {
    for Duel { threads, gt, std } in duels {
        let what = format!("gt / std::thread, {threads} threads");
        table.target(what, gt.over(&std, "time"), Bound::AtMost(1.05), Unit::Ratio);
    }
    table
}

pub fn vector_multiply(runner: &mut Runner) -> Table {
    let length = runner.pick(300_000, 3_000_000);
    let note = format!(
        "`r[i] = s[i] = i` for {} elements, strided over the threads; each product is added to \
         one sum under one mutex. `StrictPriority` passes the mutex to a waiter on every unlock, \
         which costs a switch each time; it runs once.",
        grouped(length)
    );
    let adjust = |job: Job| {
        let slow = job.args.iter().any(|arg| arg == "strict-priority");
        if slow { job.runs(1) } else { job }.arg("size", length)
    };
    let (mut table, duels) = by_policy(runner, "vector-multiply", &note, &THREADS, adjust);
    if let Some(Duel { threads, gt, std }) = duels.last() {
        let what = format!("speed-up over std::thread, {threads} threads");
        table.target(what, std.over(gt, "time"), Bound::AtLeast(2.0), Unit::Ratio);
    }
    table
}

pub fn parallel_cal(runner: &mut Runner) -> Table {
    const ROW_BYTES: usize = 400_000;
    // gt's process and std's each hold the array, and a third as much again is left free.
    let fitting = machine::available_memory() / 3 / ROW_BYTES;
    let rows = runner.pick(400, 10_000).min(fitting).max(100);
    let note = format!(
        "{} rows of 100,000 with `a[j][i] = i`; each row's sum of `a[j][i] * i` is added under a \
         mutex. gt's process and `std::thread`'s each fill the array once, for all their runs.",
        grouped(rows)
    );
    let adjust = |job: Job| job.arg("size", rows).resident().limit(Duration::from_secs(90));
    level_with_std(by_policy(runner, "parallel-cal", &note, &THREADS, adjust))
}

pub fn external_cal(runner: &mut Runner) -> Table {
    let note = "Ten files of 1,024 integers, shared out in 160 pieces, read four integers at a time \
        with `std::fs` and summed under a mutex.";
    by_policy(runner, "external-cal", note, &THREADS, |job| job).0
}

pub fn matrix(runner: &mut Runner) -> Table {
    let size = runner.pick(300, 800);
    let note = format!("Two random {size} × {size} matrices, with the product split by columns.");
    let adjust = |job: Job| job.arg("size", size).resident();
    level_with_std(by_policy(runner, "matrix", &note, &[3, 10, 40, 50, 100], adjust))
}
