//! The workloads on `std::thread`. Its workers are the CPUs that the process is confined to.

#[path = "../portable/batch.rs"]
mod batch;
#[path = "../portable/mod.rs"]
mod portable;

mod api {
    pub use std::net::{TcpListener, TcpStream};
    pub use std::sync::mpsc::sync_channel;
    pub use std::sync::{Mutex, RwLock, mpsc};
    pub use std::thread::{JoinHandle, park, sleep, spawn, yield_now};

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.thread().unpark();
    }

    /// std has no select, so its users take crossbeam's channels.
    pub mod select {
        pub use crossbeam_channel::bounded;
        use crossbeam_channel::{Receiver, select};

        pub fn sum([a, b, c, d]: [Receiver<u64>; 4], messages: u64) -> u64 {
            let next = |_| {
                select! {
                    recv(a) -> number => number.unwrap(),
                    recv(b) -> number => number.unwrap(),
                    recv(c) -> number => number.unwrap(),
                    recv(d) -> number => number.unwrap(),
                }
            };
            (0..messages).map(next).sum()
        }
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
