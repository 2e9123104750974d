//! How a choice of schedule, batch size or lock shows in a program.

use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Count, Nanoseconds, Ratio};
use crate::bench::unit::grouped;

pub fn schedules(runner: &mut Runner) -> Table {
    let note = "`parallel_for` over 1,000 iterations of equal computation on two workers, and the \
        same with a first iteration that also sleeps 10 ms.";
    let mut table = Table::new(&["Schedule", "Even", "One sleeps"], note);
    for (label, variant) in [
        ("Static(500)", "blocks"),
        ("Static(1)", "static"),
        ("Dynamic(1)", "dynamic"),
        ("Guided(1)", "guided"),
    ] {
        let job = |workload| Job::new(Program::Gt, workload, 2).arg("variant", variant);
        let [even, uneven] = runner.compare(["even-loop", "uneven-loop"].map(job));
        table.row([
            Cell::text(label),
            even.cell("time", Nanoseconds),
            uneven.cell("time", Nanoseconds),
        ]);
    }
    table
}

pub fn long_short(runner: &mut Runner) -> Table {
    const BATCHES: [&str; 5] = ["7,4,3,2", "14,10,6,2", "28,20,12,4", "38,17,7,2", "50,9,3,2"];
    let steps = runner.pick(1_000_000, 8_000_000);
    let note = format!(
        "Every other thread runs a loop of {} steps, and the rest end at once. `std::thread` \
         against `Mlfq::batched()` with each set of batch sizes, on two workers.",
        grouped(steps)
    );
    let columns = [
        "Threads",
        "Scheduler",
        "Run time",
        "gt switches",
        "Turnaround, long",
        "Turnaround, short",
    ];
    let mut table = Table::new(&columns, note);
    for threads in [6, 16, 30, 50, 72, 100] {
        let job = |program| {
            Job::new(program, "long-short", 2).arg("threads", threads).arg("size", steps).runs(3)
        };
        let batched = |sizes| job(Program::Gt).arg("policy", "mlfq-batched").arg("batches", sizes);
        let jobs: Vec<_> = [job(Program::Std)].into_iter().chain(BATCHES.map(batched)).collect();
        let labels = BATCHES.map(|sizes| format!("{{{sizes}}}"));
        let labels = [Program::Std.label().to_owned()].into_iter().chain(labels);
        for (label, outcome) in labels.zip(runner.interleave(&jobs)) {
            table.row([
                Cell::text(threads),
                Cell::text(label),
                outcome.cell("time", Nanoseconds),
                outcome.cell("switches", Count),
                outcome.cell("long_turnaround", Nanoseconds),
                outcome.cell("short_turnaround", Nanoseconds),
            ]);
        }
    }
    table
}

pub fn add_subtract(runner: &mut Runner) -> Table {
    const THREADS: [usize; 6] = [5, 10, 25, 50, 75, 100];
    let times = runner.pick(20_000, 100_000);
    let note = format!(
        "Each thread adds 5 or subtracts 3, {} times, under one mutex, on two workers; run time \
         over the number of threads.",
        grouped(times)
    );
    let mut table = Table::new(&["Threads", "gt", "std::thread", "gt / std::thread"], note);
    let jobs = THREADS.map(|threads| {
        [(Program::Gt, 7), (Program::Std, 3)].map(|(program, runs)| {
            Job::new(program, "add-subtract", 2)
                .arg("threads", threads)
                .arg("size", times)
                .runs(runs)
        })
    });
    let outcomes = runner.interleave(jobs.as_flattened());
    let (pairs, _) = outcomes.as_chunks();
    for (threads, [gt, std]) in THREADS.into_iter().zip(pairs) {
        let [gt_time, std_time] = [gt, std].map(|outcome| outcome.cell("time_each", Nanoseconds));
        table.row([Cell::text(threads), gt_time, std_time, Cell::ratio(gt.over(std, "time_each"))]);
    }
    let each: Option<Vec<_>> = pairs.iter().map(|[gt, _]| gt.median("time_each")).collect();
    let range = each.map(|each| {
        each.iter().copied().fold(0.0, f64::max) / each.iter().copied().fold(f64::MAX, f64::min)
    });
    table.target("time per thread, most / least", range, Bound::AtMost(1.1), Ratio);
    table
}

pub fn inversion(runner: &mut Runner) -> Table {
    let note = "Under `StrictPriority` on one worker, a high thread wants a lock that a low thread \
        holds for a short computation, while a middle thread has twenty times as much to do.";
    let mut table = Table::new(&["Lock", "The high thread waits", "The low thread computes"], note);
    let job = |variant| {
        Job::new(Program::Gt, "inversion", 1)
            .arg("policy", "strict-priority")
            .arg("variant", variant)
    };
    let outcomes = runner.compare(["mutex", "semaphore"].map(job));
    let labels = ["Mutex, which donates", "Semaphore of one, which does not"];
    for (label, outcome) in labels.into_iter().zip(outcomes) {
        let [waited, held] = ["waited", "computed"].map(|name| outcome.cell(name, Nanoseconds));
        table.row([Cell::text(label), waited, held]);
    }
    table
}
