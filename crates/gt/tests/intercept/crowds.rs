//! Thousands of threads in unported code.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Barrier, Mutex};

use crate::intercepting;
use crate::support::*;

#[green_test]
fn more_threads_than_os_threads_meet_at_a_std_barrier() {
    const THREADS: usize = 12_000;
    let (_limit, barrier, leaders) = (time_limit(), Barrier::new(THREADS), AtomicUsize::new(0));
    let runtime = intercepting(builder(2).max_os_threads(4));
    let meet = || leaders.fetch_add(barrier.wait().is_leader().into(), SeqCst);
    runtime.run(|| gt::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(meet))));
    assert_eq!(leaders.into_inner(), 1);
}

#[green_test]
fn a_pool_whose_clients_spin_on_sched_yield_serves_them_all() {
    let (_limit, free) = (time_limit(), AtomicU32::new(10));
    let runtime = intercepting(builder(2));
    let borrow = || {
        while free.fetch_update(SeqCst, SeqCst, |free| free.checked_sub(1)).is_err() {
            std::thread::yield_now();
        }
        std::thread::sleep(ms(1));
        free.fetch_add(1, SeqCst);
    };
    runtime.run(|| gt::scope(|scope| (0..1000).for_each(|_| _ = scope.spawn(borrow))));
    let stats = runtime.stats();
    assert!(stats.switches > 10 * stats.preemptions, "the spinners waited for the signal: {stats}");
}

/// Measures the sleeper's wait in members of the crowd, and not in time.
#[test]
fn a_sleeper_does_not_wait_behind_a_crowd_that_blocks() {
    const CROWD: usize = 5_000;
    let _limit = time_limit();
    for parks in [true, false] {
        let builder = builder(1).policy(gt::sched::Mlfq::default()).quantum(FOREVER);
        // A size of its own, so that no stack is left from another test.
        let runtime = builder.stack_size(40 << 10).intercept(parks).build().unwrap();
        let (lock, blocked) = (Mutex::new(()), AtomicUsize::new(0));
        let block = || (blocked.fetch_add(1, SeqCst), drop(lock.lock()));
        let waited_for = runtime.run(|| {
            gt::scope(|scope| {
                let _held = lock.lock();
                (0..CROWD).for_each(|_| _ = scope.spawn(block));
                gt::sleep(ms(1) / 10);
                blocked.load(SeqCst)
            })
        });
        assert!(waited_for < CROWD, "parking: {parks}");
    }
}

#[test]
fn a_stall_at_the_limit_on_os_threads_is_reported_once_with_the_remedy() {
    let child = in_child(&[], || {
        let runtime = unintercepted(1).max_os_threads(1).build().unwrap();
        let naps = [(); 3].map(|()| runtime.spawn(|| std::thread::sleep(ms(900))));
        naps.into_iter().for_each(|nap| nap.join().unwrap());
    });
    child.assert_success().assert_says(&["stalled", "Raise RuntimeBuilder::max_os_threads"]);
    assert_eq!(child.stderr.matches("stalled").count(), 1);
}
