//! What the workloads share.

use std::any::Any;
use std::hint::black_box;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;

/// The payload of a panic that is part of a workload.
pub(crate) struct ExpectedPanic;

/// Whether it is a scope's report of a panic, which has been through the panic hook itself.
pub(crate) fn is_lost_panic(payload: &(dyn Any + Send)) -> bool {
    payload.downcast_ref() == Some(&"a scoped thread panicked")
}

pub(crate) const UNWINDS: bool = cfg!(panic = "unwind");

/// Counts its drops.
pub(crate) struct Tally(pub(crate) Arc<AtomicUsize>);

impl Drop for Tally {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

pub(crate) fn micros(rng: &mut Rng, range: impl RangeBounds<u64>) -> Duration {
    Duration::from_micros(rng.u64(range))
}

/// Computes for up to about `most` nanoseconds without a call, with a result that shows whether the
/// integer and floating-point registers survived.
pub(crate) fn compute(rng: &mut Rng, most: u64) {
    let steps = rng.u64(..=most / if cfg!(debug_assertions) { 16 } else { 2 });
    let (mut whole, mut real) = (0u64, 0f64);
    for step in 1..=steps {
        whole += black_box(step);
        real += step as f64;
    }
    let sum = steps * (steps + 1) / 2;
    assert_eq!((whole, real), (sum, sum as f64));
}

/// Gives the scheduler a chance, in one of the ways there are.
pub(crate) fn dawdle(rng: &mut Rng) {
    match rng.u8(..16) {
        0 => gt::sleep(micros(rng, ..200)),
        1 => compute(rng, 300_000),
        2..6 => gt::yield_now(),
        _ => compute(rng, 3_000),
    }
}

/// Starts `count` threads. Each gets its index and a generator of its own.
pub(crate) fn start<T: Send + 'static>(
    rng: &mut Rng,
    count: usize,
    body: impl Fn(usize, &mut Rng) -> T + Clone + Send + 'static,
) -> Vec<gt::JoinHandle<T>> {
    let spawn = |index| {
        let (body, mut rng) = (body.clone(), rng.fork());
        gt::spawn(move || body(index, &mut rng))
    };
    (0..count).map(spawn).collect()
}

pub(crate) fn join<T>(threads: Vec<gt::JoinHandle<T>>) -> Vec<T> {
    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
}

/// [`start`], then [`join`].
pub(crate) fn fan_out<T: Send + 'static>(
    rng: &mut Rng,
    count: usize,
    body: impl Fn(usize, &mut Rng) -> T + Clone + Send + 'static,
) -> Vec<T> {
    join(start(rng, count, body))
}
