//! The cost of one yield, spawn or lock.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_bench::process::Memory;
use gt_bench::shapes::{NAP, WRITE_EVERY};
use gt_bench::{Args, Sample, compute, paced};

use crate::api::{Mutex, RwLock, sleep, spawn, yield_now};

pub fn yields(args: &Args) -> Sample {
    paced(args.pace(), 2, |rounds| {
        let start = Instant::now();
        let pair = [(); 2].map(|()| spawn(move || (0..rounds).map(|_| yield_now()).fold(0, count)));
        assert_eq!(pair.map(|thread| thread.join().unwrap()), [rounds; 2]);
        start.elapsed()
    })
}

fn count(so_far: u64, (): ()) -> u64 {
    so_far + 1
}

pub fn spawn_and_join(args: &Args) -> Sample {
    paced(args.pace(), 1, |rounds| {
        let start = Instant::now();
        let sum: u64 = (0..rounds).map(|i| spawn(move || i).join().unwrap()).sum();
        assert_eq!(sum, compute::sum_below(rounds));
        start.elapsed()
    })
}

pub fn fibonacci(args: &Args) -> Sample {
    fn call(n: usize) -> u64 {
        if n < 2 {
            return n as u64;
        }
        let (left, right) = (spawn(move || call(n - 1)), spawn(move || call(n - 2)));
        left.join().unwrap() + right.join().unwrap()
    }
    let n = args.size_or(20);
    let sample = paced(args.pace(), compute::fibonacci_spawns(n), |rounds| {
        let start = Instant::now();
        (0..rounds).for_each(|_| assert_eq!(call(n), compute::fibonacci(n)));
        start.elapsed()
    });
    sample.with("peak", Memory::now().peak)
}

pub fn uncontended(args: &Args) -> Sample {
    paced(args.pace(), 1, |rounds| {
        let counter = Mutex::new(0);
        let start = Instant::now();
        (0..rounds).for_each(|_| *black_box(&counter).lock().unwrap() += 1);
        assert_eq!(*counter.lock().unwrap(), rounds);
        start.elapsed()
    })
}

/// Times `threads` threads at `work`, from when all have started and `gate`, a guard of the lock
/// that they want, is dropped. Without it, each could finish before the next one starts.
fn behind_gate<G>(
    gate: G,
    threads: u64,
    work: impl Fn(u64) -> u64 + Clone + Send + 'static,
) -> (Duration, u64) {
    let arrived = Arc::new(AtomicU64::new(0));
    let contend = |index| {
        let (arrived, work) = (Arc::clone(&arrived), work.clone());
        spawn(move || {
            arrived.fetch_add(1, Relaxed);
            work(index)
        })
    };
    let contenders: Vec<_> = (0..threads).map(contend).collect();
    while arrived.load(Relaxed) < threads {
        sleep(NAP);
    }
    let start = Instant::now();
    drop(gate);
    let sum = contenders.into_iter().map(|thread| thread.join().unwrap()).sum();
    (start.elapsed(), sum)
}

pub fn contended(args: &Args) -> Sample {
    let threads = args.threads.get() as u64;
    paced(args.pace(), threads, |rounds| {
        let counter = Arc::new(Mutex::new(0));
        let shared = Arc::clone(&counter);
        let (elapsed, increments) = behind_gate(counter.lock().unwrap(), threads, move |_| {
            (0..rounds).for_each(|_| *shared.lock().unwrap() += 1);
            rounds
        });
        assert_eq!(*counter.lock().unwrap(), increments);
        elapsed
    })
}

pub fn read_mostly(args: &Args) -> Sample {
    let threads = args.threads.get() as u64;
    paced(args.pace(), threads, |rounds| {
        let pair = Arc::new(RwLock::new([0; 2]));
        let shared = Arc::clone(&pair);
        let (elapsed, writes) = behind_gate(pair.write().unwrap(), threads, move |index| {
            let mut writes = 0;
            for turn in index..index + rounds {
                if turn % WRITE_EVERY == 0 {
                    shared.write().unwrap().iter_mut().for_each(|half| *half += 1);
                    writes += 1;
                } else {
                    let [left, right] = *shared.read().unwrap();
                    assert_eq!(left, right, "a reader saw half of a write");
                }
            }
            writes
        });
        assert_eq!(*pair.read().unwrap(), [writes; 2]);
        elapsed
    })
}
