//! The cost of one yield, spawn or lock.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_bench::process::Memory;
use gt_bench::{Args, Sample, compute, paced};

use crate::api::{Mutex, sleep, spawn, yield_now};

pub fn yields(args: &Args) -> Sample {
    paced(args.duration(), 2, |rounds| {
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
    paced(args.duration(), 1, |rounds| {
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
    let sample = paced(args.duration(), compute::fibonacci_spawns(n), |rounds| {
        let start = Instant::now();
        (0..rounds).for_each(|_| assert_eq!(call(n), compute::fibonacci(n)));
        start.elapsed()
    });
    sample.with("peak", Memory::now().peak)
}

pub fn uncontended(args: &Args) -> Sample {
    paced(args.duration(), 1, |rounds| {
        let counter = Mutex::new(0);
        let start = Instant::now();
        (0..rounds).for_each(|_| *black_box(&counter).lock().unwrap() += 1);
        assert_eq!(*counter.lock().unwrap(), rounds);
        start.elapsed()
    })
}

pub fn contended(args: &Args) -> Sample {
    let threads = args.threads.get() as u64;
    paced(args.duration(), threads, |rounds| {
        let shared = Arc::new((Mutex::new(0), AtomicU64::new(0)));
        let (counter, arrived) = &*shared;
        // Without the gate, each thread could finish before the next one starts.
        let gate = counter.lock().unwrap();
        let contend = |_| {
            let shared = Arc::clone(&shared);
            spawn(move || {
                let (counter, arrived) = &*shared;
                arrived.fetch_add(1, Relaxed);
                (0..rounds).for_each(|_| *counter.lock().unwrap() += 1);
            })
        };
        let contenders: Vec<_> = (0..threads).map(contend).collect();
        while arrived.load(Relaxed) < threads {
            sleep(Duration::from_millis(1));
        }
        let start = Instant::now();
        drop(gate);
        contenders.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(*counter.lock().unwrap(), threads * rounds);
        start.elapsed()
    })
}
