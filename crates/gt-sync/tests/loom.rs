//! Model checks of park/unpark, the mutex and the channel: `cargo xtask test loom`.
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
use gt_sync::{Mutex, mpsc};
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
