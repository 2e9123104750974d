use std::time::{Duration, Instant};

use gt::sync::{Mutex, TryLockError};

use crate::support::ms;
use crate::tools::*;

#[test]
fn a_panic_poisons_until_it_is_cleared() {
    let mut mutex = Mutex::from(1);
    panic_holding(mutex.lock());
    assert_eq!(*mutex.lock().unwrap_err().into_inner(), 1);
    assert!(matches!(mutex.try_lock(), Err(TryLockError::Poisoned(_))));
    assert!(matches!(mutex.lock_timeout(ms(0)), Err(TryLockError::Poisoned(_))));
    assert!(mutex.is_poisoned() && mutex.get_mut().is_err());
    mutex.clear_poison();
    assert_eq!(mutex.into_inner().unwrap(), 1);
}

#[test]
fn locking_in_a_destructor_during_a_panic_does_not_poison() {
    let mutex = Mutex::new(0);
    panic_holding(OnDrop(|| *mutex.lock().unwrap() += 1));
    assert_eq!(mutex.into_inner().unwrap(), 1);
}

#[test]
fn a_held_mutex_refuses_tries_and_timeouts_of_any_length() {
    exactly(|| {
        let mutex = Mutex::new(());
        let refuses =
            |timeout| matches!(mutex.lock_timeout(timeout), Err(TryLockError::WouldBlock));
        gt::scope(|s| {
            let (guard, start) = (mutex.lock().unwrap(), Instant::now());
            assert!(matches!(mutex.try_lock(), Err(TryLockError::WouldBlock)));
            assert_eq!(format!("{mutex:?}"), "Mutex { data: <locked>, poisoned: false, .. }");
            assert!(s.spawn(move || refuses(ms(0)) && refuses(ms(5))).join().unwrap());
            assert!(start.elapsed() >= ms(5));
            assert_cancelled(at(s, 40, || drop(mutex.lock())));
            let patient = at(s, 40, move || refuses(Duration::MAX));
            drop(guard);
            assert!(!patient.join().unwrap());
        });
    });
}

#[test]
fn a_holder_is_alone_while_timeouts_race() {
    let (mutex, entries) = (Mutex::new(0), Count::default());
    mixed(6, |index| {
        for round in 0..500 {
            let timeout = if index % 2 == 0 { brief(round) } else { Duration::MAX };
            if let Ok(mut count) = mutex.lock_timeout(timeout) {
                let before = *count;
                gt::yield_now();
                *count = before + 1;
                entries.add(1);
            }
        }
    });
    assert_eq!(*mutex.try_lock().unwrap(), entries.get());
}
