//! gt and its best peer, beside the part of the work that gt cannot avoid.

use super::scale::park_job;
use crate::bench::job::Job;
use crate::bench::outcome::Outcome;
use crate::bench::programs::Program;
use crate::bench::report::{Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::{Unit, grouped};

/// Each with the peer that is best at it on one worker.
const SMALL_WORK: [(&str, &str, Program); 4] = [
    ("Yield", "yield", Program::May),
    ("Spawn and join", "spawn", Program::Tokio),
    ("Channel round trip", "channel", Program::Tokio),
    ("Fibonacci, each spawn", "fibonacci", Program::Tokio),
];

/// `outcomes` are those of gt, of a floor and of `peer`.
fn row(label: &str, outcomes: &[Outcome; 3], peer: Program, figure: &str) -> Vec<Cell> {
    let [gt, floor, other] = outcomes;
    let time = |outcome: &Outcome| outcome.cell(figure, Unit::Nanoseconds);
    let ratios = [gt, floor].map(|outcome| Cell::ratio(outcome.over(other, figure)));
    let cells = [Cell::text(label), time(gt), time(floor), Cell::text(peer.label()), time(other)];
    cells.into_iter().chain(ratios).collect()
}

pub fn floors(runner: &mut Runner) -> Table {
    let note = "Workloads of other tables, on one worker but for starting threads, which has two. \
        The floor has no policy. For each change of thread it takes a lock, reads the clock, takes the \
        next from a queue, and switches the stack and the thread pointer. For each thread that starts it installs a guard \
        and gets two pages. For HTTP it is one loop over `epoll`, and the figure is CPU time for \
        each request. The last column is the best ratio that gt could reach.";
    let columns = ["Work", "gt", "Floor", "Peer", "Its time", "gt / peer", "Floor / peer"];
    let mut table = Table::new(&columns, note);
    let (millis, crowds) = runner.pick((15, [1_000, 2_000]), (60, [100_000, 1_000_000]));
    let loads = Load::both(runner);
    let mut measure = |label: String, peer: Program, figure, job: &dyn Fn(Program) -> Job| {
        let outcomes = runner.compare([Program::Gt, Program::Floor, peer].map(job));
        table.row(row(&label, &outcomes, peer, figure));
    };
    for (label, workload, peer) in SMALL_WORK {
        let job = |program| Job::new(program, workload, 1).arg("millis", millis).runs(9);
        measure(label.to_owned(), peer, "time", &job);
    }
    for (threads, runs) in crowds.into_iter().zip([5, 3]) {
        let job = |program| park_job(program, threads, 0).runs(runs);
        measure(
            format!("Starting each of {} threads", grouped(threads)),
            Program::Go,
            "time",
            &job,
        );
    }
    for load in loads {
        let label = format!("HTTP, {} connections", grouped(load.connections));
        measure(label, Program::Tokio, "server_cpu", &|program| load.on(program).runs(7));
    }
    table
}

pub fn toy(runner: &mut Runner) -> Table {
    let note = "Whole operations on a toy scheduler that uses gt's stacks and switch. It keeps \
        thread-locals and floating-point modes apart, keeps CPU and response times exact, and takes \
        the locks that a second worker would need. It has one queue, and no policy, preemption, \
        stealing, cancellation, panics or tracing. Its handles cannot outlive their spawner, and its \
        channel holds one number. The sleepers have two workers, which share only the stacks' \
        address space; the rest have one. Its sleeps go by the cycle counter, and may be 1% short.";
    let columns = ["Work", "gt", "Toy", "Peer", "Its time", "gt / peer", "Toy / peer"];
    let mut table = Table::new(&columns, note);
    let (millis, threads) = runner.pick((15, 2_000), (60, 20_000));
    let mut compare = |job: &dyn Fn(Program) -> Job, peer| {
        runner.compare([job(Program::Gt), job(Program::Floor).arg("variant", "toy"), job(peer)])
    };
    // Its yield is the floor's.
    for (label, workload, peer) in SMALL_WORK.into_iter().skip(1) {
        let job = |program| Job::new(program, workload, 1).arg("millis", millis).runs(9);
        table.row(row(label, &compare(&job, peer), peer, "time"));
    }
    let job = |program| Job::new(program, "sleepers", 2).arg("threads", threads).runs(21);
    let sleepers = compare(&job, Program::Tokio);
    for (label, figure) in [("Sleepers, elapsed", "time"), ("Sleepers, CPU", "cpu")] {
        table.row(row(label, &sleepers, Program::Tokio, figure));
    }
    table
}

pub fn io_uring(runner: &mut Runner) -> Table {
    let note = "CPU time for each request in the HTTP server of `floors`, which has no scheduler, and \
        in the same on io_uring. That has deferred task work, multishot receives into a ring of \
        buffers, and batched sends that report only failure. The ratio is taken run by run.";
    let mut table = Table::new(&["Connections", "epoll", "io_uring", "io_uring / epoll"], note);
    for load in Load::both(runner) {
        let job = load.on(Program::Floor).runs(11);
        let [epoll, ring] = runner.compare([job.clone(), job.arg("variant", "io_uring")]);
        table.row([
            Cell::text(grouped(load.connections)),
            epoll.cell("server_cpu", Unit::Nanoseconds),
            ring.cell("server_cpu", Unit::Nanoseconds),
            ring.paired(&epoll, "server_cpu").map_or_else(Cell::blank, Cell::Figure),
        ]);
    }
    table
}

/// HTTP requests for a server with one worker.
struct Load {
    connections: usize,
    millis: u64,
}

impl Load {
    fn both(runner: &Runner) -> [Load; 2] {
        let (most, millis) = runner.pick((1_000, 150), (10_000, 800));
        [100, most].map(|connections| Load { connections, millis })
    }

    fn on(&self, server: Program) -> Job {
        let job = Job::new(server, "serve", 1).load("millis", self.millis);
        job.load("connections", self.connections).load("threads", 1)
    }
}
