//! The cost of one operation, on every runtime.

use super::peers::{self, Peers, WORKERS, with_workers};
use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit;

/// What gt's time is held against.
enum Rival {
    Peer(Program),
    /// That peer, but only with two workers.
    InParallel(Program),
    Best,
}

/// How long the trial that counts lasts.
#[derive(Clone, Copy)]
enum Trial {
    Brief,
    /// Until each of many threads has been preempted and demoted, which changes how they take turns.
    Settled,
}

fn per_operation(
    runner: &mut Runner,
    note: &str,
    trial: Trial,
    job: impl Fn(Program, usize) -> Job,
    targets: &[(Rival, Bound)],
) -> Table {
    let mut table = peers::table(&["Workers"], note);
    let millis = match trial {
        Trial::Brief => runner.pick(15, 60),
        Trial::Settled => runner.pick(15, 500),
    };
    for workers in WORKERS {
        let peers = Peers::run(runner, |program| job(program, workers).arg("millis", millis));
        table.row(peers.row(&[&workers], "time", Unit::Nanoseconds));
        for (rival, bound) in targets {
            let (name, ratio) = match *rival {
                Rival::InParallel(_) if workers == 1 => continue,
                Rival::Peer(peer) | Rival::InParallel(peer) => {
                    (peer.label(), peers.against(peer, "time"))
                }
                Rival::Best => ("best peer", peers.against_best("time", Unit::Nanoseconds)),
            };
            let what = format!("gt / {name}, {}", with_workers(workers));
            table.target(what, ratio, *bound, Unit::Ratio);
        }
        // A yield that comes straight back is cheaper, so the time is fair only if few do.
        if let share @ Some(_) = peers.gt().median("switched") {
            let what = format!("gt's yields that switch, {}", with_workers(workers));
            table.target(what, share, Bound::AtLeast(0.95), Unit::Fraction);
        }
    }
    table
}

fn plain(workload: &str) -> impl Fn(Program, usize) -> Job {
    move |program, workers| Job::new(program, workload, workers)
}

/// For a target that is within the noise of a few runs. `std::thread` is far from it.
fn closely(workload: &str) -> impl Fn(Program, usize) -> Job {
    move |program, workers| {
        Job::new(program, workload, workers).runs(if program == Program::Std { 5 } else { 21 })
    }
}

pub fn yields(runner: &mut Runner) -> Table {
    let note = "Two threads yield in a loop; elapsed time over all their yields. With two workers, \
        a runtime may give each thread its own, and a yield then finds nothing to switch to.";
    per_operation(
        runner,
        note,
        Trial::Brief,
        closely("yield"),
        &[(Rival::Best, Bound::AtMost(0.85))],
    )
}

pub fn spawn(runner: &mut Runner) -> Table {
    let note = "A thread of the runtime spawns a thread that returns a number, and joins it.";
    per_operation(
        runner,
        note,
        Trial::Brief,
        closely("spawn"),
        &[(Rival::Best, Bound::AtMost(0.5))],
    )
}

pub fn channel(runner: &mut Runner) -> Table {
    let note = "Two threads pass a number there and back, over unbounded `mpsc` channels in Rust \
        and unbuffered channels in Go.";
    per_operation(
        runner,
        note,
        Trial::Brief,
        closely("channel"),
        &[(Rival::Best, Bound::AtMost(0.7))],
    )
}

pub fn fibonacci(runner: &mut Runner) -> Table {
    let note = "Fibonacci of 20 with two spawns a call: 21,890 threads. `std::thread` computes \
        Fibonacci of 15, to stay within the system's limits on threads.";
    let job = |program, workers| {
        let n = if program == Program::Std { 15 } else { 20 };
        closely("fibonacci")(program, workers).arg("size", n)
    };
    per_operation(runner, note, Trial::Brief, job, &[(Rival::Best, Bound::AtMost(0.45))])
}

pub fn uncontended(runner: &mut Runner) -> Table {
    let note = "One thread locks, increments and unlocks. Each runtime uses its own mutex. tokio's \
        users often take `std`'s instead, when they do not hold it across an `await`.";
    per_operation(
        runner,
        note,
        Trial::Brief,
        plain("mutex"),
        &[(Rival::Peer(Program::Std), Bound::AtMost(1.2))],
    )
}

pub fn contended(runner: &mut Runner) -> Table {
    let note = "100 threads queue on one mutex, and then each increments a counter under it in a \
        loop; elapsed time over all increments. may's and tokio's mutexes pass to the next waiter \
        on every unlock, which is fairer and slower than letting a running thread take it again.";
    let job = |program, workers| Job::new(program, "contended", workers).arg("threads", 100);
    per_operation(runner, note, Trial::Brief, job, &[(Rival::Best, Bound::Under(1.0))])
}

pub fn read_mostly(runner: &mut Runner) -> Table {
    let note = "100 threads queue on one `RwLock`, or Go's `RWMutex`, and then each takes it in a \
        loop, once in 100 times to write; elapsed time over all their turns.";
    let target = (Rival::InParallel(Program::Tokio), Bound::AtMost(0.6));
    per_operation(runner, note, Trial::Settled, plain("rwlock"), &[target])
}

pub fn fan_in(runner: &mut Runner) -> Table {
    let note = "100 threads send numbers into a channel that holds 64, and one receives them; \
        elapsed time for each message. may has no bounded channel, so here and in the next two \
        tables its semaphore bounds its `mpsc`.";
    let target = (Rival::InParallel(Program::Tokio), Bound::AtMost(0.6));
    per_operation(runner, note, Trial::Settled, plain("fan-in"), &[target])
}

pub fn select(runner: &mut Runner) -> Table {
    let note = "Four threads each send into a channel of their own that holds 64, and one selects \
        among them; elapsed time for each message. may uses its `cqueue`, as `loop_select!` does. \
        `std::thread` uses `crossbeam-channel`, since std has no select.";
    per_operation(runner, note, Trial::Settled, plain("select"), &[])
}

pub fn pipeline(runner: &mut Runner) -> Table {
    let note = "Numbers pass from a source through eight threads, which each add one, to a sink, \
        over channels that hold 64; elapsed time for each number.";
    per_operation(runner, note, Trial::Settled, plain("pipeline"), &[])
}

pub fn timeouts(runner: &mut Runner) -> Table {
    let note = "The round trip of `channel`, with a timeout of a minute on both receives: \
        `recv_timeout`, tokio's `timeout`, and in Go a `select` with a timer that it resets.";
    per_operation(runner, note, Trial::Brief, plain("timeouts"), &[])
}
