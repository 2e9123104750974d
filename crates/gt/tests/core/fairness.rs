//! The short cuts that make gt fast do not keep a ready thread from running.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gt::sched::{Mlfq, RoundRobin};

use crate::support::*;

#[test]
fn a_ping_pong_pair_cannot_starve_a_third_thread() {
    let (_limit, stop) = (time_limit(), Arc::new(AtomicBool::new(false)));
    let rounds = runtime(1).run(|| {
        let (ping, seen) = (gt::current(), stop.clone());
        let pong = gt::spawn(move || {
            while !seen.load(SeqCst) {
                ping.unpark();
                gt::park();
            }
            ping.unpark();
        });
        let told = stop.clone();
        gt::spawn(move || (gt::sleep(ms(20)), told.store(true, SeqCst)));
        let mut rounds = 0;
        while !stop.load(SeqCst) {
            gt::park();
            pong.thread().unpark();
            rounds += 1;
        }
        rounds
    });
    assert!(rounds > 0);
}

#[test]
fn spawning_and_joining_in_a_loop_cannot_starve_an_earlier_thread() {
    let (_limit, stop) = (time_limit(), Arc::new(AtomicBool::new(false)));
    let looping = runtime(1).run(|| {
        let nested = gt::spawn(move || {
            let told = stop.clone();
            let earlier = gt::spawn(move || told.store(true, SeqCst));
            while !stop.load(SeqCst) {
                gt::spawn(|| ()).join().unwrap();
            }
            earlier.join()
        });
        nested.join()
    });
    assert!(matches!(looping, Ok(Ok(()))));
}

#[test]
fn requests_cannot_outrun_the_threads_that_they_detach() {
    const CLIENTS: usize = 8;
    static WAITING: AtomicUsize = AtomicUsize::new(0);
    static PEAK: AtomicUsize = AtomicUsize::new(0);
    fn request() {
        PEAK.fetch_max(WAITING.fetch_add(1, SeqCst) + 1, SeqCst);
        gt::spawn(|| WAITING.fetch_sub(1, SeqCst));
    }
    let _limit = time_limit();
    for workers in [1, 2] {
        // No turn ends by the clock, so the count does not depend on the machine's speed.
        let runtime = builder(workers).policy(Mlfq::default()).quantum(FOREVER).build().unwrap();
        let client = || (0..500).for_each(|_| gt::spawn(request).join().unwrap());
        let clients = [(); CLIENTS].map(|()| runtime.spawn(client));
        clients.into_iter().for_each(|client| client.join().unwrap());
        wait_until(|| WAITING.load(SeqCst) == 0);
        assert!(PEAK.load(SeqCst) < 40 * CLIENTS, "{PEAK:?} detached threads waited at once");
    }
}

#[test]
fn a_thread_woken_onto_a_busy_worker_is_stolen() {
    let _limit = time_limit();
    let runtime = builder(2).policy(RoundRobin::default()).quantum(FOREVER).build().unwrap();
    runtime.run(|| {
        for _ in 0..50 {
            let step = Arc::new(AtomicUsize::new(0));
            let shared = step.clone();
            let other = gt::spawn(move || {
                shared.store(1, SeqCst);
                gt::park();
                shared.store(2, SeqCst);
            });
            // This thread never gives its worker up, so only the other worker can run `other`.
            while step.load(SeqCst) < 1 {
                std::hint::spin_loop();
            }
            other.thread().unpark();
            while step.load(SeqCst) < 2 {
                std::hint::spin_loop();
            }
        }
    });
    assert!(runtime.stats().steals >= 50, "{}", runtime.stats());
}

#[test]
fn every_worker_gets_a_thread_while_threads_are_ready() {
    const WORKERS: usize = 4;
    let (_limit, arrived) = (time_limit(), Arc::new(AtomicUsize::new(0)));
    let runtime = builder(WORKERS).quantum(FOREVER).build().unwrap();
    let meet = |arrived: Arc<AtomicUsize>| {
        let goal = (arrived.fetch_add(1, SeqCst) + 1).next_multiple_of(WORKERS);
        while arrived.load(SeqCst) < goal {
            std::thread::yield_now();
        }
    };
    for _ in 0..20 {
        runtime.run(|| {
            let spawn = |arrived| gt::spawn(move || meet(arrived));
            let others: Vec<_> =
                std::iter::repeat_n(arrived.clone(), WORKERS - 1).map(spawn).collect();
            meet(arrived.clone());
            others.into_iter().for_each(|other| other.join().unwrap());
        });
    }
    assert_eq!(arrived.load(SeqCst), 20 * WORKERS);
}

#[test]
fn recursive_spawn_and_join_goes_depth_first() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    static PEAK: AtomicUsize = AtomicUsize::new(0);
    fn fibonacci(n: u32) -> u32 {
        PEAK.fetch_max(STARTED.fetch_add(1, SeqCst) + 1, SeqCst);
        let halves = (n >= 2).then(|| [1, 2].map(|less| gt::spawn(move || fibonacci(n - less))));
        let sum = halves.map_or(n, |halves| halves.map(|half| half.join().unwrap()).iter().sum());
        STARTED.fetch_sub(1, SeqCst);
        sum
    }
    let _limit = time_limit();
    // Breadth first, the peak would be the 28,656 or 986 inner calls.
    let (n, expected, most) = if is_green() { (22, 17_711, 1500) } else { (15, 610, 400) };
    // Threads that wait for many quanta get a turn, and an emulator takes that long to start a few.
    let quantum = ms(if is_green() { 4 } else { 200 });
    for workers in [1, 2] {
        assert_eq!(
            builder(workers).quantum(quantum).build().unwrap().run(|| fibonacci(n)),
            expected
        );
        assert!(PEAK.load(SeqCst) < most, "{PEAK:?} threads had stacks at once");
    }
}

#[test]
fn threads_that_yield_to_the_kernel_cannot_keep_rescuing_each_other() {
    let _limit = time_limit();
    let runtime = builder(1).policy(RoundRobin::default()).quantum(ms(1) / 10).build().unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let spinners = [(); 3].map(|()| stop.clone()).map(|stop| {
        runtime.spawn(move || {
            while !stop.load(SeqCst) {
                std::thread::yield_now();
            }
        })
    });
    // It is never preempted, so only the policy can bring it back.
    runtime.run(|| (0..50).for_each(|_| gt::sleep(ms(1))));
    stop.store(true, SeqCst);
    spinners.into_iter().for_each(|spinner| spinner.join().unwrap());
}

/// All have one priority. The consumer has been demoted, and the producers have not.
#[test]
fn a_busy_consumer_is_not_displaced_at_every_message_that_it_takes() {
    const MESSAGES: u64 = 100_000;
    let (_limit, quantum) = (time_limit(), ms(20));
    let runtime = builder(2).policy(gt::sched::Mlfq::default()).quantum(quantum).build().unwrap();
    let (sender, receiver) = gt::sync::mpsc::sync_channel(64);
    let before = runtime.run(|| {
        let began = std::time::Instant::now();
        while began.elapsed() < 4 * quantum {
            gt::yield_now();
        }
        let before = runtime.stats().preemptions;
        for sender in std::iter::repeat_n(sender, 100) {
            gt::spawn(move || (0..MESSAGES / 100).for_each(|number| sender.send(number).unwrap()));
        }
        let receiver = receiver;
        assert_eq!(receiver.iter().count() as u64, MESSAGES);
        before
    });
    assert!(runtime.stats().preemptions - before < MESSAGES / 8, "{}", runtime.stats());
}
