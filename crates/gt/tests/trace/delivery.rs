//! How events reach a subscriber: soon, completely, or with a count of what was lost.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tracing::subscriber::with_default;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, registry};

use crate::recording::{Fields, MANY_YIELDS, OnEvent, Recording, exact, named, spin_until};
use crate::support::{FOREVER, in_child, ms, runtime, time_limit, wait_until};

const TRACE: &[(&str, &str)] = &[("RUST_LOG", "gt::sched=trace")];

fn init_stock_subscriber() {
    tracing_subscriber::fmt().with_env_filter(EnvFilter::from_default_env()).init();
}

fn count(output: &str, event: &str) -> usize {
    output.matches(&format!("gt::sched: event=\"{event}\"")).count()
}

fn yield_often(times: u64) {
    (0..times).for_each(|_| gt::yield_now());
}

#[test]
fn rust_log_prints_each_decision_with_a_stock_subscriber() {
    let body = || {
        init_stock_subscriber();
        named("ticker", 31).spawn(|| yield_often(3)).unwrap().join().unwrap();
    };
    let child = in_child(TRACE, body);
    let output = &child.assert_success().stdout;
    assert_eq!(["spawned", "yielded", "exited"].map(|event| count(output, event)), [1, 3, 1]);
    let spawn = output.lines().find(|line| line.contains("spawned")).unwrap();
    for part in ["TRACE", "thread=", "name=\"ticker\"", "reason=\"spawn\"", "worker=", "at_ns="] {
        assert!(spawn.contains(part), "no {part} in {spawn}");
    }
    let quiet = in_child(&[("RUST_LOG", "debug")], body);
    assert!(!quiet.assert_success().stdout.contains("gt::sched"));
}

#[test]
fn a_subscriber_installed_after_the_runtime_started_gets_events_unasked() {
    let child = in_child(TRACE, || {
        gt::spawn(|| yield_often(5)).join().unwrap();
        let exits = Arc::new(AtomicU64::new(0));
        let seen = exits.clone();
        let counter = OnEvent(move |event: Fields| {
            seen.fetch_add(event.is("exited").into(), Relaxed);
        });
        let printer = tracing_subscriber::fmt::layer();
        registry().with(EnvFilter::from_default_env()).with(printer).with(counter).init();
        gt::spawn(|| yield_often(3)).join().unwrap();
        wait_until(|| exits.load(Relaxed) == 1);
    });
    assert_eq!(count(&child.assert_success().stdout, "yielded"), 3);
}

#[test]
fn the_last_event_before_the_runtime_falls_idle_arrives_unasked() {
    let _limit = time_limit();
    let (runtime, recording) = Recording::of(exact);
    for round in 1..=3 {
        let started = Instant::now();
        runtime.spawn(move || spin_until(|| started.elapsed() > ms(30)));
        wait_until(|| recording.events().iter().filter(|e| e.is("exited")).count() == round);
    }
}

#[test]
fn events_that_overflow_are_counted_exactly() {
    let _limit = time_limit();
    let (runtime, recording) = Recording::of(exact);
    let held_up = recording.0.lock().unwrap();
    runtime.spawn(|| yield_often(MANY_YIELDS)).join().unwrap();
    drop(held_up);
    runtime.run(|| ());
    drop(runtime);
    let events = recording.events();
    assert!(events.is_sorted_by_key(|event| event.number("at_ns")));
    let (losses, kept): (Vec<_>, Vec<_>) = events.iter().partition(|event| event.is("lost"));
    let lost: u64 = losses.iter().map(|event| event.number("lost")).sum();
    assert!(losses[0].text("message").contains("dropped"));
    // Two threads are spawned, are picked and exit, and a pick follows each yield.
    assert_eq!(kept.len() as u64 + lost, 2 * 3 + 2 * MANY_YIELDS);
}

#[test]
fn a_loss_is_not_reported_to_a_subscriber_that_did_not_ask_for_the_events() {
    let child = in_child(&[], || {
        static GATE: Mutex<()> = Mutex::new(());
        let only_warnings = dynamic_filter_fn(|metadata, _| {
            drop(GATE.lock());
            *metadata.level() == tracing::Level::WARN
        });
        registry().with(only_warnings).with(OnEvent(|event| eprintln!("got {event:?}"))).init();
        let (runtime, held_up) = (exact(), GATE.lock());
        runtime.spawn(|| yield_often(MANY_YIELDS)).join().unwrap();
        drop(held_up);
    });
    assert_eq!(child.assert_success().stderr, "");
}

#[test]
fn a_slow_subscriber_gets_every_event_before_the_process_ends() {
    let child = in_child(TRACE, || {
        // Longer in all than a stuck subscriber is waited for.
        let delay = OnEvent(|_| std::thread::sleep(ms(30)));
        registry().with(tracing_subscriber::fmt::layer()).with(delay).init();
        gt::spawn(|| yield_often(50)).join().unwrap();
    });
    let output = &child.assert_success().stdout;
    assert_eq!([count(output, "yielded"), count(output, "exited")], [50, 1]);
}

#[test]
fn a_process_that_a_gt_thread_ends_beside_a_busy_one_still_flushes() {
    let child = in_child(TRACE, || {
        init_stock_subscriber();
        let ender = gt::spawn(|| {
            gt::spawn(|| yield_often(u64::MAX));
            named("last", 31).spawn(|| ()).unwrap();
            crate::support::system::exit();
        });
        ender.join().unwrap();
    });
    assert!(child.assert_success().stdout.contains("name=\"last\""));
}

#[test]
fn a_stuck_subscriber_does_not_keep_the_process_alive() {
    let child = in_child(TRACE, || {
        registry().with(OnEvent(|_| std::thread::sleep(FOREVER))).init();
        gt::spawn(|| ()).join().unwrap();
    });
    child.assert_success().assert_says(&["subscriber is stuck"]);
}

#[test]
fn flush_delivers_what_came_before_and_does_nothing_inside_a_subscriber() {
    in_child(&[], || {
        let events = Arc::new(Mutex::new(0));
        let seen = events.clone();
        let layer = OnEvent(move |event: Fields| {
            gt::trace::flush();
            *seen.lock().unwrap() += u64::from(event.is("yielded"));
        });
        registry().with(layer).init();
        for round in 1..=50 {
            gt::spawn(gt::yield_now).join().unwrap();
            gt::trace::flush();
            assert_eq!(*events.lock().unwrap(), round);
        }
    })
    .assert_success();
}

#[test]
fn events_go_only_to_their_own_runtimes_subscriber() {
    in_child(&[], || {
        let unwatched = runtime(1);
        let (watched, recording) = Recording::of(exact);
        unwatched.run(|| ());
        let bystander = registry().with(OnEvent(|event| panic!("a bystander got {event:?}")));
        watched.run(|| ());
        with_default(bystander, || unwatched.run(|| ()));
        assert_eq!(recording.events().iter().filter(|event| event.is("spawned")).count(), 1);
    })
    .assert_success();
}
