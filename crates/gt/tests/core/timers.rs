//! A sleep ends whatever its worker is doing.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use crate::support::*;

#[test]
fn sleepers_on_one_worker_wake_in_the_order_of_their_deadlines() {
    let (_limit, log, runtime) = (time_limit(), Log::default(), exact());
    runtime.run(|| {
        gt::scope(|scope| {
            let start = Instant::now() + ms(500);
            for step in (0..200).map(|index| index * 77 % 200) {
                let log = &log;
                let deadline = start + ms(step) / 20;
                scope.spawn(move || {
                    // A slow machine may not have started them all in time.
                    if Instant::now() >= start - ms(100) {
                        log.push("late");
                    }
                    gt::sleep_until(deadline);
                    assert!(Instant::now() >= deadline);
                    log.push(format!("{step:03}"));
                });
            }
        })
    });
    let order = log.take();
    assert!(order.contains(&"late".to_owned()) || order.is_sorted(), "{order:?}");
}

/// The sleepers leave the monitor trusting their worker, and nothing else makes it look.
#[green_test]
fn a_sleep_ends_when_a_worker_that_fired_its_own_timers_starts_to_spin() {
    let (_limit, runtime) = (time_limit(), strict().build().unwrap());
    let is_over = AtomicBool::new(false);
    runtime.run(|| {
        gt::scope(|scope| {
            let urgent = gt::Builder::new().priority(40);
            let alarm = || (gt::sleep(ms(60)), is_over.store(true, SeqCst));
            urgent.spawn_scoped(scope, alarm).unwrap();
            let naps = || (0..20).for_each(|_| gt::sleep(ms(1) / 10));
            gt::scope(|scope| (0..200).for_each(|_| _ = scope.spawn(naps)));
            while !is_over.load(SeqCst) {
                std::hint::spin_loop();
            }
        })
    });
}

#[test]
fn a_timeout_is_taken_back_from_the_worker_that_the_thread_has_left() {
    let (_limit, runtime) = (time_limit(), restless(4));
    let converse = || {
        let ((ping, pings), (pong, pongs)) = (gt::sync::mpsc::channel(), gt::sync::mpsc::channel());
        let echo = gt::spawn(move || {
            while let Ok(number) = pings.recv_timeout(FOREVER) {
                pong.send(number).unwrap();
            }
        });
        for number in 0..500u32 {
            ping.send(number).unwrap();
            let answer = || pongs.recv_timeout(ms(1) * (number % 7) / 100).ok();
            assert_eq!(std::iter::repeat_with(answer).flatten().next(), Some(number));
        }
        drop(ping);
        echo.join().unwrap();
    };
    runtime.run(|| gt::scope(|scope| (0..16).for_each(|_| _ = scope.spawn(converse))));
}

/// A deadline that has just been made of a timeout is not compared with the clock. Others must be.
#[test]
fn a_wait_whose_time_is_up_lets_no_other_thread_run() {
    let (_limit, runtime) = (time_limit(), exact());
    let has_run = AtomicBool::new(false);
    runtime.run(|| {
        let (outbox, inbox) = gt::sync::mpmc::channel();
        let past = Instant::now();
        gt::scope(|scope| {
            scope.spawn(|| has_run.store(true, SeqCst));
            outbox.send(()).unwrap();
            inbox.recv_timeout(FOREVER).unwrap();
            assert!(inbox.recv_deadline(past).is_err());
            assert!(inbox.recv_timeout(ms(0)).is_err());
            gt::sleep(ms(0));
            assert!(!has_run.load(SeqCst));
        })
    });
}
