//! A thread's effective priority is the highest of its base and of whoever waits for it.

use std::time::Instant;

use gt::sync::{Mutex, Semaphore};

use crate::scene::{Scene, check, mutex, shared, spawn};
use crate::support::{is_green, ms};

/// Spawns a thread that takes the lock, and says so.
fn contender(scene: Scene, priority: u8, lock: &'static Mutex<()>) -> gt::JoinHandle<()> {
    spawn(priority, move || {
        let _guard = lock.lock();
        scene.say(format!("{priority} locked"));
    })
}

#[test]
fn a_holder_runs_at_the_priority_of_its_highest_waiter() {
    check("main 32, main 33, main 34, 34 locked, 33 locked, 32 locked, main 31", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        for priority in [32, 33, 34] {
            contender(scene, priority, lock);
            scene.show("main");
        }
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn a_lower_waiter_takes_nothing_away() {
    check("main 31, main 31, 20 locked", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        gt::set_priority(0);
        contender(scene, 20, lock);
        gt::set_priority(31);
        scene.show("main");
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn a_middle_thread_cannot_keep_a_high_one_waiting() {
    check("low 50, 50 locked, middle, low 31", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        contender(scene, 50, lock);
        spawn(40, move || scene.say("middle"));
        gt::yield_now();
        scene.show("low");
        drop(guard);
        scene.show("low");
    });
}

#[test]
fn donations_through_several_locks_end_in_any_unlock_order() {
    for (order, expected) in [
        ([2, 1, 0], "36 locked, main 34, 34 locked, main 32, 32 locked, main 31"),
        ([2, 0, 1], "36 locked, main 34, main 34, 34 locked, 32 locked, main 31"),
        ([1, 2, 0], "main 36, 36 locked, 34 locked, main 32, 32 locked, main 31"),
        ([1, 0, 2], "main 36, main 36, 36 locked, 34 locked, 32 locked, main 31"),
        ([0, 2, 1], "main 36, 36 locked, main 34, 34 locked, 32 locked, main 31"),
        ([0, 1, 2], "main 36, main 36, 36 locked, 34 locked, 32 locked, main 31"),
    ] {
        check(expected, move |scene| {
            let mut guards = [32, 34, 36].map(|priority| {
                let lock = mutex();
                let guard = lock.lock();
                contender(scene, priority, lock);
                Some(guard)
            });
            for index in order {
                guards[index] = None;
                scene.show("main");
            }
        });
    }
}

#[test]
fn a_nested_donation_passes_through_the_thread_in_the_middle() {
    check("low 32, low 33, middle 33, middle 33, 33 locked, middle 32, low 31", |scene| {
        let (inner, outer) = (mutex(), mutex());
        let guard = inner.lock();
        spawn(32, move || {
            let (outer, inner) = (outer.lock(), inner.lock());
            scene.show("middle");
            drop(inner);
            scene.show("middle");
            drop(outer);
            scene.show("middle");
        });
        scene.show("low");
        contender(scene, 33, outer);
        scene.show("low");
        drop(guard);
        scene.show("low");
    });
}

#[test]
fn donation_follows_a_chain_of_locks() {
    let links = (1..=20).map(|link| 3 * link);
    let rising = links.clone().map(|priority| format!("main {priority}"));
    let passing = links.clone().map(|priority| format!("{priority} at 60"));
    let falling = links.rev().map(|at| format!("{at} at {at}, interloper {}", at - 1));
    let expected: Vec<_> = rising.chain(passing).chain(falling).chain(["main 0".into()]).collect();
    check(&expected.join(", "), |scene| {
        gt::set_priority(0);
        let mut wanted = mutex();
        let guard = wanted.lock();
        for priority in (1..=20).map(|link| 3 * link) {
            let own = mutex();
            spawn(priority, move || {
                let (own, wanted) = (own.lock(), wanted.lock());
                scene.show(&format!("{priority} at"));
                drop((wanted, own));
                scene.show(&format!("{priority} at"));
            });
            spawn(priority - 1, move || scene.show("interloper"));
            scene.show("main");
            wanted = own;
        }
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn a_chain_may_have_any_depth() {
    let depth = if is_green() { 3000 } else { 100 };
    check("main 31, main 63, 63 locked, main 31", move |scene| {
        let mut last = mutex();
        let guard = last.lock();
        for _ in 0..depth {
            let (own, wanted) = (mutex(), last);
            spawn(31, move || drop((own.lock(), wanted.lock())));
            last = own;
        }
        gt::yield_now();
        scene.show("main");
        contender(scene, 63, last);
        scene.show("main");
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn lowering_the_base_under_a_donation_takes_effect_when_it_ends() {
    check("main 41, main 50, main 41, 41 locked, bystander, main 21", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        contender(scene, 41, lock);
        spawn(25, move || scene.say("bystander"));
        for base in [11, 50, 21] {
            gt::set_priority(base);
            scene.show("main");
        }
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn a_donation_drops_along_the_chain_when_its_waiter_times_out() {
    check("timed out, main 35, 35 locked, main 31", |scene| {
        let (near, far) = (mutex(), mutex());
        let guard = near.lock();
        spawn(35, move || {
            let _guards = (far.lock(), near.lock());
            scene.say("35 locked");
        });
        let waiter = spawn(50, move || {
            assert!(far.lock_timeout(ms(50)).is_err());
            scene.say("timed out");
        });
        // The waiter is this thread's equal until it gives up.
        while !waiter.is_finished() {
            assert!(gt::priority() == 50 || waiter.is_finished());
            gt::yield_now();
        }
        scene.show("main");
        drop(guard);
        scene.show("main");
    });
}

#[test]
fn a_donation_drops_when_its_waiter_is_cancelled() {
    check("main 50, main 31", |scene| {
        let lock = mutex();
        let _guard = lock.lock();
        let waiter = contender(scene, 50, lock);
        scene.show("main");
        waiter.cancel();
        gt::yield_now();
        scene.show("main");
    });
}

#[test]
fn join_donates_through_joins_and_locks() {
    check("holder 40, 10 locked, parent 40, main 40, middle, holder 5", |scene| {
        let lock = mutex();
        gt::set_priority(0);
        let holder = spawn(5, move || {
            let guard = lock.lock();
            gt::park();
            scene.show("holder");
            drop(guard);
            scene.show("holder");
        });
        gt::set_priority(40);
        holder.thread().unpark();
        spawn(30, move || scene.say("middle"));
        let parent = spawn(20, move || {
            contender(scene, 10, lock).join().unwrap();
            scene.show("parent");
        });
        parent.join().unwrap();
        scene.show("main");
    });
}

#[test]
fn a_donation_reaches_a_thread_that_waits_on_a_semaphore() {
    check("low 36, 36 locked, low 32, main, middle 34", |scene| {
        let (lock, semaphore) = (mutex(), shared(Semaphore::new(0)));
        spawn(34, move || {
            semaphore.acquire().forget();
            scene.show("middle");
        });
        spawn(32, move || {
            let guard = lock.lock();
            semaphore.acquire().forget();
            scene.show("low");
            drop(guard);
            scene.show("low");
        });
        contender(scene, 36, lock);
        semaphore.add_permits(1);
        scene.say("main");
        semaphore.add_permits(1);
    });
}

#[test]
fn donations_elsewhere_do_not_slow_a_long_queue() {
    let length = if is_green() { 20_000 } else { 100 };
    check("done", move |scene| {
        let (busy, other, started) = (mutex(), mutex(), Instant::now());
        let _guard = busy.lock();
        for _ in 0..length {
            spawn(31, move || drop(busy.lock()));
            gt::yield_now();
            let _guard = other.lock();
            spawn(32, move || drop(other.lock()));
        }
        // Walking the queue after each donation would take 200 million steps.
        assert!(started.elapsed().as_secs() < 15);
        scene.say("done");
    });
}
