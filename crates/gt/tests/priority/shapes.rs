//! Large wait graphs and long lines, of any size. Each is built, checked and taken down.

use std::sync::Arc;
use std::time::Duration;

use gt::sync::{Condvar, Mutex, Select, Semaphore, mpsc};
use gt::{Builder, JoinHandle};

pub type Shape = (&'static str, fn(usize));

pub const CHAINS: &[Shape] = &[
    ("locks from the head", |n| chain(forwards(n), Links::Locks, |_, _| 31)),
    ("locks from the tail", |n| chain(backwards(n), Links::Locks, |_, _| 31)),
    ("locks at random", |n| chain(shuffled(n), Links::Locks, |_, _| 31)),
    ("locks, each awaited", |n| chain(in_pairs(n), Links::Locks, |_, _| 31)),
    ("joins from the tail", |n| chain(backwards(n), Links::Joins, |_, _| 31)),
    ("joins, each awaited", |n| chain(in_pairs(n), Links::Joins, |_, _| 31)),
    ("both at random", |n| chain(shuffled(n), Links::Both, |_, _| 31)),
    ("both, each awaited", |n| chain(in_pairs(n), Links::Both, |_, _| 31)),
    ("rising locks", |n| chain(forwards(n), Links::Locks, |at, n| at * 64 / n)),
    ("rising both at random", |n| chain(shuffled(n), Links::Both, |at, n| at * 64 / n)),
    ("locks, cancelled from the tail", cancelled_chain),
];

pub const LINES: &[Shape] = &[
    ("mutex", mutex_line),
    ("semaphore", |n| {
        let permits = Semaphore::new(0);
        line(n, || permits.acquire().forget(), || permits.add_permits(1));
    }),
    ("condvar", |n| {
        let (permits, more) = (Mutex::new(0), Condvar::new());
        let take = || *more.wait_while(permits.lock().unwrap(), |left| *left == 0).unwrap() -= 1;
        line(n, take, || {
            *permits.lock().unwrap() += 1;
            more.notify_one();
        });
    }),
    ("channel", |n| {
        let (sender, receiver) = mpsc::sync_channel(0);
        line(n, || sender.send(()).unwrap(), || receiver.recv().unwrap());
    }),
    ("select", |n| {
        let [(first, receiver), (second, _idle)] = [0, 0].map(mpsc::sync_channel);
        let send = || {
            let [mut one, mut other] = [Some(()); 2];
            Select::new().send(&first, &mut one, drop).send(&second, &mut other, drop).wait();
        };
        line(n, send, || receiver.recv().unwrap());
    }),
    ("arms of one select", arms),
];

pub const HOARDS: &[Shape] = &[
    ("held mutexes, oldest first", |n| hoard(forwards(n))),
    ("held mutexes, newest first", |n| hoard(backwards(n))),
    ("held mutexes at random", |n| hoard(shuffled(n))),
];

fn forwards(n: usize) -> Vec<usize> {
    (0..n).collect()
}

fn backwards(n: usize) -> Vec<usize> {
    (0..n).rev().collect()
}

/// Every other thread has a waiter by the time that it joins the end of the chain.
fn in_pairs(n: usize) -> Vec<usize> {
    (1..n).step_by(2).chain((0..n).step_by(2)).collect()
}

fn shuffled(n: usize) -> Vec<usize> {
    let (mut all, mut seed) = (forwards(n), 1u64);
    for last in 1..n {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        all.swap(last, (seed >> 33) as usize % (last + 1));
    }
    all
}

fn locks(n: usize) -> Vec<Mutex<()>> {
    std::iter::repeat_with(Mutex::default).take(n).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Links {
    Locks,
    Joins,
    Both,
}

/// Each thread waits for the one before it, and the first for the caller. They begin in `order`.
fn chain(order: Vec<usize>, links: Links, priority: fn(usize, usize) -> usize) {
    let n = order.len();
    let (locks, ready) = (Arc::new(locks(n + 1)), Arc::new(Semaphore::new(0)));
    let head = locks[0].lock();
    let (mut last, mut threads) = (None::<JoinHandle<()>>, Vec::new());
    for at in 0..n {
        let joins = links == Links::Joins || (links == Links::Both && at % 3 == 0);
        let (target, locks, is_ready) =
            (last.take().filter(|_| joins), locks.clone(), ready.clone());
        let link = move || {
            let _own = locks[at + 1].lock();
            is_ready.add_permits(1);
            gt::park();
            is_ready.add_permits(1);
            target.map_or_else(|| drop(locks[at].lock()), |target| target.join().unwrap());
        };
        let thread = Builder::new().priority(priority(at, n) as u8).spawn(link).unwrap();
        threads.push(last.insert(thread).thread().clone());
        ready.acquire().forget();
    }
    for at in order {
        threads[at].unpark();
        ready.acquire().forget();
    }
    while usize::from(gt::priority()) != priority(n - 1, n) {
        gt::yield_now();
    }
    drop(head);
    last.unwrap().join().unwrap();
    assert_eq!(gt::priority(), 31);
}

/// Each thread is joined by one of higher priority while it still has its place in the chain.
fn cancelled_chain(n: usize) {
    let (locks, ready) = (Arc::new(locks(n + 1)), Arc::new(Semaphore::new(0)));
    let _head = locks[0].lock();
    let threads = Vec::from_iter((0..n).map(|at| {
        let (locks, is_ready) = (locks.clone(), ready.clone());
        let link = move || drop((locks[at + 1].lock(), is_ready.add_permits(1), locks[at].lock()));
        let thread = Builder::new().priority(10).spawn(link).unwrap();
        ready.acquire().forget();
        thread
    }));
    for thread in threads.into_iter().rev() {
        thread.cancel();
        assert!(thread.join().unwrap_err().is::<gt::Cancelled>());
    }
}

/// `n` threads call `wait`. Before each `serve`, one of them gains a donation and loses it.
fn line(n: usize, wait: impl Fn() + Sync, mut serve: impl FnMut()) {
    let (locks, ready) = (locks(n), Semaphore::new(0));
    gt::scope(|scope| {
        for own in &locks {
            scope.spawn(|| {
                let _own = own.lock();
                ready.add_permits(1);
                wait();
            });
            ready.acquire().forget();
        }
        gt::set_priority(40);
        for at in shuffled(n) {
            drop(locks[at].lock_timeout(Duration::ZERO));
            serve();
        }
        gt::set_priority(31);
    });
}

fn mutex_line(n: usize) {
    let (busy, mut left) = (Mutex::new(0), n);
    let mut guard = Some(busy.lock());
    let serve = || {
        left -= 1;
        guard.take_if(|_| left == 0);
    };
    line(n, || *busy.lock().unwrap() += 1, serve);
    assert_eq!(*busy.lock().unwrap(), n);
}

/// No arm is ready, as a thread cannot send to itself.
fn arms(n: usize) {
    let (sender, receiver) = mpsc::sync_channel(0);
    let mut messages = vec![Some(()); n / 2];
    let select = messages.iter_mut().fold(Select::new(), |select, message| {
        select.send(&sender, message, drop).recv(&receiver, drop)
    });
    assert_eq!(select.wait_timeout(Duration::from_millis(1)), None);
}

/// The caller holds mutexes that each have a waiter, and unlocks them in `order`.
fn hoard(order: Vec<usize>) {
    let (locks, ready) = (locks(order.len()), Semaphore::new(0));
    let mut guards: Vec<_> = locks.iter().map(|lock| Some(lock.lock())).collect();
    gt::scope(|scope| {
        for (at, lock) in locks.iter().enumerate() {
            let ready = &ready;
            scope.spawn(move || {
                gt::set_priority(at as u8 % 64);
                ready.add_permits(1);
                drop(lock.lock());
            });
            ready.acquire().forget();
        }
        order.into_iter().for_each(|at| guards[at] = None);
        assert_eq!(gt::priority(), 31);
    });
}
