//! Threads' lives: spawning, joining, sleeping, parking and being cancelled.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::tools::{Tally, UNWINDS, compute, dawdle, fan_out, join, micros, start};

pub(super) fn join_tree(mut rng: Rng) {
    fn leaves(mut rng: Rng, count: usize) -> usize {
        if count == 1 {
            dawdle(&mut rng);
            return if UNWINDS && rng.u8(..16) == 0 { gt::exit(1usize) } else { 1 };
        }
        let left = rng.usize(1..count);
        let mut halves = Vec::from([left, count - left].map(|count| {
            let rng = rng.fork();
            gt::spawn(move || leaves(rng, count))
        }));
        rng.shuffle(&mut halves);
        join(halves).iter().sum()
    }
    let count = rng.usize(2..300);
    assert_eq!(leaves(rng, count), count);
}

/// Many stacks of several sizes are live at once, and some of their threads are detached.
pub(super) fn crowd(mut rng: Rng) {
    let (count, drops) = (rng.usize(1..400), Arc::new(AtomicUsize::new(0)));
    let wake = Instant::now() + micros(&mut rng, ..5_000);
    let mut kept = Vec::new();
    for index in 0..count {
        let tally = Tally(drops.clone());
        let builder = match rng.u8(..8) {
            size @ 0..3 => gt::Builder::new().stack_size(64 << 10 << (2 * size)),
            _ => gt::Builder::new(),
        };
        let thread = builder.spawn(move || {
            let mut frame = [index; 512];
            black_box(&mut frame);
            gt::sleep_until(wake);
            assert_eq!(*black_box(&frame), [index; 512]);
            tally
        });
        kept.extend(Some(thread.unwrap()).filter(|_| rng.bool()));
    }
    drop(join(kept));
    while drops.load(Relaxed) < count {
        gt::sleep(Duration::from_millis(1));
    }
    assert_eq!(drops.load(Relaxed), count);
}

pub(super) fn sleep(mut rng: Rng) {
    fan_out(&mut rng, 24, |_, rng| {
        for _ in 0..6 {
            let (began, duration) = (Instant::now(), micros(rng, ..1_000));
            if rng.bool() {
                gt::current().unpark();
            }
            gt::sleep(duration);
            assert!(began.elapsed() >= duration, "a sleep ended early");
            compute(rng, 20_000);
        }
    });
}

/// A turn goes round a ring, so one lost wake-up is a hang.
pub(super) fn park(mut rng: Rng) {
    const LAPS: usize = 40;
    let (size, turn) = (rng.usize(2..8), Arc::new(AtomicUsize::new(usize::MAX)));
    let ring = Arc::new(std::sync::OnceLock::<Vec<gt::Thread>>::new());
    let threads = start(&mut rng, size, {
        let (ring, turn) = (ring.clone(), turn.clone());
        move |index, rng| {
            for mine in (0..LAPS).map(|lap| lap * size + index) {
                while turn.load(Acquire) != mine {
                    if rng.u8(..4) == 0 { gt::park_timeout(micros(rng, ..50)) } else { gt::park() }
                }
                compute(rng, 5_000);
                turn.store(mine + 1, Release);
                ring.get().unwrap()[(index + 1) % size].unpark();
            }
        }
    });
    let ring = ring.get_or_init(|| threads.iter().map(|thread| thread.thread().clone()).collect());
    turn.store(0, Release);
    ring[0].unpark();
    join(threads);
    assert_eq!(turn.load(Relaxed), LAPS * size);
}

#[cfg(panic = "unwind")]
pub(super) fn cancel(mut rng: Rng) {
    const THREADS: usize = 16;
    let (mutex, drops) = (Arc::new(gt::sync::Mutex::new(())), Arc::new(AtomicUsize::new(0)));
    let _held = mutex.lock().unwrap();
    let victim = |_| {
        let (mutex, tally, mut rng) = (mutex.clone(), Tally(drops.clone()), rng.fork());
        gt::spawn(move || {
            let _tally = tally;
            dawdle(&mut rng);
            match rng.u8(..4) {
                0 => gt::sleep(Duration::MAX),
                1 => drop(mutex.lock()),
                2 => drop(mutex.lock_timeout(Duration::from_secs(3600))),
                _ => loop {
                    gt::park();
                },
            }
        })
    };
    let threads: Vec<_> = (0..THREADS).map(victim).collect();
    for thread in &threads {
        dawdle(&mut rng);
        thread.cancel();
    }
    for thread in threads {
        assert!(thread.join().unwrap_err().is::<gt::Cancelled>());
    }
    assert_eq!(drops.load(Relaxed), THREADS);
}

/// A runtime is made beside the main one, shares a mutex with it, and is dropped while in use.
pub(super) fn runtimes(mut rng: Rng) {
    let runtime = gt::Runtime::builder().workers(rng.usize(1..=3)).build().unwrap();
    let (total, drops) = (Arc::new(gt::sync::Mutex::new(0)), Arc::new(AtomicUsize::new(0)));
    let add = {
        let total = total.clone();
        move |_, rng: &mut Rng| {
            let mut total = total.lock().unwrap();
            dawdle(rng);
            *total += 1;
        }
    };
    let ours = start(&mut rng, 8, add.clone());
    runtime.run(|| fan_out(&mut rng, 8, add));
    let stragglers = if UNWINDS { rng.usize(..8) } else { 0 };
    for _ in 0..stragglers {
        let (tally, mut rng) = (Tally(drops.clone()), rng.fork());
        runtime.spawn(move || {
            let _tally = tally;
            loop {
                dawdle(&mut rng);
            }
        });
    }
    dawdle(&mut rng);
    drop(runtime);
    assert_eq!(drops.load(Relaxed), stragglers);
    join(ours);
    assert_eq!(*total.lock().unwrap(), 16);
}

/// Scoped threads write to their parent's stack, and then a parallel loop reads it.
pub(super) fn scope(mut rng: Rng) {
    let mut numbers = [0; 256];
    gt::scope(|scope| {
        for part in numbers.chunks_mut(rng.usize(8..64)) {
            let mut rng = rng.fork();
            scope.spawn(move || {
                let (first, second) = part.split_at_mut(part.len() / 2);
                scope.spawn(|| first.fill(3));
                dawdle(&mut rng);
                second.fill(3);
            });
        }
    });
    let (sum, chunk) = (AtomicUsize::new(0), rng.usize(1..20));
    let schedule =
        [gt::Schedule::Static, gt::Schedule::Dynamic, gt::Schedule::Guided][rng.usize(..3)];
    gt::parallel_for(0..numbers.len(), schedule(chunk), |index| {
        dawdle(&mut Rng::with_seed(index as u64));
        sum.fetch_add(numbers[index] * index, Relaxed);
    });
    assert_eq!(sum.into_inner(), 3 * 255 * 256 / 2);
}
