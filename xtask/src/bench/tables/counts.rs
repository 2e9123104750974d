//! The work in one operation, which depends far less on the processor than its time does.

use std::time::Duration;

use super::internals::HOUR_IN_MICROS;
use crate::bench::counters::{Callgrind, Counter, Perf};
use crate::bench::job::Job;
use crate::bench::outcome::{Failure, Outcome, Sample};
use crate::bench::programs::Program;
use crate::bench::report::{Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::Count;

/// The label, the workload, and the size of its shorter run.
const OPERATIONS: [(&str, &str, u64); 7] = [
    ("Yield", "yield", 10_000),
    ("Spawn and join", "spawn", 10_000),
    ("Channel round trip", "channel", 10_000),
    ("Uncontended mutex", "mutex", 200_000),
    ("Fibonacci spawn", "fibonacci", 1),
    ("Sleep", "sleepers", 5),
    ("HTTP request", "serve", 10_000),
];
/// The columns that the runs under callgrind fill, and the names of their figures.
const EMULATED: [(&str, &str); 4] = [
    ("Instructions", "instructions"),
    ("Clock reads", "clock_reads"),
    ("Locked", "locked"),
    ("gt switches", "switches"),
];
/// Those of the runs at full speed.
const NATIVE: [(&str, &str); 2] =
    [("Kernel switches", "kernel_switches"), ("System calls", "system_calls")];

pub fn operations(runner: &mut Runner) -> Table {
    let note = "What the whole process does for each operation, with one worker: the difference \
        between a longer run and a shorter one, so that starting and ending cancel out. The sleeps \
        are those of 1,000 threads, and the requests come over 100 connections. callgrind counts \
        the instructions in user space, the clock reads (`rdtsc` and `clock_gettime`) and the \
        locked operations, with a quantum of an hour for gt. The last two columns are from runs \
        at full speed under `perf stat`.";
    let counts = EMULATED.iter().chain(&NATIVE).map(|(column, _)| *column);
    let columns: Vec<_> = ["Operation", "Runtime"].into_iter().chain(counts).collect();
    let mut table = Table::new(&columns, note);
    let programs = runner.pick(&[Program::Gt][..], &[Program::Gt, Program::May, Program::Tokio]);
    let (longer, mut callgrind) = (runner.pick(2, 5), Callgrind::default());
    let (no_callgrind, no_perf) = (Callgrind::missing(), Perf::missing());
    for (label, workload, size) in OPERATIONS {
        for &program in programs {
            let jobs = [size, longer * size].map(|size| job(program, workload, size));
            // The peers take no notice of the quantum.
            let unhurried = jobs.clone().map(|job| job.arg("quantum-micros", HOUR_IN_MICROS));
            // valgrind takes over a minute to map may's thousands of stacks.
            let is_slow = program == Program::May && workload == "fibonacci";
            let excuse = no_callgrind.or(is_slow.then_some("too slow"));
            let emulated = each(runner, &unhurried, &mut callgrind, excuse);
            let native = each(runner, &jobs, &mut Perf, no_perf);
            let labels = [label, program.label()].map(Cell::text).into_iter();
            let emulated = EMULATED.map(|(_, name)| emulated.cell(name, Count));
            table.row(
                labels.chain(emulated).chain(NATIVE.map(|(_, name)| native.cell(name, Count))),
            );
        }
    }
    table
}

fn job(program: Program, workload: &str, size: u64) -> Job {
    let job = Job::new(program, workload, 1).runs(1).limit(Duration::from_secs(60));
    match workload {
        "sleepers" => job.arg("threads", 1000).arg("size", size),
        "serve" => job.load("requests", size),
        _ => job.arg("rounds", size),
    }
}

fn each(
    runner: &mut Runner,
    [short, long]: &[Job; 2],
    counter: &mut dyn Counter,
    excuse: Option<&'static str>,
) -> Outcome {
    if let Some(why) = excuse {
        return Outcome(Err(Failure::NotRun(why)));
    }
    let short = runner.count(short, counter);
    Outcome(short.and_then(|short| Ok(vec![growth(&short, &runner.count(long, counter)?)])))
}

/// What each further operation adds to each figure, to two decimals. Less than none is noise.
fn growth(short: &Sample, long: &Sample) -> Sample {
    let added = |name: &str| Some(long.get(name)? - short.get(name)?);
    let each = |name: &String| {
        let each = added(name)? / added("ops").filter(|&ops| ops > 0.0)?;
        Some((name.clone(), if each > 0.0 { (100.0 * each).round() / 100.0 } else { 0.0 }))
    };
    long.keys().filter_map(each).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cost_of_starting_cancels_out() {
        let run = |ops, locked| Sample::from([("ops".into(), ops), ("locked".into(), locked)]);
        assert_eq!(growth(&run(100.0, 5250.0), &run(500.0, 6250.0))["locked"], 2.5);
        assert_eq!(growth(&run(100.0, 9.0), &run(500.0, 7.0))["locked"], 0.0);
        assert!(growth(&run(100.0, 9.0), &run(100.0, 12.0)).is_empty());
    }
}
