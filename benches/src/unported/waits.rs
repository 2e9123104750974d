//! Threads that wait in std.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier, Condvar, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use gt_bench::{Args, Sample, compute, paced};

use super::on_each;
use crate::api::{self, JoinHandle};

pub fn condvar(args: &Args) -> Sample {
    fn take_turns((count, changed): &(Mutex<u64>, Condvar), side: u64, rounds: u64) {
        for _ in 0..rounds {
            *changed.wait_while(count.lock().unwrap(), |count| *count % 2 != side).unwrap() += 1;
            changed.notify_one();
        }
    }
    paced(args.pace(), 1, |rounds| {
        let (ours, start) = (Arc::default(), Instant::now());
        let theirs = Arc::clone(&ours);
        let other = api::spawn(move || take_turns(&theirs, 1, rounds));
        take_turns(&ours, 0, rounds);
        other.join().unwrap();
        assert_eq!(*ours.0.lock().unwrap(), 2 * rounds);
        start.elapsed()
    })
}

/// Runs `wait` on each thread, and adds `at_once`: the most that were in it together.
fn waiting_in(args: &Args, wait: impl Fn() + Clone + Send + 'static) -> Sample {
    static WAITING: AtomicUsize = AtomicUsize::new(0);
    static MOST: AtomicUsize = AtomicUsize::new(0);
    let counted = move || {
        MOST.fetch_max(WAITING.fetch_add(1, Relaxed) + 1, Relaxed);
        wait();
        WAITING.fetch_sub(1, Relaxed);
    };
    on_each(args, counted, || ()).with("at_once", MOST.swap(0, Relaxed) as f64)
}

pub fn sleepers(args: &Args) -> Sample {
    let nap = args.duration();
    waiting_in(args, move || {
        let start = Instant::now();
        thread::sleep(nap);
        assert!(start.elapsed() >= nap, "a sleep ended early");
    })
}

pub fn barrier(args: &Args) -> Sample {
    let barrier = Arc::new(Barrier::new(args.threads.get()));
    let sample = waiting_in(args, move || _ = barrier.wait());
    assert_eq!(sample.get("at_once"), sample.get("ops"), "a thread passed the barrier early");
    sample
}

pub fn spawn_and_join(args: &Args) -> Sample {
    paced(args.pace(), 1, |rounds| {
        let start = Instant::now();
        let threads = (0..rounds).map(|index| thread::spawn(move || index));
        let sum: u64 = threads.map(|thread| thread.join().unwrap()).sum();
        assert_eq!(sum, compute::sum_below(rounds));
        start.elapsed()
    })
}

/// The caller is an OS thread, so the runtime cannot slow the crowd's arrival by holding it back.
pub fn crowd(
    args: &Args,
    spawn: impl Fn(Box<dyn FnOnce() -> Duration + Send>) -> JoinHandle<Duration>,
) -> Sample {
    let (stalled, duration) = (std::io::stdout().lock(), args.duration());
    let heartbeat = spawn(Box::new(move || {
        let (end, mut worst) = (Instant::now() + duration, Duration::ZERO);
        while Instant::now() < end {
            let start = Instant::now();
            api::sleep(Duration::from_millis(5));
            worst = worst.max(start.elapsed());
        }
        worst
    }));
    thread::sleep(Duration::from_millis(20));
    let log = || {
        drop(std::io::stdout().lock());
        Duration::ZERO
    };
    let loggers: Vec<_> = (0..args.threads.get()).map(|_| spawn(Box::new(log))).collect();
    let worst = heartbeat.join().unwrap();
    drop(stalled);
    for logger in loggers {
        logger.join().unwrap();
    }
    Sample::default().with_time("worst", worst)
}
