//! Far more workers than CPUs.

use std::time::Duration;

use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Fraction, Nanoseconds, Ratio};

pub fn many(runner: &mut Runner) -> Table {
    let note = "gt on the workloads of the tables named, with more workers than this machine has \
        CPUs. CPU time is the whole process's: for each operation or request, and for `sleepers` \
        in all. The monitor's is a part of one core. `http` has 100 connections, and two threads \
        in its load generator. The last row has the eight pollers that 64 CPUs would get, or one for \
        each worker if that is fewer.";
    let columns = ["Workload", "Figure", "2 workers", "64 workers", "256 workers", "64 / 2"];
    let mut table = Table::new(&columns, note);
    let (millis, sleepers) = runner.pick((30, 2_000), (200, 20_000));
    let gt =
        |workload, workers| Job::new(Program::Gt, workload, workers).limit(Duration::from_secs(60));
    let paced = |workload| move |workers| gt(workload, workers).arg("millis", millis);
    let shapes: [(_, _, &dyn Fn(usize) -> Job); 5] = [
        ("fibonacci", "cpu", &paced("fibonacci")),
        ("channel", "cpu", &paced("channel")),
        ("fan_in", "cpu", &paced("fan-in")),
        ("sleepers", "cpu", &|workers| gt("sleepers", workers).arg("threads", sleepers)),
        ("http", "server_cpu", &|workers| {
            gt("serve", workers).load("threads", 2).load("millis", 2 * millis)
        }),
    ];
    for (shape, cpu, job) in shapes {
        let all = runner.compare([job(2), job(64), job(256).runs(3)]);
        let [few, many, _] = &all;
        for (label, name, unit) in [("CPU", cpu, Nanoseconds), ("Monitor", "monitor", Fraction)] {
            // A server's figures come from the load generator, which does not know of a monitor.
            if name == cpu || few.median(name).is_some() {
                let figures = all.iter().map(|outcome| outcome.cell(name, unit));
                let labels = [shape, label].map(Cell::text).into_iter();
                table.row(labels.chain(figures).chain([Cell::ratio(many.over(few, name))]));
            }
        }
        let what = format!("CPU, 64 workers / 2, {shape}");
        table.target(what, many.over(few, cpu), Bound::AtMost(1.5), Ratio);
    }
    let split = |workers| shapes[4].2(workers).setting("GT_POLLERS", "8");
    let all = runner.compare([split(2), split(64), split(256).runs(3)]);
    let figures = all.iter().map(|outcome| outcome.cell("server_cpu", Nanoseconds));
    let labels = ["http, GT_POLLERS=8", "CPU"].map(Cell::text).into_iter();
    table.row(labels.chain(figures).chain([Cell::ratio(all[1].over(&all[0], "server_cpu"))]));
    table
}
