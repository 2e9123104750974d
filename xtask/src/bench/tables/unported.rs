//! Code that waits in std, on gt's threads and on `std::thread`.

use std::time::Duration;

use super::peers::{WORKERS, with_workers};
use super::scale::{TOO_BIG, TOO_MANY};
use crate::bench::job::Job;
use crate::bench::machine;
use crate::bench::outcome::Outcome;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{self, Count, Nanoseconds, PerSecond, Ratio};
use crate::bench::unit::grouped;

/// The same code, in a program with gt and in one without.
pub const PROGRAMS: [Program; 2] = [Program::UnportedGt, Program::UnportedStd];

/// A table with the `leading` columns, one for each of [`PROGRAMS`], and their ratio.
pub fn table(leading: &[&str], note: impl Into<String>) -> Table {
    Table::new(&[leading, &PROGRAMS.map(Program::label), &["std::thread / gt"]].concat(), note)
}

/// A row for a [`table`].
pub fn row(
    leading: &[&dyn ToString],
    [gt, std]: &[Outcome; 2],
    name: &str,
    unit: Unit,
) -> Vec<Cell> {
    let figures = [gt.cell(name, unit), std.cell(name, unit), Cell::ratio(std.over(gt, name))];
    leading.iter().map(|label| Cell::Text(label.to_string())).chain(figures).collect()
}

/// Adds the target that gt's figure `name` is `times` smaller.
fn aim(table: &mut Table, case: &str, [gt, std]: &[Outcome; 2], name: &str, times: f64) {
    let what = format!("std::thread / gt, {case}");
    table.target(what, std.over(gt, name), Bound::AtLeast(times), Ratio);
}

pub fn round_trips(runner: &mut Runner) -> Table {
    let note = "Two threads pass a number there and back over `std::sync::mpsc`, or take turns \
        under `std::sync::Condvar`. The whole process's CPU time, for each round trip.";
    let mut table = table(&["Through", "Workers"], note);
    let millis = runner.pick(15, 60);
    for (label, workload) in [("mpsc", "channel"), ("Condvar", "condvar")] {
        for workers in WORKERS {
            let job = |program| Job::new(program, workload, workers).arg("millis", millis);
            let both = runner.compare(PROGRAMS.map(job));
            table.row(row(&[&label, &workers], &both, "cpu", Nanoseconds));
            aim(&mut table, &format!("{label}, {}", with_workers(workers)), &both, "cpu", 20.0);
        }
    }
    table
}

pub fn waits(runner: &mut Runner) -> Table {
    let sizes = runner.pick([(1_000, 200), (20_000, 500)], [(10_000, 1000), (1_000_000, 12_000)]);
    let note = "Threads are spawned on two workers, wait once in `std::thread::sleep` or at one \
        `std::sync::Barrier`, and are joined. CPU time is the whole process's, from the first \
        spawn to the last join. The sleep is meant to outlast the spawning, and \"At once\" shows \
        whether it did. The larger crowd runs once.";
    let mut table = table(&["Wait", "Threads", "Figure"], note);
    for wait in ["sleep", "barrier"] {
        for (threads, millis) in sizes {
            let (count, is_large) = (grouped(threads), threads > 10_000);
            let cramped = machine::available_memory() < threads * 14 * 1024;
            let both = runner.compare(PROGRAMS.map(|program| {
                let job = Job::new(program, wait, 2).arg("threads", threads).arg("millis", millis);
                job.runs(if is_large { 1 } else { 3 })
                    .limit(Duration::from_secs(120))
                    .skip_if(is_large && !program.is_gt(), TOO_MANY)
                    .skip_if(cramped, TOO_BIG)
            }));
            table.row(row(&[&wait, &count, &"CPU each"], &both, "cpu", Nanoseconds));
            table.row(row(&[&wait, &count, &"At once"], &both, "at_once", Count));
            if is_large {
                let (what, all) = (format!("threads that finish, {wait}"), threads as f64);
                table.target(what, both[0].median("ops"), Bound::AtLeast(all), Count);
            } else {
                aim(&mut table, &format!("CPU, {wait}, {count}"), &both, "cpu", 5.0);
            }
        }
    }
    table
}

pub fn http(runner: &mut Runner) -> Table {
    let (connections, millis) = runner.pick((1_000, 150), (10_000, 800));
    let note = format!(
        "The server and the load of `http`, with {} connections. The first column is that server \
         with `std::net`'s sockets on gt's threads.",
        grouped(connections)
    );
    let columns = ["Workers", "Figure", "std::net", "gt::net", "std::thread", "std::net / gt::net"];
    let mut table = Table::new(&columns, note);
    for workers in WORKERS {
        let programs = [(Program::UnportedGt, 5), (Program::Gt, 5), (Program::UnportedStd, 3)];
        let all = runner.compare(programs.map(|(program, runs)| {
            let job = Job::new(program, "serve", workers).runs(runs).load("millis", millis);
            job.load("connections", connections).load("threads", workers)
        }));
        for (label, name, unit) in [
            ("Requests", "rate", PerSecond),
            ("CPU each", "server_cpu", Nanoseconds),
            ("Errors", "errors", Count),
        ] {
            let leading = [Cell::text(workers), Cell::text(label)].into_iter();
            let figures = all.iter().map(|outcome| outcome.cell(name, unit));
            table.row(leading.chain(figures).chain([Cell::ratio(all[0].over(&all[1], name))]));
        }
        let what = format!("requests, std::net / gt::net, {}", with_workers(workers));
        table.target(what, all[0].over(&all[1], "rate"), Bound::AtLeast(0.9), Ratio);
    }
    table
}

pub fn spawn(runner: &mut Runner) -> Table {
    let note = "A thread calls `std::thread::spawn` and joins the result, one at a time. gt has \
        `adopt_threads(true)`, so the new thread is green, with std's 2 MiB stack.";
    let mut table = table(&["Workers"], note);
    let millis = runner.pick(15, 60);
    for workers in WORKERS {
        let job = |program| Job::new(program, "spawn", workers).arg("millis", millis);
        let both = runner.compare(PROGRAMS.map(job));
        table.row(row(&[&workers], &both, "time", Nanoseconds));
        aim(&mut table, &with_workers(workers), &both, "time", 30.0);
    }
    table
}

pub fn crowd(runner: &mut Runner) -> Table {
    let (threads, millis) = runner.pick((500, 300), (5_000, 3000));
    let note = format!(
        "An OS thread holds stdout's lock and spawns {} threads that want it, on two workers. The \
         figure is the longest that another thread's 5 ms sleep takes in {millis} ms. With \
         interception off, each of the crowd costs a hand-off.",
        grouped(threads)
    );
    let columns = ["Interception", "gt", "std::thread", "gt / std::thread", "Hand-offs"];
    let mut table = Table::new(&columns, note);
    let [gt, std] = PROGRAMS.map(|program| {
        Job::new(program, "crowd", 2).arg("threads", threads).arg("millis", millis).runs(3)
    });
    let [on, off, std] = runner.compare([gt.clone(), gt.unintercepted(), std]);
    for (label, gt) in [("on", on), ("off", off)] {
        let ratio = gt.over(&std, "worst");
        let [ours, theirs] = [&gt, &std].map(|outcome| outcome.cell("worst", Nanoseconds));
        table.row([
            Cell::text(label),
            ours,
            theirs,
            Cell::ratio(ratio),
            gt.cell("hand_offs", Count),
        ]);
        let what = format!("gt / std::thread, interception {label}");
        table.target(what, ratio, Bound::AtMost(2.0), Ratio);
    }
    table
}
