//! Client libraries, unmodified, on gt's threads and on `std::thread`.

use std::time::Duration;

use super::scale::TOO_MANY;
use super::unported::{PROGRAMS, row, table};
use crate::bench::job::Job;
use crate::bench::outcome::{Failure, Outcome};
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Count, Nanoseconds, Ratio};
use crate::bench::unit::grouped;
use crate::servers::{self, Server};

const WORKERS: usize = 2;
const LIMIT: Duration = Duration::from_secs(60);
const COLUMNS: [&str; 2] = ["Threads", "Figure"];

/// Runs `workload` against the server at `port`, and adds its rows and the target for OS threads.
/// `std::thread` runs only if `is_compared`, and gt must then use less CPU.
fn measure(
    runner: &mut Runner,
    table: &mut Table,
    (workload, port): (&str, Result<u16, &Failure>),
    threads: usize,
    is_compared: bool,
) -> Outcome {
    let both = match port {
        Ok(port) => runner.compare(PROGRAMS.map(|program| {
            let job =
                Job::new(program, workload, WORKERS).arg("threads", threads).arg("port", port);
            let job = job.runs(if is_compared { 3 } else { 1 }).limit(LIMIT);
            job.skip_if(!is_compared && !program.is_gt(), TOO_MANY)
        })),
        Err(failure) => PROGRAMS.map(|_| Outcome(Err(failure.clone()))),
    };
    let count = grouped(threads);
    table.row(row(&[&count, &"CPU each"], &both, "cpu", Nanoseconds));
    table.row(row(&[&count, &"Time each"], &both, "time", Nanoseconds));
    table.row(row(&[&count, &"Peak OS threads"], &both, "os_threads", Count));
    let [gt, std] = both;
    if is_compared {
        let what = format!("CPU, gt / std::thread, {count}");
        table.target(what, gt.over(&std, "cpu"), Bound::Under(1.0), Ratio);
    }
    let extra = gt.median("os_threads").map(|peak| peak - WORKERS as f64);
    table.target(format!("OS threads beyond workers, {count}"), extra, Bound::AtMost(16.0), Count);
    gt
}

pub fn pool(runner: &mut Runner) -> Table {
    let note = "On two workers, threads queue for an `r2d2` pool of 32 `redis` connections, which \
        opens when the last has arrived. Each then takes a connection four times, for one `INCR`. \
        CPU time is the client process's, and its OS threads, which include `main` and r2d2's \
        three, are counted every 5 ms. The larger crowd runs once.";
    let mut table = table(&COLUMNS, note);
    let server = match servers::find("redis-server") {
        Some(program) => Server::redis(&program).map_err(|why| Failure::Failed(format!("{why:#}"))),
        None => Err(Failure::NotRun("redis-server is not installed")),
    };
    let target = ("pool", server.as_ref().map(|server| server.port));
    let (fewer, more) = runner.pick((500, 2_500), (10_000, 50_000));
    let small = measure(runner, &mut table, target, fewer, true);
    let large = measure(runner, &mut table, target, more, false);
    let what = format!("CPU each, {} / {}", grouped(more), grouped(fewer));
    table.target(what, large.over(&small, "cpu"), Bound::AtMost(3.0), Ratio);
    table
}

pub fn fetch(runner: &mut Runner) -> Table {
    let note = "On two workers, each thread makes one call through a shared `ureq` agent, to a \
        server in another process that answers after a second. Figures are as in `redis_pool`.";
    let mut table = table(&COLUMNS, note);
    let server = runner.serve(&Job::new(Program::Slow, "serve", 1).limit(3 * LIMIT));
    let threads = runner.pick(500, 5_000);
    measure(runner, &mut table, ("fetch", server.as_ref().map(|(_, port)| *port)), threads, true);
    table
}
