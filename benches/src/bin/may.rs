//! The workloads on may, with its default stacks and pool.

#[path = "../portable/mod.rs"]
mod portable;

mod api {
    pub use may::coroutine::{JoinHandle, park, sleep, yield_now};
    pub use may::net::{TcpListener, TcpStream};
    pub use may::sync::{Mutex, mpsc};

    pub fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
        may::go!(body)
    }

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.coroutine().unpark();
    }
}

fn main() {
    gt_bench::run(|args| {
        may::config().set_workers(args.workers.get());
        let root = api::spawn(move || portable::run(&args).unwrap_or_else(|| args.unsupported()));
        root.join().unwrap()
    });
}
