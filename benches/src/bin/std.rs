//! The workloads on `std::thread`. Its workers are the CPUs that the process is confined to.

#[path = "../portable/batch.rs"]
mod batch;
#[path = "../portable/mod.rs"]
mod portable;

mod api {
    pub use std::net::{TcpListener, TcpStream};
    pub use std::sync::{Mutex, mpsc};
    pub use std::thread::{JoinHandle, park, sleep, spawn, yield_now};

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.thread().unpark();
    }
}

fn main() {
    gt_bench::run(|args| {
        let confined = api::spawn(move || {
            gt_bench::process::confine_to_cpus(args.workers.get());
            if args.variant == "precise" {
                gt_arch::favour_latency();
            }
            portable::run(&args).unwrap_or_else(|| batch::run(&args))
        });
        confined.join().unwrap()
    });
}
