use std::time::Duration;

use gt::sync::Semaphore;

use crate::support::{Log, ms};
use crate::tools::*;

#[test]
fn permits_pass_straight_to_waiters_by_priority() {
    exactly(|| {
        let (log, semaphore) = (&Log::default(), &Semaphore::new(0));
        gt::scope(|s| {
            for (index, priority) in ARRIVALS.into_iter().enumerate() {
                at(s, priority, move || {
                    (semaphore.acquire().forget(), log.push(index.to_string()))
                });
            }
            gt::set_priority(60);
            semaphore.add_permits(1);
            assert!(semaphore.try_acquire().is_none());
            gt::set_priority(31);
            assert_eq!(log.take(), BY_PRIORITY[..1]);
            semaphore.add_permits(5);
            assert_eq!(log.take(), BY_PRIORITY[1..]);
            assert_eq!(semaphore.available_permits(), 2);
        });
    });
}

#[test]
fn racing_timeouts_neither_lose_nor_make_a_permit() {
    let (semaphore, entered, left) = (Semaphore::new(2), Count::default(), Count::default());
    mixed(6, |_| {
        for round in 0..500 {
            if let Some(_permit) = semaphore.acquire_timeout(brief(round)) {
                assert!(entered.add(1) < left.get() + 2);
                gt::sleep(brief(round + 3));
                left.add(1);
            }
        }
    });
    assert_eq!(semaphore.available_permits(), 2);
}

#[test]
fn timeouts_accept_any_length() {
    exactly(|| {
        let semaphore = Semaphore::new(1);
        let permit = semaphore.acquire_timeout(Duration::ZERO).unwrap();
        assert!([ms(0), ms(2)].iter().all(|&timeout| semaphore.acquire_timeout(timeout).is_none()));
        gt::scope(|s| {
            at(s, 10, || drop(permit));
            assert!(semaphore.acquire_timeout(Duration::MAX).is_some());
        });
    });
}

#[test]
fn cancellation_loses_no_permit() {
    exactly(|| {
        let semaphore = Semaphore::new(0);
        gt::scope(|s| {
            let [early, late] = [(); 2].map(|()| at(s, 40, || (semaphore.acquire(), gt::park())));
            assert_cancelled(early);
            gt::set_priority(60);
            semaphore.add_permits(1);
            assert_cancelled(late);
            assert_cancelled(at(s, 10, || semaphore.acquire().forget()));
        });
        assert_eq!(semaphore.available_permits(), 1);
    });
}

#[test]
fn overflow_is_a_clear_panic_that_changes_nothing() {
    let semaphore = Semaphore::new(usize::MAX - 1);
    assert!(panic_of(|| semaphore.add_permits(2)).contains("overflowed"));
    semaphore.add_permits(1);
    assert_eq!(semaphore.available_permits(), usize::MAX);
}
