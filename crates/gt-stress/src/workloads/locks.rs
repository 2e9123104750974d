//! gt's locks.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use gt::sync::{Barrier, Condvar, Mutex, RwLock, Semaphore};

use crate::tools::{dawdle, fan_out, micros};

/// Threads of random priorities take chains of locks, some with a timeout.
pub(super) fn mutex(mut rng: Rng) {
    let counters: Arc<[Mutex<usize>; 4]> = Arc::default();
    let added = fan_out(&mut rng, 10, {
        let counters = counters.clone();
        move |_, rng| (0..12).map(|_| lock_some(rng, &*counters)).sum::<usize>()
    });
    let total: usize = counters.iter().map(|counter| *counter.lock().unwrap()).sum();
    assert_eq!(total, added.iter().sum());
}

fn lock_some(rng: &mut Rng, counters: &[Mutex<usize>]) -> usize {
    let base = rng.u8(..64);
    gt::set_priority(base);
    let mut held = Vec::new();
    for counter in counters {
        let guard = match rng.u8(..5) {
            0 => counter.lock_timeout(micros(rng, ..300)).ok(),
            1 => counter.try_lock().ok(),
            2 => Some(counter.lock().unwrap()),
            _ => None,
        };
        held.extend(guard.map(|guard| (*guard, guard)));
    }
    dawdle(rng);
    assert!(gt::priority() >= base);
    rng.shuffle(&mut held);
    let count = held.len();
    for (before, mut guard) in held {
        *guard = before + 1;
    }
    count
}

/// Producers and consumers share a small store. Each change wakes one waiter, so none may be lost.
pub(super) fn condvar(mut rng: Rng) {
    let room = rng.isize(1..4);
    let shared = Arc::new((Mutex::new(0), [Condvar::new(), Condvar::new()]));
    fan_out(&mut rng, 8, {
        let shared = shared.clone();
        move |index, rng| {
            let ((store, changed), side) = (&*shared, index % 2);
            let step = [1, -1][side];
            for _ in 0..20 {
                let mut stock = store.lock().unwrap();
                while !(0..=room).contains(&(*stock + step)) {
                    stock = match rng.u8(..4) {
                        0 => changed[side].wait_timeout(stock, micros(rng, ..100)).unwrap().0,
                        _ => changed[side].wait(stock).unwrap(),
                    };
                }
                *stock += step;
                drop(stock);
                changed[1 - side].notify_one();
                dawdle(rng);
            }
        }
    });
    assert_eq!(*shared.0.lock().unwrap(), 0);
}

pub(super) fn rwlock(mut rng: Rng) {
    let lock = Arc::new(RwLock::new([AtomicUsize::new(0), AtomicUsize::new(0)]));
    let writes = fan_out(&mut rng, 8, {
        let lock = lock.clone();
        move |_, rng| {
            let writes = rng.usize(..8);
            for turn in 0..20 {
                if turn < writes {
                    for half in lock.write().unwrap().iter() {
                        let before = half.load(Relaxed);
                        dawdle(rng);
                        half.store(before + 1, Relaxed);
                    }
                }
                let pair = lock.read().unwrap();
                let first = pair[0].load(Relaxed);
                dawdle(rng);
                assert_eq!(pair[1].load(Relaxed), first);
            }
            writes
        }
    });
    assert_eq!(lock.read().unwrap()[1].load(Relaxed), writes.iter().sum());
}

pub(super) fn semaphore(mut rng: Rng) {
    let permits = rng.usize(1..4);
    let shared = Arc::new((Semaphore::new(permits), AtomicUsize::new(0)));
    fan_out(&mut rng, 8, {
        let shared = shared.clone();
        move |_, rng| {
            let (semaphore, inside) = &*shared;
            for _ in 0..15 {
                let in_time = semaphore.acquire_timeout(micros(rng, ..100));
                let _permit = in_time.unwrap_or_else(|| semaphore.acquire());
                assert!(inside.fetch_add(1, Relaxed) < permits);
                dawdle(rng);
                inside.fetch_sub(1, Relaxed);
            }
        }
    });
    assert_eq!(shared.0.available_permits(), permits);
}

pub(super) fn barrier(mut rng: Rng) {
    const LAPS: usize = 12;
    let size = rng.usize(2..10);
    let shared = Arc::new((Barrier::new(size), AtomicUsize::new(0)));
    let leads = fan_out(&mut rng, size, move |_, rng| {
        let (barrier, arrivals) = &*shared;
        let leads = |lap: &usize| {
            dawdle(rng);
            arrivals.fetch_add(1, Relaxed);
            let is_leader = barrier.wait().is_leader();
            assert_eq!(arrivals.load(Relaxed) / size, *lap);
            is_leader
        };
        (1..=LAPS).filter(leads).count()
    });
    assert_eq!(leads.iter().sum::<usize>(), LAPS);
}
