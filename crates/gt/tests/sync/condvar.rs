use std::time::{Duration, Instant};

use gt::sync::{Condvar, Mutex};

use crate::support::{Log, ms};
use crate::tools::*;

#[test]
fn notify_one_wakes_by_priority_and_notify_all_wakes_all() {
    exactly(|| {
        let (log, mutex, condvar) = (&Log::default(), &Mutex::new(()), &Condvar::new());
        gt::scope(|s| {
            for (index, priority) in ARRIVALS.into_iter().enumerate() {
                at(s, priority, move || {
                    drop(condvar.wait(mutex.lock().unwrap()));
                    log.push(index.to_string());
                });
            }
            for expected in &BY_PRIORITY[..2] {
                condvar.notify_one();
                assert_eq!(log.take(), [*expected]);
            }
            condvar.notify_all();
            assert_eq!(log.take(), BY_PRIORITY[2..]);
        });
    });
}

#[test]
fn no_notification_is_missed_between_any_kinds_of_thread() {
    let (turn, changed) = (Mutex::new(0), Condvar::new());
    mixed(3, |index| {
        for _ in 0..500 {
            *changed.wait_while(turn.lock().unwrap(), |turn| *turn % 3 != index).unwrap() += 1;
            changed.notify_all();
        }
    });
    assert_eq!(turn.into_inner().unwrap(), 1500);
}

#[test]
fn timeouts_never_end_early_and_accept_any_length() {
    exactly(|| {
        let (mutex, condvar, start) = (Mutex::new(false), Condvar::new(), Instant::now());
        let lock = || mutex.lock().unwrap();
        condvar.notify_one();
        assert!(condvar.wait_timeout(lock(), Duration::ZERO).unwrap().1.timed_out());
        assert!(condvar.wait_timeout_while(lock(), ms(5), |_| true).unwrap().1.timed_out());
        assert!(start.elapsed() >= ms(5));
        assert!(!condvar.wait_timeout_while(lock(), ms(0), |_| false).unwrap().1.timed_out());
        gt::scope(|s| {
            at(s, 10, || condvar.notify_one());
            assert!(!condvar.wait_timeout(lock(), Duration::MAX).unwrap().1.timed_out());
        });
    });
}

/// The patient waiter is behind the hasty one, so it gets just the notifications that miss that.
#[test]
fn a_notification_that_races_a_timeout_wakes_exactly_one_waiter() {
    let _limit = crate::support::time_limit();
    crate::support::restless(2).run(|| {
        for round in 0..300 {
            let (mutex, condvar) = (Mutex::new(0), Condvar::new());
            let wait = |timeout| {
                let mut arrived = mutex.lock().unwrap();
                *arrived += 1;
                !condvar.wait_timeout(arrived, timeout).unwrap().1.timed_out()
            };
            gt::scope(|s| {
                let patient = at(s, 20, || wait(Duration::MAX));
                let hasty = at(s, 40, || wait(brief(round)));
                while *mutex.lock().unwrap() < 2 {
                    gt::sleep(brief(round / 2));
                }
                condvar.notify_one();
                if hasty.join().unwrap() {
                    assert_cancelled(patient);
                } else {
                    assert!(patient.join().unwrap());
                }
            });
        }
    });
}

#[test]
fn a_cancelled_waiter_passes_its_notification_on_and_poisons_nothing() {
    exactly(|| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let wait = || drop(condvar.wait(mutex.lock().unwrap()));
        gt::scope(|s| {
            let [early, notified, next] = [(); 3].map(|()| at(s, 40, wait));
            assert_cancelled(early);
            let guard = mutex.lock().unwrap();
            condvar.notify_one();
            assert_cancelled(notified);
            drop(guard);
            assert!(next.is_finished() && !mutex.is_poisoned());
        });
    });
}

#[test]
fn a_waiter_learns_of_poison() {
    exactly(|| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        gt::scope(|s| {
            let waiter = at(s, 40, || condvar.wait_while(mutex.lock().unwrap(), |_| true).is_err());
            panic_holding(mutex.lock());
            condvar.notify_one();
            assert!(waiter.join().unwrap());
        });
    });
}
