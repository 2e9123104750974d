//! gt's locks.

use std::sync::Arc;

use fastrand::Rng;
use gt::sync::Mutex;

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
