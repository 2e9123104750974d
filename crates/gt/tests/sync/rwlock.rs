use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use gt::ScopedJoinHandle;
use gt::sync::{RwLock, RwLockWriteGuard, TryLockError};

use crate::support::{FOREVER, Log, builder, ms, time_limit, wait_until};
use crate::tools::*;

#[test]
fn readers_and_writers_take_turns() {
    exactly(|| {
        let (log, lock) = (&Log::default(), &RwLock::new(()));
        gt::scope(|s| {
            let reading = lock.read().unwrap();
            for name in ["write 1", "read 1", "write 2", "read 2"] {
                at(s, 40, move || match name.starts_with("read") {
                    true => drop((lock.read(), log.push(name))),
                    false => drop((lock.write(), log.push(name))),
                });
            }
            assert!(log.take().is_empty() && lock.try_read().is_err());
            drop(reading);
        });
        assert_eq!(log.take(), ["write 1", "read 1", "read 2", "write 2"]);
    });
}

#[test]
fn writers_go_by_priority() {
    exactly(|| {
        let lock = &RwLock::new(Vec::new());
        gt::scope(|s| {
            let _writing = lock.write().unwrap();
            for (index, priority) in ARRIVALS.into_iter().enumerate() {
                at(s, priority, move || lock.write().unwrap().push(index.to_string()));
            }
        });
        assert_eq!(*lock.read().unwrap(), BY_PRIORITY);
    });
}

#[test]
fn a_downgrade_admits_readers_and_no_writer() {
    exactly(|| {
        let lock = RwLock::new(0);
        gt::scope(|s| {
            let mut writing = lock.write().unwrap();
            let writer = at(s, 50, || *lock.write().unwrap() = 2);
            let reader = at(s, 40, || *lock.read().unwrap());
            *writing = 1;
            let reading = RwLockWriteGuard::downgrade(writing);
            assert_eq!((reader.join().unwrap(), *reading, writer.is_finished()), (1, 1, false));
        });
        assert_eq!(lock.into_inner().unwrap(), 2);
    });
}

#[test]
fn a_writer_that_gives_up_frees_the_readers_behind_it() {
    exactly(|| {
        let lock = RwLock::new(());
        gt::scope(|s| {
            let _reading = lock.read().unwrap();
            let writer = at(s, 40, || drop(lock.write()));
            let [cancelled, reader] = [(); 2].map(|()| at(s, 40, || drop(lock.read())));
            assert_cancelled(cancelled);
            assert!(!reader.is_finished());
            assert_cancelled(writer);
            assert!(reader.is_finished());
            at(s, 10, || drop(lock.read()));
            assert!(matches!(lock.write_timeout(ms(5)), Err(TryLockError::WouldBlock)));
        });
        let _writing = lock.write_timeout(Duration::MAX).unwrap();
        assert!(matches!(lock.read_timeout(Duration::ZERO), Err(TryLockError::WouldBlock)));
    });
}

#[test]
fn a_writer_is_alone_while_timeouts_race() {
    let (lock, writes) = (RwLock::new((0, 0)), Count::default());
    mixed(6, |index| {
        for round in 0..500 {
            let timeout = if index % 2 == 0 { brief(round) } else { Duration::MAX };
            if round % 3 > 0 {
                assert!(lock.read_timeout(timeout).ok().is_none_or(|pair| pair.0 == pair.1));
            } else if let Ok(mut pair) = lock.write_timeout(timeout) {
                pair.0 += 1;
                gt::sleep(brief(round + 1));
                pair.1 += 1;
                writes.add(1);
            }
        }
    });
    assert_eq!(*lock.try_write().unwrap(), (writes.get(), writes.get()));
}

#[test]
fn only_a_writer_poisons() {
    let mut lock = RwLock::from(1);
    panic_holding(lock.read());
    assert!(!lock.is_poisoned());
    panic_holding(lock.write());
    assert!(lock.read().is_err() && lock.get_mut().is_err());
    assert!(matches!(lock.try_write(), Err(TryLockError::Poisoned(_))));
    lock.clear_poison();
    assert_eq!(lock.into_inner().unwrap(), 1);
}

/// The switches for each use, when `threads` begin in the readers' line and one use in ten writes.
fn switches_a_use(threads: u32, uses: u32) -> f64 {
    let (_limit, lock) = (time_limit(), RwLock::new(0));
    let runtime = builder(1).policy(gt::sched::Mlfq::default()).quantum(FOREVER).build().unwrap();
    let work = |first: u32| {
        for round in first..first + uses {
            if round % 10 == 0 { *lock.write().unwrap() += 1 } else { drop(lock.read()) }
        }
    };
    runtime.run(|| {
        gt::scope(|s| {
            let _writing = lock.write().unwrap();
            (0..threads).for_each(|index| _ = s.spawn(move || work(1 + index)));
            gt::sleep(ms(50));
        })
    });
    assert_eq!(lock.into_inner().unwrap(), threads * uses / 10);
    runtime.stats().switches as f64 / f64::from(threads * uses)
}

#[test]
fn a_crowd_that_has_queued_once_does_not_go_on_switching_at_every_use() {
    let switches = switches_a_use(20, 2_000);
    assert!(switches < 0.02, "{switches}");
}

#[test]
fn nobody_yields_in_vain_to_a_long_line_of_writers() {
    let switches = switches_a_use(200, 100);
    assert!(switches < 1.5, "{switches}");
}

/// A writer wakes readers that compute, and wants the lock again before they have run.
/// Returns how many reads it waits for. The readers call `meanwhile` with the writer.
fn reads_before_a_second_write(
    readers: u32,
    meanwhile: fn(&ScopedJoinHandle<'_, u32>),
) -> Option<u32> {
    let (_limit, lock, reads) = (time_limit(), RwLock::new(()), AtomicU32::new(0));
    let runtime = builder(1).policy(gt::sched::Mlfq::default()).quantum(FOREVER).build().unwrap();
    runtime.run(|| {
        gt::scope(|s| {
            let writer = s.spawn(|| {
                let first = lock.write().unwrap();
                gt::sleep(ms(100));
                drop(first);
                let _second = lock.write().unwrap();
                reads.load(SeqCst)
            });
            wait_until(|| lock.try_read().is_err());
            let compute = || {
                for _ in 0..100 {
                    let (_reading, start) = (lock.read().unwrap(), Instant::now());
                    reads.fetch_add(1, SeqCst);
                    meanwhile(&writer);
                    while start.elapsed() < ms(1) / 50 {}
                }
            };
            gt::scope(|s| (0..readers).for_each(|_| _ = s.spawn(compute)));
            writer.join().ok()
        })
    })
}

#[test]
fn a_writer_does_not_wait_for_every_woken_reader_to_finish_computing() {
    let reads = reads_before_a_second_write(20, |_| {}).unwrap();
    assert!(reads < 200, "{reads}");
}

#[test]
fn a_writer_that_is_cancelled_before_it_has_queued_leaves_no_reader_waiting() {
    assert_eq!(reads_before_a_second_write(2, |writer| writer.cancel()), None);
}
