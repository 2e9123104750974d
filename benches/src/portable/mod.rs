//! The workloads that gt, may and `std::thread` run from the same source.

mod channel;
mod messages;
mod micro;
mod server;
mod waiting;

use gt_bench::{Args, Sample, Workload};

/// Runs the workload on the calling thread's runtime, or gives `None` if it is not one of these.
pub fn run(args: &Args) -> Option<Sample> {
    Some(match args.workload {
        Workload::Yield => micro::yields(args),
        Workload::Spawn => micro::spawn_and_join(args),
        Workload::Fibonacci => micro::fibonacci(args),
        Workload::Mutex => micro::uncontended(args),
        Workload::Contended => micro::contended(args),
        Workload::Channel => channel::round_trip(args),
        Workload::Rwlock => micro::read_mostly(args),
        Workload::FanIn => messages::fan_in(args),
        Workload::Select => messages::select(args),
        Workload::Pipeline => messages::pipeline(args),
        Workload::Timeouts => messages::timeouts(args),
        Workload::Sleepers => waiting::sleepers(args),
        Workload::Lateness => waiting::lateness(args),
        Workload::Park => waiting::park_many(args),
        Workload::Serve => server::serve(args),
        _ => return None,
    })
}
