//! The default policy's short cuts leave slices, counts and critical sections as the long way does.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use gt::sched::{Mlfq, RoundRobin};
use gt::sync::mpsc;
use gt_rt::{Line, WaitKind, Waitable};

use crate::support::*;

#[green_test]
fn a_turn_that_follows_a_yield_lasts_a_whole_slice() {
    let (_limit, quantum) = (time_limit(), ms(2));
    let runtime = builder(1).policy(Mlfq::default()).quantum(quantum).build().unwrap();
    let is_over = AtomicBool::new(false);
    let mut turns = runtime.run(|| {
        gt::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(SeqCst) {
                    std::hint::spin_loop()
                }
            });
            // Both sink to the last level, where a slice is eight quanta.
            let began = Instant::now();
            while began.elapsed() < 100 * quantum {}
            let turns = [(); 9].map(|()| {
                let began = Instant::now();
                gt::yield_now();
                began.elapsed()
            });
            is_over.store(true, SeqCst);
            turns
        })
    });
    turns.sort();
    assert!(turns[4] >= 7 * quantum, "{turns:?}");
}

#[test]
fn every_change_of_thread_counts_as_one_switch() {
    const ROUNDS: u64 = 100;
    let _limit = time_limit();
    for builder in [builder(1).policy(Mlfq::default()), builder(1).policy(RoundRobin::default())] {
        let runtime = builder.quantum(FOREVER).max_os_threads(1).build().unwrap();
        let switches_in = |round: &dyn Fn()| {
            let before = runtime.stats().switches;
            (0..ROUNDS).for_each(|_| round());
            runtime.stats().switches - before
        };
        runtime.run(|| {
            assert_eq!(switches_in(&gt::yield_now), 0);
            assert_eq!(switches_in(&|| gt::spawn(|| ()).join().unwrap()), 2 * ROUNDS);
            for priority in [31, 63] {
                let ((ping, pings), (pong, pongs)) = (mpsc::channel(), mpsc::channel());
                let echo = move || pings.iter().for_each(|()| pong.send(()).unwrap());
                let echo = gt::Builder::new().priority(priority).spawn(echo).unwrap();
                let round_trip = || ping.send(()).map(|()| pongs.recv().unwrap()).unwrap();
                round_trip();
                assert_eq!(switches_in(&round_trip), 2 * ROUNDS, "{runtime:?}");
                drop(ping);
                echo.join().unwrap();
            }
        });
    }
}

#[test]
fn a_waker_that_holds_another_spin_lock_gives_way_only_after_that() {
    static OUTER: Waitable<()> = Waitable::new(());
    static INNER: Waitable<()> = Waitable::new(());
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    let _limit = time_limit();
    let builder = builder(1).policy(Mlfq::default()).quantum(FOREVER).max_os_threads(1);
    let seen = builder.build().unwrap().run(|| {
        let urgent = gt::Builder::new().priority(63).spawn(|| {
            INNER.lock().wait(Line(0), WaitKind::Park, None).unwrap();
            HAS_RUN.store(true, SeqCst);
        });
        wait_until(|| INNER.lock().has_waiters(Line(0)));
        let outer = OUTER.lock();
        INNER.lock().wake_one(Line(0));
        let under_lock = HAS_RUN.load(SeqCst);
        drop(outer);
        let seen = [under_lock, HAS_RUN.load(SeqCst)];
        urgent.unwrap().join().unwrap();
        seen
    });
    assert_eq!(seen, [false, true]);
}
