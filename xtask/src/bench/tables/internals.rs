//! What gt's own machinery costs.

use super::batch::POLICIES;
use super::peers::{WORKERS, with_workers};
use crate::bench::job::Job;
use crate::bench::programs::Program;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Count, Fraction, Nanoseconds};

/// Runs for a difference of one part in a hundred, which is less than two runs differ by.
const MANY_RUNS: usize = 101;
/// A quantum that no run uses up.
pub const HOUR_IN_MICROS: u64 = 3_600_000_000;

pub fn preemption(runner: &mut Runner) -> Table {
    let note = "Four threads a worker compute without calling anything, with the default quantum \
        and with a quantum of an hour. The ratio is the median over pairs of neighbouring runs.";
    let columns = ["Workers", "Default quantum", "Preemptions", "No preemption", "Ratio"];
    let mut table = Table::new(&columns, note);
    for workers in WORKERS {
        let job = Job::new(Program::Gt, "compute", workers).arg("threads", 4 * workers);
        let job = job.arg("size", 20_000_000).runs(MANY_RUNS);
        let [on, off] = runner.compare([job.clone(), job.arg("quantum-micros", HOUR_IN_MICROS)]);
        let ratio = on.paired(&off, "time").map(|ratios| ratios.median);
        table.row([
            Cell::text(workers),
            on.cell("time", Nanoseconds),
            on.cell("preemptions", Count),
            off.cell("time", Nanoseconds),
            Cell::ratio(ratio),
        ]);
        let what = format!("added time, {}", with_workers(workers));
        table.target(what, ratio.map(|ratio| ratio - 1.0), Bound::Under(0.01), Fraction);
    }
    table
}

pub fn idle(runner: &mut Runner) -> Table {
    let note = "The CPU time of the whole process, as a part of one core, while 100 threads are \
        parked and one sleeps.";
    let mut table = Table::new(&["Workers", "CPU use", "Kernel switches"], note);
    let job = Job::new(Program::Gt, "idle", 2).arg("millis", runner.pick(500, 3000));
    let [gt] = runner.compare([job.runs(1)]);
    table.row([Cell::text(2), gt.cell("cpu", Fraction), gt.cell("kernel_switches", Count)]);
    table.target("CPU use", gt.median("cpu"), Bound::Under(0.001), Fraction);
    table
}

pub fn eintr(runner: &mut Runner) -> Table {
    let note = "Under a 100 µs quantum and beside four spinning threads a worker, four threads each \
        compute for a random time and then block in a `std` socket read that has a timeout. The \
        kernel does not restart such a read after a signal. Interception is off, so that the read \
        does block in the kernel.";
    let mut table = Table::new(&["Workers", "Reads", "EINTR", "Rate", "Preemptions"], note);
    for workers in WORKERS {
        let job = Job::new(Program::Gt, "eintr", workers).arg("quantum-micros", 100);
        let job = job.arg("threads", 4).arg("millis", runner.pick(300, 3000));
        let [gt] = runner.compare([job.unintercepted().beside_spinners(4).runs(1)]);
        table.row([
            Cell::text(workers),
            gt.cell("reads", Count),
            gt.cell("interrupted", Count),
            gt.cell("rate", Fraction),
            gt.cell("preemptions", Count),
        ]);
    }
    table
}

pub fn switch(runner: &mut Runner) -> Table {
    let note = "To a second stack and back, with no scheduler. Only gt-arch gives the other side \
        its own thread-local storage. The third row writes the thread pointer, unchanged, on each \
        side of `generator`'s switch: what building that on `generator` would cost at least.";
    let mut table = Table::new(&["Mechanism", "Round trip", "gt-arch / this"], note);
    let mechanisms = [
        ("gt-arch", Program::Gt, "gt-arch"),
        ("generator", Program::Switch, "generator"),
        ("generator with two wrfsbase", Program::Switch, "generator-tls"),
        ("corosensei", Program::Switch, "corosensei"),
        ("swapcontext", Program::Switch, "swapcontext"),
        ("setjmp and longjmp", Program::Switch, "setjmp"),
    ];
    let millis = runner.pick(15, 50);
    let outcomes = runner.compare(mechanisms.map(|(_, program, variant)| {
        Job::new(program, "switch", 1).arg("variant", variant).arg("millis", millis)
    }));
    for ((label, ..), outcome) in mechanisms.iter().zip(&outcomes) {
        let ratio = Cell::ratio(outcomes[0].over(outcome, "time"));
        table.row([Cell::text(label), outcome.cell("time", Nanoseconds), ratio]);
    }
    table
}

pub fn decision(runner: &mut Runner) -> Table {
    let note = "One pick and one requeue in virtual time, through the queue that the runtime uses. \
        Threads have mixed priorities, and each in turn uses up its slice, yields, or blocks and \
        is woken.";
    let mut table = Table::new(&["Policy", "10 ready", "1,000 ready", "100,000 ready"], note);
    let millis = runner.pick(10, 30);
    for (label, policy) in POLICIES {
        let outcomes = runner.compare([10, 1_000, 100_000].map(|ready| {
            let job = Job::new(Program::Gt, "decision", 1).arg("policy", policy);
            job.arg("threads", ready).arg("millis", millis).runs(3)
        }));
        let cells = outcomes.map(|outcome| outcome.cell("time", Nanoseconds));
        table.row([Cell::text(label)].into_iter().chain(cells));
    }
    table
}

pub fn tracing(runner: &mut Runner) -> Table {
    let note = "The yield benchmark on one worker, as usually built and with `tracing`'s feature \
        `max_level_off`. They are two binaries, so code layout is part of the difference. The \
        ratio is the median over pairs of neighbouring runs.";
    let mut table = Table::new(&["No subscriber", "Compiled out", "Ratio"], note);
    let job = |program| Job::new(program, "yield", 1).arg("millis", 50).runs(MANY_RUNS);
    let [usual, untraced] = runner.compare([Program::Gt, Program::GtUntraced].map(job));
    let ratio = usual.paired(&untraced, "time").map(|ratios| ratios.median);
    table.row([
        usual.cell("time", Nanoseconds),
        untraced.cell("time", Nanoseconds),
        Cell::ratio(ratio),
    ]);
    table.target("added time", ratio.map(|ratio| ratio - 1.0), Bound::Under(0.01), Fraction);
    table
}
