//! Under `Mlfq`, a holder that blocks a thread of a higher level runs on the top level, undemoted,
//! until it unlocks, and that waiter gets the mutex first.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use gt::sched::Mlfq;
use gt::sync::Semaphore;

use crate::scene::{Scene, alone, mutex, play_on, shared, spawn, spin_until};
use crate::support::{FOREVER, builder, ms, wait_until};

/// `zoned` demotes a thread by one level for each yield, so levels can be set exactly.
fn play_zoned(main: impl FnOnce(Scene) + Send + 'static) -> String {
    let _alone = alone();
    let runtime = builder(1).policy(Mlfq::zoned()).quantum(FOREVER).max_os_threads(1);
    play_on(&runtime.build().unwrap(), main).join(", ")
}

fn sink(levels: usize) {
    (0..levels).for_each(|_| gt::yield_now());
}

#[test]
fn the_holder_stays_on_the_top_level_until_it_unlocks() {
    let said = play_zoned(|scene| {
        let lock = mutex();
        let guard = lock.lock();
        sink(8);
        spawn(31, move || (sink(1), scene.say("bystander"), sink(1), scene.say("bystander")).3);
        spawn(31, move || drop((lock.lock(), scene.say("waiter"))));
        // Ten demotions, if they counted, would each let the bystander run.
        sink(10);
        scene.say("holder");
        drop(guard);
        sink(1);
        scene.say("holder");
    });
    assert_eq!(said, "holder, waiter, bystander, bystander, holder");
}

#[test]
fn the_waiter_of_the_higher_level_gets_the_mutex_first() {
    let said = play_zoned(|scene| {
        let lock = mutex();
        let guard = lock.lock();
        spawn(31, move || drop((sink(3), lock.lock(), scene.say("early and low"))));
        sink(6);
        spawn(31, move || drop((lock.lock(), scene.say("late and high"))));
        sink(1);
        drop(guard);
        drop((lock.lock(), scene.say("holder again")));
    });
    assert_eq!(said, "late and high, early and low, holder again");
}

#[test]
fn under_the_default_preset_a_low_holder_overtakes_a_busy_middle_thread() {
    let _alone = alone();
    // No quantum ends, so nothing but inheritance can let the holder run.
    let runtime = builder(1).policy(Mlfq::default()).quantum(FOREVER).max_os_threads(1);
    let said = play_on(&runtime.build().unwrap(), |scene| {
        let (lock, is_served) = (mutex(), shared(AtomicBool::new(false)));
        gt::set_priority(5);
        let guard = lock.lock();
        spawn(31, move || {
            spawn(50, move || {
                drop((lock.lock(), scene.say("high")));
                is_served.store(true, SeqCst);
            });
            spin_until(|| is_served.load(SeqCst));
            scene.say("middle");
        });
        scene.show("low");
        drop(guard);
        scene.show("low");
    });
    assert_eq!(said, ["low 50", "high", "middle", "low 5"]);
}

#[test]
fn a_holder_that_was_demoted_for_computing_inherits_under_every_preset() {
    let _alone = alone();
    for policy in [Mlfq::default(), Mlfq::periodic_boost(), Mlfq::batched(), Mlfq::zoned()] {
        let (inheritances, lock) = (shared(AtomicU64::new(0)), mutex());
        let policy = observed::Observed { policy, inheritances };
        let runtime = builder(1).policy(policy).quantum(ms(1)).build().unwrap();
        play_on(&runtime, move |_| {
            let _guard = lock.lock();
            // A new thread is on the top level. This one is not, once it has used up a slice.
            spawn(31, move || {
                while inheritances.load(SeqCst) == 0 {
                    spawn(31, move || drop(lock.lock_timeout(ms(5))));
                    gt::sleep(ms(2));
                }
            });
            spin_until(|| inheritances.load(SeqCst) > 0);
        });
    }
}

mod observed {
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::SeqCst;

    use gt::sched::{Clock, Mlfq, Nanos, Policy, Ready, Stop, Task};

    /// Counts the turns that threads get while they inherit.
    #[derive(Clone)]
    pub struct Observed {
        pub policy: Mlfq,
        pub inheritances: &'static AtomicU64,
    }

    impl Policy for Observed {
        fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
            self.policy.enqueue(task, why, clock);
        }

        fn pick(&mut self, clock: Clock) -> Option<Task> {
            let task = self.policy.pick(clock)?;
            self.inheritances.fetch_add(task.inherits().into(), SeqCst);
            Some(task)
        }

        fn remove(&mut self, task: Task) {
            self.policy.remove(task);
        }

        fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
            self.policy.slice(task, clock)
        }

        fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
            self.policy.stopped(task, ran, why, clock);
        }
    }
}

/// No slice ends and no boost comes, so only a rescue can get the waiters past the holder.
#[test]
fn waiters_that_give_up_do_not_wait_behind_their_own_donation() {
    const WAITERS: u64 = 300;
    let _alone = alone();
    for is_cancelled in [false, true] {
        let runtime = builder(1).policy(Mlfq::default()).quantum(FOREVER).build().unwrap();
        let said = play_on(&runtime, move |scene| {
            let (lock, left) = (mutex(), shared(AtomicU64::new(0)));
            let guard = lock.lock();
            // The first to wait lifts the holder to their level, so all must have started by then.
            let gate = shared(Semaphore::new(0));
            let wait = move || {
                let _count = Count(left);
                gate.acquire().forget();
                assert!(lock.lock_timeout(if is_cancelled { FOREVER } else { ms(200) }).is_err());
            };
            let waiters = [(); WAITERS as usize].map(|()| spawn(50, wait));
            gate.add_permits(WAITERS as usize);
            gt::sleep(ms(20));
            waiters.iter().filter(|_| is_cancelled).for_each(|waiter| waiter.cancel());
            spin_until(|| left.load(SeqCst) == WAITERS);
            scene.show("holder");
            drop(guard);
        });
        assert_eq!(said, ["holder 31"]);
    }
}

/// Counts a thread that returns or unwinds.
struct Count(&'static AtomicU64);

impl Drop for Count {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

#[test]
fn waiters_that_give_up_do_not_pass_a_more_urgent_donation() {
    let _alone = alone();
    let runtime = builder(1).policy(Mlfq::default()).quantum(FOREVER).max_os_threads(1);
    let runtime = runtime.build().unwrap();
    let switches = runtime.run(|| {
        let (wanted_by_low, wanted_by_high) = (mutex(), mutex());
        let guards = (wanted_by_low.lock(), wanted_by_high.lock());
        let is_waiting = shared(AtomicBool::new(false));
        let low = spawn(0, move || {
            is_waiting.store(true, SeqCst);
            drop(wanted_by_low.lock());
        });
        wait_until(|| is_waiting.load(SeqCst));
        spawn(50, move || drop(wanted_by_high.lock()));
        wait_until(|| gt::priority() == 50);
        let (before, began) = (runtime.stats().switches, Instant::now());
        low.cancel();
        spin_until(|| began.elapsed() > ms(50));
        let switches = runtime.stats().switches - before;
        drop(guards);
        switches
    });
    assert_eq!(switches, 0);
}
