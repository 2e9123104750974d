//! Under `StrictPriority` the highest thread runs, at once.

use std::io::{Read, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Instant;

use gt::ThreadState;
use gt::sched::{RoundRobin, StrictPriority};

use crate::scene::{alone, check, mutex, play_on, shared, spawn, spin_until};
use crate::support::exact;
use crate::support::{FOREVER, builder, is_green, ms, wait_until};

#[test]
fn spawning_switches_only_to_a_higher_thread() {
    check("spawned lower and equal, higher, spawned higher, equal, lower", |scene| {
        spawn(30, move || scene.say("lower"));
        spawn(31, move || scene.say("equal"));
        scene.say("spawned lower and equal");
        spawn(32, move || scene.say("higher"));
        scene.say("spawned higher");
    });
}

#[test]
fn waking_switches_only_to_a_higher_thread() {
    check("woke 30, woke 31, 32 runs, woke 32, 31 runs, 30 runs", |scene| {
        gt::set_priority(0);
        let parked = [30, 31, 32].map(|priority| {
            (
                priority,
                spawn(priority, move || (gt::park(), scene.say(format!("{priority} runs"))).1),
            )
        });
        gt::set_priority(31);
        for (priority, thread) in parked {
            thread.thread().unpark();
            scene.say(format!("woke {priority}"));
        }
    });
}

#[test]
fn unlocking_switches_to_a_higher_waiter() {
    check("unlocking, waiter, unlocked", |scene| {
        let lock = mutex();
        let guard = lock.lock();
        spawn(32, move || drop((lock.lock(), scene.say("waiter"))));
        scene.say("unlocking");
        drop(guard);
        scene.say("unlocked");
    });
}

#[test]
fn lowering_ones_priority_switches_once_another_is_higher() {
    check("main 20, other 20, main 19, other 18", |scene| {
        spawn(20, move || {
            scene.show("other");
            gt::set_priority(18);
            scene.show("other");
        });
        for priority in [20, 19] {
            gt::set_priority(priority);
            scene.show("main");
        }
    });
}

#[test]
fn a_yield_never_gives_way_to_a_lower_thread() {
    check("main, lower", |scene| {
        spawn(30, move || scene.say("lower"));
        (0..10_000).for_each(|_| gt::yield_now());
        scene.say("main");
    });
}

#[test]
fn equals_take_turns_in_a_stable_order_even_when_a_higher_thread_cuts_in() {
    check(&["a, b, higher, b again, c, d"; 5].join(", "), |scene| {
        for name in ["a", "b", "c", "d"] {
            spawn(20, move || {
                for _ in 0..5 {
                    scene.say(name);
                    if name == "b" {
                        spawn(21, move || scene.say("higher"));
                        scene.say("b again");
                    }
                    gt::yield_now();
                }
            });
        }
    });
}

#[test]
fn equals_that_never_yield_take_turns_of_a_quantum_and_keep_a_lower_thread_out() {
    let _alone = alone();
    let runtime = builder(1).policy(StrictPriority::default()).quantum(ms(1)).max_os_threads(1);
    let runtime = runtime.build().unwrap();
    let said = play_on(&runtime, |scene| {
        spawn(10, move || scene.say("lower"));
        // Each must wait for the one before it, so each round takes three preemptions.
        let turn = shared(AtomicUsize::new(0));
        for seat in 0..3 {
            spawn(20, move || {
                for round in 0..4 {
                    spin_until(|| turn.load(SeqCst) == 3 * round + seat);
                    scene.say(seat.to_string());
                    turn.fetch_add(1, SeqCst);
                }
            });
        }
    });
    assert_eq!(said.concat(), "012012012012lower");
}

#[test]
fn sleepers_with_one_deadline_wake_by_priority() {
    let _alone = alone();
    assert_sleepers_wake_by_priority(&exact());
    // This policy runs threads in the very order in which they were woken.
    let in_order = builder(1).policy(RoundRobin::default()).quantum(FOREVER).max_os_threads(1);
    assert_sleepers_wake_by_priority(&in_order.build().unwrap());
}

fn assert_sleepers_wake_by_priority(runtime: &gt::Runtime) {
    let priorities = [35, 33, 39, 32, 38, 36, 40, 34, 37];
    // The deadline must come after all have gone to sleep, which takes as long as the machine likes.
    for lead in (0..).map(|doublings| ms(50 << doublings)) {
        let said = play_on(runtime, move |scene| {
            let deadline = Instant::now() + lead;
            for priority in priorities {
                spawn(priority, move || (gt::sleep_until(deadline), scene.show("woke")).1);
            }
            gt::yield_now();
            scene.say(if Instant::now() < deadline { "in time" } else { "late" });
        });
        if said[0] == "in time" {
            let by_priority = (32..=40).rev().map(|priority| format!("woke {priority}"));
            return assert_eq!(said[1..], by_priority.collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_higher_sleeper_preempts_a_spinner_although_the_quantum_is_an_hour() {
    let has_signal = is_green();
    check("sleeper, spinner", move |scene| {
        let is_awake = shared(AtomicBool::new(false));
        spawn(40, move || {
            gt::sleep(ms(5));
            scene.say("sleeper");
            is_awake.store(true, SeqCst);
        });
        while has_signal && !is_awake.load(SeqCst) {
            std::hint::spin_loop();
        }
        spin_until(|| is_awake.load(SeqCst));
        scene.say("spinner");
    });
}

#[test]
fn on_two_workers_the_two_highest_threads_run() {
    let _alone = alone();
    let runtime = builder(2).policy(StrictPriority::default()).quantum(FOREVER).max_os_threads(2);
    let runtime = runtime.build().unwrap();
    let start = |priority: u8| {
        let (laps, is_over) = (shared(AtomicU64::new(0)), shared(AtomicBool::new(false)));
        let spin = move || spin_until(|| (laps.fetch_add(1, SeqCst), is_over.load(SeqCst)).1);
        gt::Builder::new().priority(priority).spawn_on(&runtime, spin).unwrap();
        (priority, laps, is_over)
    };
    let mut threads = Vec::new();
    let expect = |threads: &[(u8, &AtomicU64, &AtomicBool)], highest: [u8; 2]| {
        // A thread that is shown as running may yet be set aside, if its first stack is late.
        let due = threads.iter().filter(|thread| highest.contains(&thread.0));
        due.for_each(|(_, laps, _)| wait_until(|| laps.load(SeqCst) > 0));
        wait_until(|| {
            let dump = runtime.dump();
            let running = dump.threads().iter().filter(|t| t.state() == ThreadState::Running);
            running.filter(|thread| highest.contains(&thread.priority())).count() == 2
        });
        let laps = || threads.iter().map(|(_, laps, _)| laps.load(SeqCst));
        let before: Vec<u64> = laps().collect();
        let moved = || {
            let pairs = threads.iter().zip(laps().zip(&before));
            pairs.filter(|(_, (now, then))| now > then).map(|(thread, _)| thread.0).collect()
        };
        wait_until(|| Vec::len(&moved()) >= 2);
        gt::sleep(ms(20));
        let moved: Vec<u8> = moved();
        assert!(moved.iter().all(|priority| highest.contains(priority)), "{moved:?} ran");
    };
    threads.extend([10, 20, 5].map(start));
    expect(&threads, [10, 20]);
    // Each newcomer displaces the lower of the two, whichever worker that is on.
    for (priority, highest) in [(30, [20, 30]), (25, [25, 30]), (40, [30, 40]), (15, [30, 40])] {
        threads.push(start(priority));
        expect(&threads, highest);
    }
    for (leaver, highest) in [(30, [25, 40]), (40, [20, 25]), (20, [15, 25])] {
        threads.iter().filter(|thread| thread.0 == leaver).for_each(|t| t.2.store(true, SeqCst));
        expect(&threads, highest);
    }
    threads.iter().for_each(|thread| thread.2.store(true, SeqCst));
}

#[test]
fn a_newcomer_interrupts_only_the_lowest_running_thread() {
    const NEWCOMERS: u64 = 40;
    let _alone = alone();
    let runtime = builder(2).policy(StrictPriority::default()).quantum(FOREVER).max_os_threads(2);
    let (runtime, is_over) = (runtime.build().unwrap(), shared(AtomicBool::new(false)));
    let start = |priority, body: fn(&AtomicBool)| {
        gt::Builder::new().priority(priority).spawn_on(&runtime, move || body(is_over)).unwrap()
    };
    let spinners = [10, 20].map(|priority| start(priority, |end| spin_until(|| end.load(SeqCst))));
    for _ in 0..NEWCOMERS {
        // Over a tick, after which the monitor too looks for outranked threads.
        gt::sleep(ms(8));
        start(30, |_| ()).join().unwrap();
    }
    is_over.store(true, SeqCst);
    spinners.into_iter().for_each(|spinner| spinner.join().unwrap());
    // Interrupting the higher one, first or as well, would take two for each.
    assert!(runtime.stats().preemptions < NEWCOMERS * 5 / 4, "{}", runtime.stats());
}

#[test]
fn a_newcomer_takes_another_worker_if_the_lowest_thread_is_stuck_in_the_kernel() {
    let _alone = alone();
    let runtime = builder(2).policy(StrictPriority::default()).quantum(FOREVER).max_os_threads(2);
    let (runtime, step) = (runtime.build().unwrap(), shared(AtomicUsize::new(0)));
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    let at = |priority| gt::Builder::new().priority(priority);
    let read = move || (step.fetch_add(1, SeqCst), reader.read(&mut [0]).unwrap()).1;
    let spin = move || (step.fetch_add(1, SeqCst), spin_until(|| step.load(SeqCst) == 3)).1;
    let low = at(10).spawn_on(&runtime, read).unwrap();
    at(20).spawn_on(&runtime, spin).unwrap();
    wait_until(|| step.load(SeqCst) == 2);
    gt::sleep(ms(20));
    at(30).spawn_on(&runtime, move || (step.store(3, SeqCst), writer.write_all(&[0]))).unwrap();
    assert_eq!(low.join().unwrap(), 1);
}
