//! Any loop can be interrupted, and does not notice.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt::RuntimeBuilder;
use gt::sched::{Mlfq, Psjf, RoundRobin, StrictPriority};

use crate::support::*;

/// One worker under each policy that does not starve by design.
fn fair_policies() -> [RuntimeBuilder; 7] {
    [
        builder(1).policy(Mlfq::default()),
        builder(1).policy(Mlfq::periodic_boost()),
        builder(1).policy(Mlfq::batched()),
        builder(1).policy(Mlfq::zoned()),
        builder(1).policy(RoundRobin::default()),
        builder(1).policy(Psjf::default()),
        builder(1).policy(StrictPriority::default()),
    ]
}

#[test]
fn a_loop_without_calls_starves_neither_a_sibling_nor_a_sleeper() {
    let _limit = time_limit();
    for builder in fair_policies() {
        let (runtime, stop) =
            (builder.quantum(ms(1)).build().unwrap(), Arc::new(AtomicBool::new(false)));
        let seen = stop.clone();
        #[allow(clippy::missing_spin_loop, reason = "the loop must be bare")]
        let spinner = runtime.spawn(move || while !seen.load(Relaxed) {});
        runtime.run(|| (0..5).for_each(|_| gt::sleep(ms(2))));
        runtime.run(|| stop.store(true, Relaxed));
        spinner.join().unwrap();
        let stats = runtime.stats();
        assert!(!runtime.backend().is_green() || stats.preemptions >= 3, "{runtime:?}: {stats}");
    }
}

#[test]
fn a_loop_that_stays_inside_libc_starves_nobody() {
    let (_limit, runtime, stop) = (time_limit(), runtime(1), Arc::new(AtomicBool::new(false)));
    let seen = stop.clone();
    let copier = runtime.spawn(move || {
        let (from, mut to) = (vec![1u8; 64 << 20], vec![0u8; 64 << 20]);
        while !seen.load(Relaxed) {
            black_box(&mut to).copy_from_slice(&from);
        }
    });
    runtime.run(|| (0..3).for_each(|_| gt::sleep(ms(20))));
    stop.store(true, Relaxed);
    copier.join().unwrap();
    assert!(runtime.stats().hand_offs > 0);
}

/// A chaotic map: one wrong bit at any step changes the result.
fn scalar(seed: f64) -> u64 {
    let step = |(x, y): (f64, f32), _| (3.9 * x * (1.0 - x), (3.8 * y * (1.0 - y)).abs().sqrt());
    let (x, y) = (0..200_000).fold((black_box(seed), seed as f32), step);
    x.to_bits() ^ u64::from(y.to_bits())
}

/// The same in the widest registers that the processor has.
fn wide(seed: f64) -> u64 {
    #[inline(always)]
    fn lanes(seed: f64) -> u64 {
        let mut lanes: [f64; 32] = std::array::from_fn(|lane| black_box(seed) / (lane + 1) as f64);
        for _ in 0..if cfg!(debug_assertions) { 5_000 } else { 300_000 } {
            lanes = lanes.map(|x| 3.9 * x * (1.0 - x));
        }
        lanes.into_iter().fold(0, |hash, x| hash.rotate_left(1) ^ x.to_bits())
    }
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn avx512(seed: f64) -> u64 {
            lanes(seed)
        }
        #[target_feature(enable = "avx2")]
        fn avx2(seed: f64) -> u64 {
            lanes(seed)
        }
        if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has both features.
            return unsafe { avx512(seed).rotate_left(7) ^ avx2(seed) };
        } else if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has the feature.
            return unsafe { avx2(seed) };
        }
    }
    lanes(seed)
}

#[green_test]
fn floating_point_and_simd_results_are_bit_exact_under_preemption() {
    let _limit = time_limit();
    let work = |seed| [scalar(seed), wide(seed)];
    let seeds: Vec<f64> = (1..=8).map(|n| f64::from(n) / 9.5).collect();
    let expected: Vec<_> = seeds.iter().map(|&seed| work(seed)).collect();
    for workers in [1, 2] {
        let runtime = restless(workers);
        loop {
            let threads: Vec<_> =
                seeds.iter().map(|&seed| runtime.spawn(move || work(seed))).collect();
            let results: Vec<_> =
                threads.into_iter().map(|thread| thread.join().unwrap()).collect();
            assert_eq!(results, expected);
            if runtime.stats().preemptions >= 200 {
                break;
            }
        }
    }
}

#[cfg(target_os = "linux")]
#[green_test]
fn errno_and_thread_locals_survive_preemption() {
    thread_local!(static OWN: std::cell::Cell<i32> = const { std::cell::Cell::new(0) });
    let (_limit, runtime, stop) = (time_limit(), restless(2), Arc::new(AtomicBool::new(false)));
    let check = |own: i32, stop: Arc<AtomicBool>| {
        OWN.set(own);
        // SAFETY: `errno` is the thread's own.
        unsafe { *libc::__errno_location() = own };
        while !stop.load(Relaxed) {
            let errno = std::io::Error::last_os_error().raw_os_error();
            assert_eq!((black_box(&OWN).get(), errno), (own, Some(own)));
        }
    };
    let spawn = |(own, stop)| runtime.spawn(move || check(own, stop));
    let threads: Vec<_> = (1..).zip(std::iter::repeat_n(stop.clone(), 5)).map(spawn).collect();
    wait_until(|| runtime.stats().preemptions >= 300);
    stop.store(true, Relaxed);
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

#[green_test]
fn a_loop_that_only_yields_to_the_kernel_is_preempted() {
    let (_limit, stop) = (time_limit(), Arc::new(AtomicBool::new(false)));
    // Nearly every signal finds it in libc, and there is no OS thread to hand its worker to.
    let runtime = unintercepted(1).quantum(ms(1)).max_os_threads(1).build().unwrap();
    let spinners = [stop.clone(), stop.clone()].map(|stop| {
        runtime.spawn(move || {
            while !stop.load(Relaxed) {
                std::thread::yield_now();
            }
        })
    });
    wait_until(|| runtime.stats().preemptions >= 100);
    stop.store(true, Relaxed);
    spinners.into_iter().for_each(|spinner| spinner.join().unwrap());
}
