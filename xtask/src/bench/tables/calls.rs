//! What gt's definitions of libc's functions cost a call that does not park.

use super::unported::PROGRAMS;
use crate::bench::job::Job;
use crate::bench::report::{Bound, Cell, Table};
use crate::bench::runner::Runner;
use crate::bench::unit::Unit::{Nanoseconds, Ratio};

/// Each call's label, and its `--variant`.
const FILES: [(&str, &str); 2] =
    [("read of 4 KiB, cached", "read"), ("open, read and close, cached", "open")];
const OTHERS: [(&str, &str); 13] = [
    ("futex wake", "futex"),
    ("clock_nanosleep", "sleep"),
    ("sched_yield", "yield"),
    ("send and recv", "socket"),
    ("writev and readv", "vectored"),
    ("write and read, pipe", "pipe"),
    ("connect and accept", "connect"),
    ("poll", "poll"),
    ("select", "select"),
    ("epoll_wait", "epoll"),
    ("waitpid", "wait"),
    ("fcntl and close", "dup"),
    ("pthread_sigmask", "mask"),
];

pub fn overhead(runner: &mut Runner) -> Table {
    let note = "Each call is made so that it returns at once, in a program with gt and in one that \
        does not link it. Beside the OS thread, green threads are parked on a futex and on a \
        socket. The ratio is the median of those of runs made one after the other.";
    let mut table = Table::new(&["Call", "Thread", "With gt", "Without", "With / without"], note);
    let on_os = OTHERS.iter().chain(&FILES).map(|call| (call, "OS", "os-call"));
    let on_green = FILES.iter().map(|call| (call, "green", "call"));
    for ((label, variant), thread, workload) in on_os.chain(on_green) {
        let [with, without] = runner.compare(PROGRAMS.map(|program| {
            Job::new(program, workload, 1).arg("variant", variant).arg("millis", 10).runs(25)
        }));
        let ratio = with.paired(&without, "time");
        let median = ratio.as_ref().map(|ratio| ratio.median);
        table.row([
            Cell::text(label),
            Cell::text(thread),
            with.cell("time", Nanoseconds),
            without.cell("time", Nanoseconds),
            ratio.map_or_else(Cell::blank, Cell::Figure),
        ]);
        table.target(format!("{label}, {thread} thread"), median, Bound::Under(1.05), Ratio);
    }
    table
}
