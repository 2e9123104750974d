//! The workloads that wait in std and in other crates. Only their threads come from `crate::api`.

mod calls;
#[path = "../portable/channel.rs"]
mod channel;
mod clients;
#[path = "../portable/server.rs"]
mod server;
mod waits;

use std::time::Instant;

use gt_bench::{Args, Sample, Workload, compute, process};
pub use waits::crowd;

use crate::api::spawn;

/// Runs the workload on the calling thread's runtime.
pub fn run(args: &Args) -> Sample {
    match args.workload {
        Workload::Channel => with_cpu(|| channel::round_trip(args)),
        Workload::Condvar => with_cpu(|| waits::condvar(args)),
        Workload::Sleep => with_cpu(|| waits::sleepers(args)),
        Workload::Barrier => with_cpu(|| waits::barrier(args)),
        Workload::Spawn => waits::spawn_and_join(args),
        Workload::Serve => server::serve(args),
        Workload::Pool => clients::pool(args),
        Workload::Fetch => clients::fetch(args),
        Workload::Call | Workload::OsCall => calls::cost(args),
        _ => args.unsupported(),
    }
}

/// Runs `workload` on a new OS thread that has a CPU for each worker.
pub fn on_os_thread(args: &Args, workload: impl FnOnce() -> Sample + Send) -> Sample {
    std::thread::scope(|scope| {
        let confined = scope.spawn(|| {
            process::confine_to_cpus(args.workers.get());
            workload()
        });
        confined.join().unwrap()
    })
}

/// Adds `cpu`: the whole process's CPU time, for each of the workload's `all_ops`.
fn with_cpu(workload: impl FnOnce() -> Sample) -> Sample {
    let before = process::cpu_time(std::process::id());
    let sample = workload();
    let used = process::cpu_time(std::process::id()) - before;
    let each = used.as_nanos() as f64 / sample.get("all_ops");
    sample.with("cpu", each)
}

/// Spawns `--threads` threads that run `body`, calls `meanwhile`, and joins them.
fn on_each(
    args: &Args,
    body: impl Fn() + Clone + Send + 'static,
    meanwhile: impl FnOnce(),
) -> Sample {
    let (count, start) = (args.threads.get() as u64, Instant::now());
    let start_one = |index| {
        let body = body.clone();
        spawn(move || {
            body();
            index
        })
    };
    let threads: Vec<_> = (0..count).map(start_one).collect();
    meanwhile();
    let sum: u64 = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    assert_eq!(sum, compute::sum_below(count));
    Sample::per_op(start.elapsed(), count).with("all_ops", count as f64)
}
