//! Well-known crates that keep state for each thread, used as their own docs say.

use std::collections::HashSet;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use rayon::prelude::*;

use crate::tools::{compute, dawdle, fan_out, join, micros, start};

/// A generator that two threads shared, or that a reused TCB kept, would repeat itself.
pub(super) fn rand(mut rng: Rng) {
    let drawn = fan_out(&mut rng, 8, |_, rng| {
        let mut own = rand::rng();
        dawdle(rng);
        (0..2000).map(|_| rand::Rng::random::<u128>(&mut own)).collect::<Vec<_>>()
    });
    assert_eq!(drawn.iter().flatten().collect::<HashSet<_>>().len(), 8 * 2000);
}

pub(super) fn rayon(mut rng: Rng) {
    fan_out(&mut rng, 4, |_, rng| {
        let count = rng.u64(1..200_000);
        let sum: u64 = (1..=count).into_par_iter().map(black_box).sum();
        assert_eq!(sum, count * (count + 1) / 2);
        assert_eq!(rayon::current_thread_index(), None);
    });
}

pub(super) fn parking_lot(mut rng: Rng) {
    type Locks = (parking_lot::RwLock<usize>, parking_lot::ReentrantMutex<std::cell::Cell<usize>>);
    let locks = Arc::new(Locks::default());
    fan_out(&mut rng, 8, {
        let locks = locks.clone();
        move |_, rng| {
            for _ in 0..10 {
                let outer = locks.1.lock();
                let before = outer.get();
                compute(rng, 50_000);
                locks.1.lock().set(before + 1);
                drop(outer);
                let seen = *locks.0.read();
                let mut count = locks.0.write();
                let before = *count;
                assert!(before >= seen);
                dawdle(rng);
                *count = before + 1;
            }
        }
    });
    assert_eq!((*locks.0.read(), locks.1.lock().get()), (80, 80));
}

pub(super) fn crossbeam_channel(mut rng: Rng) {
    let (sender, receiver) = match rng.usize(..8) {
        7 => crossbeam_channel::unbounded(),
        capacity => crossbeam_channel::bounded(capacity),
    };
    let senders = start(&mut rng, 4, move |index, rng| {
        for number in 0..20 {
            dawdle(rng);
            sender.send(index * 20 + number).unwrap();
        }
    });
    let mut received = fan_out(&mut rng, 3, move |_, _| Vec::from_iter(&receiver)).concat();
    received.sort_unstable();
    assert_eq!(received, Vec::from_iter(0..80));
    join(senders);
}

/// Recurses far beyond the thread's own stack, and is switched out on the borrowed ones.
pub(super) fn stacker(mut rng: Rng) {
    fn descend(rng: &mut Rng, depth: usize) -> usize {
        stacker::maybe_grow(64 << 10, 512 << 10, || {
            let mut frame = [depth; 128];
            black_box(&mut frame);
            if depth.is_multiple_of(64) {
                dawdle(rng);
            }
            if depth == 0 { 0 } else { descend(rng, depth - 1) + black_box(&frame)[7] }
        })
    }
    fan_out(&mut rng, 4, |_, rng| {
        assert!(stacker::remaining_stack().is_some_and(|left| left > 64 << 10));
        assert_eq!(descend(rng, 1500), 1500 * 1501 / 2);
    });
}

pub(super) fn tokio(mut rng: Rng) {
    fan_out(&mut rng, 4, |_, rng| {
        assert!(tokio::runtime::Handle::try_current().is_err());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(async {
            let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
            for number in 1..=8 {
                let (sender, mut rng) = (sender.clone(), rng.fork());
                tokio::spawn(async move {
                    let (began, duration) = (Instant::now(), micros(&mut rng, ..2_000));
                    tokio::time::sleep(duration).await;
                    assert!(began.elapsed() >= duration);
                    dawdle(&mut rng);
                    sender.send(number).await.unwrap();
                });
            }
            drop(sender);
            let mut sum = 0;
            while let Some(number) = receiver.recv().await {
                sum += number;
            }
            assert_eq!(sum, 36);
        });
    });
}
