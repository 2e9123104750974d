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
    pub use gt::sync::mpsc::sync_channel;
    pub use gt::sync::{Mutex, RwLock, mpsc};
    pub use gt::{JoinHandle, park, sleep, spawn, yield_now};

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.thread().unpark();
    }

    pub mod select {
        use gt::sync::Select;
        use gt::sync::mpsc::Receiver;
        pub use gt::sync::mpsc::sync_channel as bounded;

        pub fn sum([a, b, c, d]: [Receiver<u64>; 4], messages: u64) -> u64 {
            let next = |_| {
                let select = Select::new().recv(&a, Result::unwrap).recv(&b, Result::unwrap);
                select.recv(&c, Result::unwrap).recv(&d, Result::unwrap).wait()
            };
            (0..messages).map(next).sum()
        }
    }
}

use std::time::Instant;

use gt_bench::{Args, Sample, Workload, http, paced, process};

fn main() {
    gt_bench::run(|args| match args.workload {
        Workload::Decision => decision::cost(&args),
        Workload::Switch => paced(args.pace(), 1, |count| {
            gt_arch::measure::round_trips(count).expect("cannot switch to a green context")
        }),
        _ => on_runtime(args),
    });
}

fn on_runtime(args: Args) -> Sample {
    let should_switch = args.workload == Workload::Yield && args.workers.get() == 1;
    let rt = policies::runtime(&args);
    let monitor_cpu = || process::thread_cpu_time("gt-monitor");
    let (monitor_before, start) = (monitor_cpu(), Instant::now());
    let until_eof = args.until_eof;
    let workload = move || match args.workload {
        Workload::Churn => runtime::churn(&args),
        Workload::Idle => runtime::idle(&args),
        Workload::Eintr => runtime::interrupted_reads(&args),
        Workload::EvenLoop | Workload::UnevenLoop => scheduling::parallel_loop(&args),
        Workload::Inversion => scheduling::inversion(&args),
        _ => portable::run(&args).unwrap_or_else(|| batch::run(&args)),
    };
    let mut sample = if until_eof {
        drop(rt.spawn(workload));
        http::wait_for_eof()
    } else {
        rt.run(workload)
    };
    let elapsed = start.elapsed();
    if let Some((before, after)) = monitor_before.zip(monitor_cpu()) {
        sample = sample.with("monitor", (after - before).div_duration_f64(elapsed));
    }
    let stats = rt.stats();
    if until_eof {
        // Dropping it would wait for the server.
        std::mem::forget(rt);
    }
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
