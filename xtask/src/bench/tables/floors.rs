//! gt and its best peer, beside the part of the work that gt cannot avoid.

use super::scale::park_job;
use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::{Unit, grouped};

pub fn floors(runner: &mut Runner) -> Table {
    let note = "Workloads of other tables, on one worker but for starting threads, which has two. \
        The floor has no scheduler. For each change of thread it takes a lock, reads the clock and \
        switches the stack and the thread pointer. For each thread that starts it installs a guard \
        and touches two pages. For HTTP it is one loop over `epoll`, and the figure is CPU time for \
        each request. The last column is the best ratio that gt could reach.";
    let columns = ["Work", "gt", "Floor", "Peer", "Its time", "gt / peer", "Floor / peer"];
    let mut table = Table::new(&columns, note);
    let (millis, serving) = runner.pick((15, 150), (60, 800));
    let (crowds, most_connections) =
        runner.pick(([1_000, 2_000], 1_000), ([100_000, 1_000_000], 10_000));
    let mut row = |label: String, peer: Program, figure, job: &dyn Fn(Program) -> Job| {
        let [gt, floor, other] = runner.compare([Program::Gt, Program::Floor, peer].map(job));
        let time = [&gt, &floor, &other].map(|outcome| outcome.cell(figure, Unit::Nanoseconds));
        let ratios = [&gt, &floor].map(|outcome| Cell::ratio(outcome.over(&other, figure)));
        let [gt, floor, other] = time;
        let cells = [Cell::text(label), gt, floor, Cell::text(peer.label()), other];
        table.row(cells.into_iter().chain(ratios));
    };
    for (label, workload, peer) in [
        ("Yield", "yield", Program::May),
        ("Spawn and join", "spawn", Program::Tokio),
        ("Channel round trip", "channel", Program::Tokio),
        ("Fibonacci, each spawn", "fibonacci", Program::Tokio),
    ] {
        let job = |program| Job::new(program, workload, 1).arg("millis", millis).runs(9);
        row(label.to_owned(), peer, "time", &job);
    }
    for (threads, runs) in crowds.into_iter().zip([5, 3]) {
        let job = |program| park_job(program, threads, 0).runs(runs);
        row(format!("Starting each of {} threads", grouped(threads)), Program::Go, "time", &job);
    }
    for connections in [100, most_connections] {
        let job = |program| {
            let job = Job::new(program, "serve", 1).runs(7).load("millis", serving);
            job.load("connections", connections).load("threads", 1)
        };
        let label = format!("HTTP, {} connections", grouped(connections));
        row(label, Program::Tokio, "server_cpu", &job);
    }
    table
}
