//! Throughput of a server, and latency beside threads that never yield.

use std::time::Duration;

use super::peers::{self, Peers, WORKERS, with_workers};
use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::{Unit, grouped};

const SPINNERS: usize = 4;

pub fn throughput(runner: &mut Runner) -> Table {
    let note = "A thread or task for each connection answers a fixed `GET`. Each connection sends \
        its next request when it has the last response, and every response is compared byte for \
        byte. The load generator has as many threads as the server has workers and shares its \
        CPUs, so it can be the limit: the server's CPU time for each request shows what it hides. \
        The busiest tenth of the connections get 10% of the responses from a server that is fair.";
    let mut table = peers::table(&["Connections", "Workers", "Figure"], note);
    let millis = runner.pick(150, 800);
    for connections in [100, runner.pick(1_000, 10_000)] {
        for workers in WORKERS {
            let peers = Peers::run(runner, |program| {
                // `std::thread` is far from the best, and slow to open its connections.
                let runs = if program == Program::Std { 3 } else { 11 };
                let job = Job::new(program, "serve", workers).runs(runs).load("millis", millis);
                job.load("connections", connections).load("threads", workers)
            });
            let count = grouped(connections);
            table.row(peers.row(&[&count, &workers, &"Requests"], "rate", Unit::PerSecond));
            table.row(peers.row(&[&count, &workers, &"CPU each"], "server_cpu", Unit::Nanoseconds));
            let fairness: [&dyn ToString; 3] = [&count, &workers, &"Busiest tenth"];
            table.row(peers.row(&fairness, "busiest_tenth", Unit::Fraction));
            table.row(peers.row(&[&count, &workers, &"Errors"], "errors", Unit::Count));

            let case = format!("{count} connections, {}", with_workers(workers));
            let ratio = peers.against_best("rate", Unit::PerSecond);
            let what = format!("requests, gt / best peer, {case}");
            table.target(what, ratio, Bound::AtLeast(1.0), Unit::Ratio);
            let ratio = peers.against_best("server_cpu", Unit::Nanoseconds);
            let what = format!("CPU each, gt / best peer, {case}");
            table.target(what, ratio, Bound::AtMost(0.95), Unit::Ratio);
            let errors = match peers.gt().cell("errors", Unit::Count) {
                Cell::Figure(figure) => Some(figure.runs.iter().sum()),
                _ => None,
            };
            table.target(
                format!("errors in all runs, {case}"),
                errors,
                Bound::AtMost(0.0),
                Unit::Count,
            );
        }
    }
    table
}

pub fn memory(runner: &mut Runner) -> Table {
    let (connections, millis) = runner.pick((1_000, 50), (10_000, 300));
    let note = format!(
        "What the servers of `http` grow by, on two workers, for each of {} connections that have \
         been kept busy for {millis} ms. Go's server is also shown on `net/http`, which has larger \
         buffers and does more than the others. The kernel's memory for sockets, and for OS \
         threads, is left out. may makes its first 1,000 stacks before the count starts.",
        grouped(connections)
    );
    let mut table = peers::table(&["Figure"], note);
    table.columns.extend(["Go net/http", "gt / net/http"].map(String::from));
    let job = |program| {
        let job = Job::new(program, "serve", 2).runs(if program == Program::Std { 1 } else { 3 });
        job.load("connections", connections).load("millis", millis)
    };
    let net_http = job(Program::Go).arg("variant", "net-http");
    let (peers, net_http) = Peers::run_beside(runner, job, net_http);
    for (label, name, unit) in [
        ("Resident each", "resident_each", Unit::Bytes),
        ("Page tables each", "page_tables_each", Unit::Bytes),
        ("Errors", "errors", Unit::Count),
    ] {
        let beside = [net_http.cell(name, unit), Cell::ratio(peers.gt().over(&net_http, name))];
        table.row(peers.row(&[&label], name, unit).into_iter().chain(beside));
    }
    table
}

/// An OS thread with the monitor's settings sleeps on an idle machine.
fn floor(millis: u64) -> Job {
    Job::new(Program::Std, "lateness", 1).arg("variant", "precise").arg("millis", millis)
}

/// Rows of p50 and p99 for `job` beside spinning threads, with targets for their ratio to a peer's.
fn beside_spinners(
    runner: &mut Runner,
    note: &str,
    job: impl Fn(Program, usize, u64) -> Job,
    targets: &[(&str, Program, f64)],
) -> Table {
    let note = format!("{note} The job of `sleep_floor` takes turns with these runs.");
    let mut table = peers::table(&["Workers", "Percentile"], note);
    table.columns.extend(["sleep_floor", "gt / sleep_floor"].map(String::from));
    let millis = runner.pick(250, 1500);
    for workers in WORKERS {
        let crowded = |program| {
            // Only the runtimes that cannot preempt are expected to use up the limit.
            let cooperative = matches!(program, Program::May | Program::Tokio);
            let grace = if cooperative { millis.max(1000) } else { 8000 };
            let job = job(program, workers, millis).beside_spinners(SPINNERS).runs(3);
            job.limit(Duration::from_millis(millis + grace))
        };
        let (peers, floor) = Peers::run_beside(runner, crowded, floor(millis).runs(3));
        for percentile in ["p50", "p99"] {
            let row = peers.row(&[&workers, &percentile], percentile, Unit::Nanoseconds);
            let ratio = Cell::ratio(peers.gt().over(&floor, percentile));
            table.row(row.into_iter().chain([floor.cell(percentile, Unit::Nanoseconds), ratio]));
        }
        for &(percentile, peer, bound) in targets {
            let what = format!("{percentile}, gt / {}, {}", peer.label(), with_workers(workers));
            table.target(what, peers.against(peer, percentile), Bound::Under(bound), Unit::Ratio);
        }
    }
    table
}

pub fn lateness(runner: &mut Runner) -> Table {
    let note = "How late a 1 ms sleep ends, beside four threads a worker that spin without calling \
        anything. may and tokio do not preempt, so their users must move such work to other \
        threads. may's sleeper is not held up, because may resumes it on its timer thread rather \
        than on a worker.";
    let job =
        |program, workers, millis| Job::new(program, "lateness", workers).arg("millis", millis);
    beside_spinners(runner, note, job, &[("p50", Program::Go, 0.01), ("p99", Program::Std, 0.5)])
}

pub fn sleep_floor(runner: &mut Runner) -> Table {
    let note = "How late the kernel wakes an OS thread that has the settings of gt's monitor (no \
        timer slack, and a short slice) when nothing else runs.";
    let mut table = Table::new(&["p50", "p99"], note);
    let [alone] = runner.compare([floor(runner.pick(250, 1500))]);
    table.row(["p50", "p99"].map(|percentile| alone.cell(percentile, Unit::Nanoseconds)));
    table
}

pub fn latency(runner: &mut Runner) -> Table {
    let note = "The same server beside four spinning threads a worker, at 1,000 requests a second \
        over 100 connections. Requests fall due on a fixed schedule and latency runs from the due \
        time, so there is no coordinated omission. It includes any time for which the load \
        generator itself waits for a CPU, which it does when the server's workers fill them all.";
    let job = |program, workers, millis| {
        Job::new(program, "serve", workers).load("rate", 1000).load("millis", millis)
    };
    beside_spinners(runner, note, job, &[("p99", Program::Go, 0.1)])
}
