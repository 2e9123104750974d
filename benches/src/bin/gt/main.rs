//! The workloads on gt. Each run gets a new runtime.

#[path = "../../portable/batch.rs"]
mod batch;
mod decision;
mod policies;
#[path = "../../portable/mod.rs"]
mod portable;
mod runtime;
mod scheduling;

mod api {
    pub use gt::net::{TcpListener, TcpStream};
    pub use gt::sync::{Mutex, mpsc};
    pub use gt::{JoinHandle, park, sleep, spawn, yield_now};

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.thread().unpark();
    }
}

use gt_bench::{Args, Sample, Workload, paced};

fn main() {
    gt_bench::run(|args| match args.workload {
        Workload::Decision => decision::cost(&args),
        Workload::Switch => paced(args.duration(), 1, |count| {
            gt_arch::measure::round_trips(count).expect("cannot switch to a green context")
        }),
        _ => on_runtime(args),
    });
}

fn on_runtime(args: Args) -> Sample {
    let should_switch = args.workload == Workload::Yield && args.workers.get() == 1;
    let rt = policies::runtime(&args);
    let mut sample = rt.run(move || match args.workload {
        Workload::Churn => runtime::churn(&args),
        Workload::Idle => runtime::idle(&args),
        Workload::Eintr => runtime::interrupted_reads(&args),
        Workload::EvenLoop | Workload::UnevenLoop => scheduling::parallel_loop(&args),
        Workload::Inversion => scheduling::inversion(&args),
        _ => portable::run(&args).unwrap_or_else(|| batch::run(&args)),
    });
    let stats = rt.stats();
    let switches = stats.switches as f64;
    if should_switch {
        let share = switches / sample.get("all_ops");
        sample = sample.with("switched", share);
    }
    sample
        .with("switches", switches)
        .with("preemptions", stats.preemptions as f64)
        .with("steals", stats.steals as f64)
        .with("hand_offs", stats.hand_offs as f64)
}
