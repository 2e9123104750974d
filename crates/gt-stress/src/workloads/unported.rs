//! Code that knows only std. Its threads are OS threads, or gt's if the runtime adopts them.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, RwLock, mpsc};
use std::thread;

use fastrand::Rng;

use crate::tools::{Tally, compute, micros};

const LAPS: usize = 4;

thread_local!(static PARTING: Cell<Option<Tally>> = const { Cell::new(None) });

struct Shared {
    count: usize,
    first: OnceLock<usize>,
    barrier: Barrier,
    halves: RwLock<[usize; 2]>,
    turn: Mutex<usize>,
    turned: Condvar,
    leaders: AtomicUsize,
}

fn linger(rng: &mut Rng) {
    match rng.u8(..8) {
        0 => thread::sleep(micros(rng, ..200)),
        1 => thread::park_timeout(micros(rng, ..200)),
        2 => thread::yield_now(),
        _ => compute(rng, 50_000),
    }
}

fn take_part(shared: &Shared, index: usize, rng: &mut Rng) -> usize {
    let first = *shared.first.get_or_init(|| (linger(rng), index).1);
    for _ in 0..LAPS {
        let mut halves = shared.halves.write().unwrap();
        halves.iter_mut().for_each(|half| *half += (linger(rng), 1).1);
        drop(halves);
        let [left, right] = *shared.halves.read().unwrap();
        assert_eq!(left, right);
        let mut turn = shared.turn.lock().unwrap();
        while *turn % shared.count != index {
            turn = shared.turned.wait_timeout(turn, micros(rng, 100..50_000)).unwrap().0;
        }
        *turn += 1;
        drop(turn);
        shared.turned.notify_all();
        shared.leaders.fetch_add(shared.barrier.wait().is_leader().into(), SeqCst);
    }
    first
}

pub(super) fn run(mut rng: Rng) {
    let count = rng.usize(1..8);
    let (first, halves, turn, turned, leaders) = Default::default();
    let barrier = Barrier::new(count);
    let shared = &Shared { count, first, barrier, halves, turn, turned, leaders };
    let (ended, (sender, receiver)) = (Arc::default(), mpsc::sync_channel(rng.usize(..3)));
    thread::scope(|scope| {
        let start = |index: usize| {
            let (mut rng, sender, tally) = (rng.fork(), sender.clone(), Tally(Arc::clone(&ended)));
            let body = move || {
                PARTING.set(Some(tally));
                sender.send(take_part(shared, index, &mut rng)).unwrap();
                thread::current().name().map(str::to_owned)
            };
            thread::Builder::new().name(index.to_string()).spawn_scoped(scope, body).unwrap()
        };
        let threads: Vec<_> = (0..count).map(start).collect();
        assert!(receiver.iter().take(count).all(|first| shared.first.get() == Some(&first)));
        for (index, thread) in threads.into_iter().enumerate() {
            assert_eq!(thread.join().unwrap(), Some(index.to_string()));
        }
    });
    assert_eq!((ended.load(SeqCst), shared.leaders.load(SeqCst)), (count, LAPS));
    assert_eq!(*shared.halves.read().unwrap(), [count * LAPS; 2]);
}
