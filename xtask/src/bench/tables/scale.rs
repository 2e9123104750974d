//! Time and memory with very many threads.

use std::time::Duration;

use super::peers::{self, Peers, WORKERS, with_workers};
use crate::bench::job::Job;
use crate::bench::machine;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::{Unit, grouped};

const KIB: f64 = 1024.0;
const MIB: f64 = 1024.0 * KIB;
/// OS threads are not run up to the system's limit, where other programs would fail too.
pub const TOO_MANY: &str = "too many threads";
pub const TOO_BIG: &str = "too little memory";

/// The most memory that a waiting thread takes on any runtime, page tables included, with a margin.
const BYTES_EACH: usize = 12 << 10;

/// Starts `threads` threads that wait, and measures again `settle` ms after they have exited.
pub fn park_job(program: Program, threads: usize, settle: u64) -> Job {
    let job = Job::new(program, "park", 2).arg("threads", threads).arg("millis", settle);
    job.on_warm_memory(threads * BYTES_EACH)
        .limit(Duration::from_secs(120))
        .skip_if(program == Program::Std && threads > 10_000, TOO_MANY)
        .skip_if(machine::available_memory() < threads * BYTES_EACH, TOO_BIG)
}

pub fn fork_join(runner: &mut Runner) -> Table {
    let (n, threads) = runner.pick((24, "150,048"), (30, "2,692,536"));
    let note = format!(
        "Fibonacci of {n} with two spawns a call, {threads} threads, once in a new process. The \
         peers run once each."
    );
    let mut table = peers::table(&["Workers", "Figure"], note);
    let cramped = runner.pick(false, machine::available_memory() < 6 << 30);
    let jobs = WORKERS.map(|workers| {
        Program::RUNTIMES.map(|program| {
            let job = Job::new(program, "fibonacci", workers).arg("size", n).arg("millis", 0);
            job.runs(if program.is_gt() { 5 } else { 1 })
                .skip_if(program == Program::Std, TOO_MANY)
                .skip_if(cramped && !program.is_gt(), TOO_BIG)
        })
    });
    let [one, two] = Peers::run_groups(runner, jobs);
    for (workers, peers) in WORKERS.into_iter().zip([&one, &two]) {
        table.row(peers.row(&[&workers, &"Time a spawn"], "time", Unit::Nanoseconds));
        table.row(peers.row(&[&workers, &"Peak resident"], "peak", Unit::Bytes));
        let what = format!("peak resident, {}", with_workers(workers));
        table.target(what, peers.gt().median("peak"), Bound::Under(64.0 * MIB), Unit::Bytes);
    }
    let speed_up = one.gt().over(two.gt(), "time");
    table.target("speed-up from a second worker", speed_up, Bound::AtLeast(1.6), Unit::Ratio);
    table
}

pub fn park(runner: &mut Runner) -> Table {
    let settle = runner.pick(0, 3000);
    let note = format!(
        "Threads are spawned on two workers and all wait, and are then released and joined; one \
         run each, but three for gt and Go from 100,000 on. Before each run, 12 KiB a thread is \
         touched and freed. Time runs until the last has started. \
         \"After\" is the whole process, {} s after the last has exited. Page tables are kernel \
         memory, which resident figures leave out. may makes its first 1,000 stacks before the \
         count starts.",
        settle / 1000
    );
    let mut table = peers::table(&["Threads", "Figure"], note);
    let mut gt_costs = Vec::new();
    for &threads in runner.pick(&[1_000, 20_000][..], &[10_000, 100_000, 1_000_000]) {
        let peers = Peers::run(runner, |program| {
            let is_close = threads > 10_000 && matches!(program, Program::Gt | Program::Go);
            park_job(program, threads, settle).runs(if is_close { 3 } else { 1 })
        });
        let count = grouped(threads);
        for (label, name, unit) in [
            ("Time each", "time", Unit::Nanoseconds),
            ("Resident each", "resident_each", Unit::Bytes),
            ("Page tables each", "page_tables_each", Unit::Bytes),
            ("Resident after", "resident_after", Unit::Bytes),
        ] {
            table.row(peers.row(&[&count, &label], name, unit));
        }
        if threads > 10_000 {
            let (what, each) =
                (format!("resident each, {count}"), peers.gt().median("resident_each"));
            table.target(what, each, Bound::AtMost(10.0 * KIB), Unit::Bytes);
            let (what, ratio) =
                (format!("time each, gt / Go, {count}"), peers.against(Program::Go, "time"));
            table.target(what, ratio, Bound::AtMost(2.0), Unit::Ratio);
        }
        if threads == 1_000_000 {
            let ratio = peers.against(Program::Tokio, "resident_after");
            let what = format!("resident after, gt / tokio, {count}");
            table.target(what, ratio, Bound::Under(1.0), Unit::Ratio);
        }
        gt_costs.push((count, peers));
    }
    if let [_, (fewer, small), (more, large)] = &gt_costs[..] {
        for (label, name) in [("time", "time"), ("resident", "resident_each")] {
            let what = format!("linear growth: {label} each, {more} / {fewer}");
            table.target(what, large.gt().over(small.gt(), name), Bound::AtMost(1.5), Unit::Ratio);
        }
    }
    table
}

pub fn sleepers(runner: &mut Runner) -> Table {
    let threads = runner.pick(2_000, 20_000);
    let note = format!(
        "{} threads are spawned in a new process, each sleep 1 ms ten times, and are joined. Both \
         figures run from the first spawn to the last join. tokio rounds each sleep up to its next \
         millisecond. `std::thread` runs once.",
        grouped(threads)
    );
    let mut table = peers::table(&["Workers", "Figure"], note);
    for workers in WORKERS {
        let peers = Peers::run(runner, |program| {
            let runs = match program {
                Program::Gt | Program::Tokio => 11,
                Program::Std => 1,
                _ => 3,
            };
            Job::new(program, "sleepers", workers).arg("threads", threads).runs(runs)
        });
        for (label, name) in [("Elapsed", "time"), ("CPU", "cpu")] {
            table.row(peers.row(&[&workers, &label], name, Unit::Nanoseconds));
            if workers == 2 {
                let what = format!("{label}, gt / tokio, {}", with_workers(workers));
                let ratio = peers.against(Program::Tokio, name);
                table.target(what, ratio, Bound::AtMost(0.9), Unit::Ratio);
            }
        }
    }
    table
}

pub fn churn(runner: &mut Runner) -> Table {
    let note = "Threads are spawned and joined one after another. Each fills a `thread_local!` that \
        has a destructor and calls `std::thread::current()`. Growth is that of resident memory \
        from the end of the first tenth to the end.";
    let mut table = Table::new(&["Threads", "Workers", "Time each", "Resident", "Growth"], note);
    let threads = runner.pick(200_000, 10_000_000);
    let job = Job::new(Program::Gt, "churn", 2).arg("threads", threads);
    let [gt] = runner.compare([job.runs(1).limit(Duration::from_secs(120))]);
    table.row([
        Cell::text(grouped(threads)),
        Cell::text(2),
        gt.cell("time", Unit::Nanoseconds),
        gt.cell("resident", Unit::Bytes),
        gt.cell("growth", Unit::Bytes),
    ]);
    table.target("growth of resident memory", gt.median("growth"), Bound::Under(MIB), Unit::Bytes);
    table
}
