//! Every table: its jobs, its layout and its targets.

mod backends;
mod batch;
mod calls;
mod clients;
mod counts;
mod floors;
mod internals;
mod micro;
mod peers;
mod scale;
mod scheduling;
mod serving;
mod unported;
mod workers;

use super::report::Table;
use super::runner::Runner;

/// A table that can be measured.
pub struct Spec {
    pub name: &'static str,
    pub title: &'static str,
    fill: fn(&mut Runner) -> Table,
}

impl Spec {
    pub fn measure(&self, runner: &mut Runner) -> Table {
        Table { name: self.name.to_owned(), title: self.title.to_owned(), ..(self.fill)(runner) }
    }
}

const fn spec(name: &'static str, title: &'static str, fill: fn(&mut Runner) -> Table) -> Spec {
    Spec { name, title, fill }
}

pub const ALL: &[Spec] = &[
    spec("yield", "yield between two threads", micro::yields),
    spec("spawn", "spawn and join", micro::spawn),
    spec("channel", "channel round trip", micro::channel),
    spec("fibonacci", "Fibonacci, per spawned call", micro::fibonacci),
    spec("mutex", "uncontended mutex", micro::uncontended),
    spec("contended", "one mutex, 100 threads", micro::contended),
    spec("counts", "the work in one operation", counts::operations),
    spec("floors", "what no tuning can remove", floors::floors),
    spec("toy", "what a scheduler with no features costs", floors::toy),
    spec("rwlock", "one readers-writer lock, 100 threads", micro::read_mostly),
    spec("fan_in", "100 senders into one bounded channel", micro::fan_in),
    spec("select", "select among four channels", micro::select),
    spec("pipeline", "a pipeline of eight stages", micro::pipeline),
    spec("timeouts", "round trips with timeouts that never fire", micro::timeouts),
    spec("sleepers", "many threads that sleep often", scale::sleepers),
    spec("many_workers", "64 and 256 workers on this machine's CPUs", workers::many),
    spec("generator", "the portable switch against the native one", backends::generator),
    spec("os_backend", "the OS backend against std::thread", backends::os),
    spec("http", "HTTP keep-alive throughput", serving::throughput),
    spec("io_uring", "the most that io_uring could save", floors::io_uring),
    spec("http_memory", "memory for each live HTTP connection", serving::memory),
    spec("lateness", "a 1 ms sleep beside spinning threads", serving::lateness),
    spec("sleep_floor", "a 1 ms sleep on an idle machine", serving::sleep_floor),
    spec("http_latency", "HTTP latency beside spinning threads", serving::latency),
    spec("std_round_trip", "round trips on std's mpsc and Condvar", unported::round_trips),
    spec("std_waits", "threads in std's sleep, or at its Barrier", unported::waits),
    spec("std_http", "the HTTP server on std::net", unported::http),
    spec("std_spawn", "adopted std::thread::spawn and join", unported::spawn),
    spec("redis_pool", "threads on a pool of 32 Redis connections", clients::pool),
    spec("ureq", "ureq calls to a slow server", clients::fetch),
    spec("crowd", "a 5 ms sleep behind threads that block at once", unported::crowd),
    spec("calls", "cost of interception to calls that do not wait", calls::overhead),
    spec("preemption", "cost of preemption to pure computation", internals::preemption),
    spec("fork_join", "Fibonacci with millions of threads", scale::fork_join),
    spec("park", "threads parked at once", scale::park),
    spec("churn", "threads in sequence", scale::churn),
    spec("idle", "CPU use of an idle runtime", internals::idle),
    spec("eintr", "interrupted system calls", internals::eintr),
    spec("switch", "bare context switch", internals::switch),
    spec("decision", "cost of a policy's decision", internals::decision),
    spec("tracing", "cost of tracing with no subscriber", internals::tracing),
    spec("vector_multiply", "a dot product under one mutex", batch::vector_multiply),
    spec("parallel_cal", "row sums of a large array", batch::parallel_cal),
    spec("external_cal", "the sum of ten files", batch::external_cal),
    spec("matrix", "matrix multiplication", batch::matrix),
    spec("schedules", "static against dynamic scheduling", scheduling::schedules),
    spec("long_short", "long and short threads, by batch size", scheduling::long_short),
    spec("add_subtract", "time per thread under one mutex", scheduling::add_subtract),
    spec("inversion", "priority inversion", scheduling::inversion),
];

pub fn find(name: &str) -> Result<&'static Spec, String> {
    ALL.iter().find(|spec| spec.name == name).ok_or_else(|| {
        let names: Vec<_> = ALL.iter().map(|spec| spec.name).collect();
        format!("there is no such table; the tables are {}", names.join(", "))
    })
}
