//! Which waiter is woken: the highest at that moment, the first among equals, and none never.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use gt::sched::{Mlfq, Psjf, RoundRobin};
use gt::sync::{Condvar, Semaphore};

use crate::scene::{Scene, alone, check, mutex, shared, spawn};
use crate::support::{builder, ms, wait_until};

/// `c` arrives low, and is raised while it waits. `e` is raised, and drops back before the waking.
const ORDER: &str = "c, b, d, f, a, e";

/// Has six threads call `wait`, in alphabetical order.
fn queue_up(scene: Scene, wait: impl Fn(&dyn Fn()) + Copy + Send + 'static) {
    gt::set_priority(0);
    let waiters = [("a", 10), ("b", 20), ("c", 5), ("d", 20), ("e", 10), ("f", 15)];
    let locks = waiters.map(|(name, priority)| {
        let own = mutex();
        spawn(63, move || {
            let _guard = own.lock();
            gt::set_priority(priority);
            wait(&|| scene.say(name));
        });
        sleep_until_alone();
        own
    });
    spawn(25, move || drop(locks[2].lock()));
    spawn(30, move || drop(locks[4].lock())).cancel();
    sleep_until_alone();
}

/// The caller may have a donation, so that giving way to every other thread takes more than a yield.
fn sleep_until_alone() {
    let (me, is_alone) = (gt::current(), shared(AtomicBool::new(false)));
    spawn(0, move || (is_alone.store(true, SeqCst), me.unpark()).1);
    while !is_alone.load(SeqCst) {
        gt::park();
    }
}

#[test]
fn a_mutex_goes_to_the_highest_waiter_at_that_moment() {
    check(ORDER, |scene| {
        let lock = mutex();
        let _guard = lock.lock();
        queue_up(scene, move |announce| drop((lock.lock(), announce())));
    });
}

#[test]
fn a_permit_goes_to_the_highest_waiter_at_that_moment() {
    check(ORDER, |scene| {
        let semaphore = shared(Semaphore::new(0));
        queue_up(scene, move |announce| (semaphore.acquire().forget(), announce()).1);
        (0..6).for_each(|_| semaphore.add_permits(1));
    });
}

#[test]
fn a_notification_goes_to_the_highest_waiter_at_that_moment() {
    check(ORDER, |scene| {
        let (lock, condvar) = (mutex(), shared(Condvar::new()));
        queue_up(scene, move |announce| drop((condvar.wait(lock.lock().unwrap()), announce())));
        (0..6).for_each(|_| condvar.notify_one());
    });
}

#[test]
fn an_equal_that_relocks_goes_behind_the_waiter() {
    check("waiter, main", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        spawn(31, move || drop((lock.lock(), scene.say("waiter"))));
        gt::yield_now();
        drop(guard);
        drop((lock.lock(), scene.say("main")));
    });
}

/// `LongestFirst` and `StrictPriority` starve by design.
#[test]
fn relocking_in_a_loop_cannot_starve_a_waiter() {
    let _alone = alone();
    for workers in [1, 2] {
        let mlfqs = [Mlfq::default(), Mlfq::periodic_boost(), Mlfq::batched(), Mlfq::zoned()];
        let base = || builder(workers).quantum(ms(1));
        let others = [base().policy(RoundRobin::default()), base().policy(Psjf::default())];
        for builder in mlfqs.map(|policy| base().policy(policy)).into_iter().chain(others) {
            let runtime = builder.build().unwrap();
            for waiters_priority in [31, 5] {
                let (lock, is_served) = (mutex(), shared(AtomicBool::new(false)));
                // They give up their workers only while they hold the lock.
                let hogs = [(); 3].map(|()| {
                    runtime.spawn(move || {
                        while !is_served.load(SeqCst) {
                            drop((lock.lock(), gt::yield_now()));
                        }
                    })
                });
                wait_until(|| lock.try_lock().is_err());
                let waiter = gt::Builder::new().priority(waiters_priority);
                let wait = move || drop((lock.lock(), is_served.store(true, SeqCst)));
                waiter.spawn_on(&runtime, wait).unwrap();
                hogs.into_iter().for_each(|hog| hog.join().unwrap());
            }
        }
    }
}
