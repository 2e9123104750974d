//! Model checks of park/unpark, the locks and the channel: `cargo xtask test loom`.
//!
//! The model's threads are plain OS threads to gt, so they run the same state machines, wait lists
//! and locks as green threads, up to the switch itself. loom reports a lost wake-up as a deadlock,
//! and a missing ordering as a race on a `Cell`. A zero timeout stands for one that can end at any
//! point of the other threads' work.

#![cfg(loom)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use gt_rt::model;
use gt_sync::{Condvar, Mutex, RwLock, Semaphore, mpsc};
use loom::cell::Cell;
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread::{JoinHandle, spawn};

fn join_all<T>(threads: impl IntoIterator<Item = JoinHandle<T>>) -> Vec<T> {
    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
}

#[test]
fn an_unpark_is_never_lost_and_publishes_what_came_before() {
    model(5, || {
        let data = Arc::new(Cell::new(0));
        let (parker, shared) = (gt_rt::current(), data.clone());
        let other = spawn(move || (shared.set(1), parker.unpark()));
        gt_rt::park();
        assert_eq!(data.get(), 1);
        other.join().unwrap();
    });
}

#[test]
fn two_unparks_are_both_seen() {
    model(3, || {
        let flags = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        let others = flags.clone().map(|flag| {
            let parker = gt_rt::current();
            spawn(move || (flag.store(true, Relaxed), parker.unpark()))
        });
        while !flags.iter().all(|flag| flag.load(Relaxed)) {
            gt_rt::park();
        }
        join_all(others);
    });
}

type Counter = Arc<Mutex<Cell<u32>>>;

fn counter() -> Counter {
    Arc::new(Mutex::new(Cell::new(0)))
}

fn add(counter: &Counter) {
    let count = counter.lock().unwrap();
    count.set(count.get() + 1);
}

fn adder(counter: &Counter) -> JoinHandle<()> {
    let counter = counter.clone();
    spawn(move || add(&counter))
}

#[test]
fn the_mutex_excludes_and_wakes_every_waiter() {
    model(2, || {
        let counter = counter();
        let others = [adder(&counter), adder(&counter)];
        add(&counter);
        join_all(others);
        assert_eq!(counter.lock().unwrap().get(), 3);
    });
}

#[test]
fn a_woken_waiter_survives_being_overtaken() {
    model(4, || {
        let counter = counter();
        let other = adder(&counter);
        (0..3).for_each(|_| add(&counter));
        other.join().unwrap();
        assert_eq!(counter.lock().unwrap().get(), 4);
    });
}

#[test]
fn a_waiter_that_times_out_passes_its_wake_up_on() {
    model(2, || {
        let counter = counter();
        let guard = counter.lock().unwrap();
        let shared = counter.clone();
        let hasty = spawn(move || drop(shared.lock_timeout(Duration::ZERO)));
        let patient = adder(&counter);
        drop(guard);
        add(&counter);
        join_all([hasty, patient]);
        assert_eq!(counter.lock().unwrap().get(), 2);
    });
}

#[test]
fn a_donation_ends_with_the_wait_that_made_it() {
    model(3, || {
        let counter = counter();
        let guard = counter.lock().unwrap();
        let shared = counter.clone();
        let urgent = spawn(move || (gt_rt::set_priority(40), add(&shared), gt_rt::priority()).2);
        assert!([31, 40].contains(&gt_rt::priority()));
        drop(guard);
        assert_eq!((gt_rt::priority(), urgent.join().unwrap()), (31, 40));
    });
}

#[test]
fn a_channel_delivers_in_order_and_then_disconnects() {
    for bound in [0, 1, 2] {
        model(3, move || {
            let (sender, receiver) = mpsc::sync_channel(bound);
            let other = spawn(move || (1..=2).for_each(|n| sender.send(Cell::new(n)).unwrap()));
            assert_eq!(receiver.iter().map(|cell| cell.get()).collect::<Vec<_>>(), [1, 2]);
            other.join().unwrap();
        });
    }
}

#[test]
fn a_channel_loses_nothing_from_two_senders() {
    for bound in [0, 1] {
        model(2, move || {
            let (sender, receiver) = mpsc::sync_channel(bound);
            let others = [(1, sender.clone()), (2, sender)]
                .map(|(n, sender)| spawn(move || sender.send(n).unwrap()));
            assert_eq!(receiver.iter().sum::<u32>(), 3);
            join_all(others);
        });
    }
}

#[test]
fn a_timeout_that_races_a_send_loses_no_message() {
    for bound in [0, 1] {
        model(3, move || {
            let (sender, receiver) = mpsc::sync_channel(bound);
            let other = spawn(move || sender.send(7).unwrap());
            let early = receiver.recv_timeout(Duration::ZERO).ok();
            assert_eq!(early.into_iter().chain(&receiver).collect::<Vec<_>>(), [7]);
            other.join().unwrap();
        });
    }
}

#[test]
fn a_cancel_that_races_a_send_loses_no_message() {
    model(2, || {
        let (sender, receiver) = mpsc::channel();
        let target = gt_rt::current();
        let others =
            [spawn(move || gt_rt::cancel(&target)), spawn(move || sender.send(7).unwrap())];
        let early = catch_unwind(AssertUnwindSafe(|| receiver.recv().unwrap())).ok();
        let rest = gt_rt::shielded(|| receiver.iter().collect::<Vec<_>>());
        assert_eq!(early.into_iter().chain(rest).collect::<Vec<_>>(), [7]);
        join_all(others);
    });
}

/// A value whose unordered accesses loom reports, and which locks may share.
struct Shared(Cell<u32>);

// SAFETY: loom runs a model on one OS thread.
unsafe impl Sync for Shared {}

impl Shared {
    fn new() -> Shared {
        Shared(Cell::new(0))
    }

    fn add(&self) {
        self.0.set(self.0.get() + 1);
    }
}

#[test]
fn readers_and_writers_exclude_each_other_and_all_get_in() {
    for writers in [1, 2] {
        model(2, move || {
            let lock = Arc::new(RwLock::new(Shared::new()));
            let (first, second) = (lock.clone(), lock.clone());
            let writer = spawn(move || first.write().unwrap().add());
            let other = spawn(move || match writers {
                1 => _ = second.read().unwrap().0.get(),
                _ => second.write().unwrap().add(),
            });
            assert!(lock.read().unwrap().0.get() <= writers);
            join_all([writer, other]);
            assert_eq!(lock.try_write().unwrap().0.get(), writers);
        });
    }
}

#[test]
fn a_writer_that_comes_straight_back_leaves_no_reader_waiting() {
    model(2, || {
        let lock = Arc::new(RwLock::new(Shared::new()));
        let (same, writing) = (lock.clone(), lock.write().unwrap());
        let reader = spawn(move || (0..2).for_each(|_| _ = same.read().unwrap().0.get()));
        drop(writing);
        lock.write().unwrap().add();
        join_all([reader]);
        assert_eq!(lock.try_read().unwrap().0.get(), 1);
    });
}

#[test]
fn a_writer_that_times_out_leaves_no_reader_waiting() {
    model(2, || {
        let lock = Arc::new(RwLock::new(Shared::new()));
        let (first, second, reading) = (lock.clone(), lock.clone(), lock.read().unwrap());
        let hasty = spawn(move || assert!(first.write_timeout(Duration::ZERO).is_err()));
        let reader = spawn(move || assert_eq!(second.read().unwrap().0.get(), 0));
        join_all([hasty, reader]);
        drop(reading);
        assert!(lock.try_write().is_ok());
    });
}

#[test]
fn a_notification_is_never_lost() {
    model(3, || {
        let pair = Arc::new((Mutex::new(Shared::new()), Condvar::new()));
        let same = pair.clone();
        let other = spawn(move || (same.0.lock().unwrap().add(), same.1.notify_one()));
        drop(pair.1.wait_while(pair.0.lock().unwrap(), |count| count.0.get() == 0));
        other.join().unwrap();
    });
}

#[test]
fn a_permit_publishes_what_its_last_holder_did() {
    model(2, || {
        let pair = Arc::new((Semaphore::new(1), Shared::new()));
        let add = |pair: Arc<(Semaphore, Shared)>| {
            let _permit = pair.0.acquire();
            pair.1.add();
        };
        let others = [pair.clone(), pair.clone()].map(|pair| spawn(move || add(pair)));
        add(pair.clone());
        join_all(others);
        assert_eq!(pair.1.0.get(), 3);
    });
}
