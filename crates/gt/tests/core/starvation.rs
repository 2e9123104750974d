//! A thread that was preempted inside a lock runs in the end, whatever the policy thinks of it.

#![allow(clippy::missing_spin_loop, reason = "a bare loop is the hardest to preempt")]

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gt::Runtime;

use crate::support::*;

/// Stands for the inside of an allocator.
#[derive(Default)]
struct Scene {
    is_held: AtomicBool,
    is_wanted: AtomicBool,
    started: AtomicUsize,
    is_over: AtomicBool,
}

/// The holder is preempted, then `crowd` higher threads are, and then the highest needs the lock.
fn invert(runtime: &Runtime, crowd: u8, pause: fn()) {
    let scene = Arc::new(Scene::default());
    let start = |priority: u8, body: Box<dyn Fn(&Scene) + Send>| {
        let (shared, before) = (scene.clone(), scene.started.load(SeqCst));
        let body = move || (shared.started.fetch_add(1, SeqCst), body(&shared)).1;
        let thread = gt::Builder::new().priority(priority).spawn_on(runtime, body).unwrap();
        wait_until(|| scene.started.load(SeqCst) > before);
        thread
    };
    scene.is_held.store(true, SeqCst);
    let hold = |scene: &Scene| {
        while !scene.is_wanted.load(SeqCst) {}
        scene.is_held.store(false, SeqCst);
    };
    let mut threads = vec![start(1, Box::new(hold))];
    let compute = |scene: &Scene| while !scene.is_over.load(SeqCst) {};
    threads.extend((0..crowd).map(|index| start(2 + index, Box::new(compute))));
    let lock = move |scene: &Scene| {
        scene.is_wanted.store(true, SeqCst);
        while scene.is_held.load(SeqCst) {
            pause();
        }
        scene.is_over.store(true, SeqCst);
    };
    threads.push(start(63, Box::new(lock)));
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

/// With a spare OS thread, a hand-off could also end the wait.
fn starving_runtime() -> Runtime {
    strict().quantum(ms(1)).max_os_threads(1).build().unwrap()
}

#[green_test]
fn a_spin_on_sched_yield_reaches_a_holder_behind_any_number_of_preempted_threads() {
    let _limit = time_limit();
    invert(&starving_runtime(), 40, std::thread::yield_now);
}

#[green_test]
fn a_spin_without_system_calls_ends_too_and_need_not_wait_as_long_each_time() {
    let _limit = time_limit();
    let runtime = starving_runtime();
    // Here no slice ever ends.
    invert(&exact(), 1, std::hint::spin_loop);
    invert(&runtime, 20, std::hint::spin_loop);
    // At a second each, these would outlast the time limit.
    (0..150).for_each(|_| invert(&runtime, 0, std::hint::spin_loop));
}
