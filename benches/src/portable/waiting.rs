//! Threads that sleep and park.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use gt_bench::process::Memory;
use gt_bench::shapes::{NAP, NAPS};
use gt_bench::{Args, Sample, Stopwatch, compute};

use crate::api::{park, sleep, spawn, unpark};

const WARM_UP: Duration = Duration::from_millis(100);

pub fn lateness(args: &Args) -> Sample {
    let spinners: Vec<_> = (0..args.spinning_threads()).map(|_| spawn(compute::spin)).collect();
    sleep(WARM_UP);
    let mut late = Vec::new();
    let end = Instant::now() + args.duration();
    while Instant::now() < end {
        let start = Instant::now();
        sleep(NAP);
        late.push(start.elapsed().checked_sub(NAP).expect("a sleep ended early"));
    }
    compute::stop_spinning();
    spinners.into_iter().for_each(|thread| thread.join().unwrap());
    Sample::percentiles(late)
}

pub fn sleepers(args: &Args) -> Sample {
    let (count, naps) = (args.threads.get() as u64, args.size_or(NAPS) as u32);
    let sleeper = move || {
        let start = Instant::now();
        (0..naps).for_each(|_| sleep(NAP));
        assert!(start.elapsed() >= naps * NAP, "a sleep ended early");
        u64::from(naps)
    };
    let stopwatch = Stopwatch::start();
    let threads: Vec<_> = (0..count).map(|_| spawn(sleeper)).collect();
    let slept = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    assert_eq!(slept, count * u64::from(naps));
    stopwatch.total(slept)
}

pub fn park_many(args: &Args) -> Sample {
    static ARRIVED: AtomicUsize = AtomicUsize::new(0);
    static RELEASED: AtomicBool = AtomicBool::new(false);
    fn wait(index: u64) -> u64 {
        ARRIVED.fetch_add(1, Relaxed);
        while !RELEASED.load(Acquire) {
            park();
        }
        index
    }

    let count = args.threads.get();
    let (before, start) = (Memory::now(), Instant::now());
    let threads: Vec<_> = (0..count as u64).map(|index| spawn(move || wait(index))).collect();
    while ARRIVED.load(Relaxed) < count {
        sleep(NAP);
    }
    let sample = before.growth_each(count, Sample::per_op(start.elapsed(), count as u64));

    RELEASED.store(true, Release);
    threads.iter().for_each(unpark);
    let sum: u64 = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    assert_eq!(sum, compute::sum_below(count as u64));
    sleep(args.duration());
    sample.with("resident_after", Memory::now().resident)
}
