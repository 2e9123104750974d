//! Code that was written for `std::thread`, on gt's threads.

#[path = "../unported/mod.rs"]
mod unported;

mod api {
    pub use std::net::{TcpListener, TcpStream};
    pub use std::sync::mpsc;

    pub use gt::{JoinHandle, sleep, spawn};
}

use std::io::Read;
use std::os::unix::net::UnixStream;

use gt::Runtime;
use gt_bench::{Args, Sample, Workload};

fn main() {
    gt_bench::run(|args| {
        let builder = Runtime::builder().workers(args.workers.get()).intercept(!args.no_intercept);
        let rt = builder.adopt_threads(args.workload == Workload::Spawn).build();
        let rt = rt.unwrap_or_else(|error| panic!("cannot start gt: {error}"));
        assert!(rt.backend().is_green(), "the green backend cannot run here");
        let sample = match args.workload {
            Workload::Crowd => unported::crowd(&args, |body| rt.spawn(body)),
            Workload::OsCall => beside_waiters(&rt, &args),
            _ => rt.run(|| unported::run(&args)),
        };
        sample.with("hand_offs", rt.stats().hand_offs as f64)
    });
}

/// Runs on an OS thread while gt has waiters to look after, on a futex and on a descriptor.
fn beside_waiters(rt: &Runtime, args: &Args) -> Sample {
    let (sender, receiver) = api::mpsc::channel::<()>();
    let (ours, mut theirs) = UnixStream::pair().expect("cannot make a socket pair");
    let waiters = [
        rt.spawn(move || assert!(receiver.recv().is_err())),
        rt.spawn(move || assert_eq!(theirs.read(&mut [0]).unwrap(), 0)),
    ];
    let sample = unported::on_os_thread(args, || unported::run(args));
    drop((sender, ours));
    waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
    sample
}
