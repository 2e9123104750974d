//! What the events say.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use gt::sched::{Mlfq, RoundRobin};

use crate::recording::{
    Fields, Recording, alone, exact, known_schedule, named, patient, spin_until,
};
use crate::support::{FOREVER, ms, restless, time_limit, unintercepted, wait_until};

#[test]
fn the_events_of_a_known_schedule_are_exact() {
    alone(|| {
        let started = Instant::now();
        let (runtime, recording) = Recording::of(exact);
        known_schedule(&runtime);
        drop(runtime);
        let expected = [
            "low spawned spawn",
            "low picked policy",
            "high spawned spawn",
            "low preempted displaced",
            "high picked policy",
            "low reprioritized priority",
            "high blocked mutex",
            "low picked policy",
            "high woken notified",
            "low reprioritized priority",
            "low preempted displaced",
            "high picked policy",
            "high yielded yield_now",
            "high picked policy",
            "high blocked park",
            "low picked policy",
            "lowest spawned spawn",
            "high woken notified",
            "low preempted displaced",
            "high picked policy",
            "high exited finished",
            "low picked policy",
            "lowest reprioritized priority",
            "low blocked join",
            "lowest picked policy",
            "lowest exited finished",
            "low woken joined",
            "low picked policy",
            "low exited finished",
        ];
        assert_eq!(recording.story(), expected);

        let events = recording.events();
        let changes = events.iter().filter(|event| event.is("reprioritized"));
        assert_eq!(changes.map(|event| event.number("priority")).collect::<Vec<_>>(), [40, 10, 10]);
        assert!(events.iter().all(|event| event.number("worker") == 0));
        assert!(events.is_sorted_by_key(|event| event.number("at_ns")));
        assert!(u128::from(events.last().unwrap().number("at_ns")) < started.elapsed().as_nanos());
    });
}

#[test]
fn an_event_has_its_threads_id_and_the_time_at_which_it_happened() {
    let _limit = time_limit();
    let (runtime, recording) = Recording::of(exact);
    // The subscriber gets both events after the sleep.
    let id = runtime.run(|| {
        let _held_up = recording.0.lock().unwrap();
        gt::sleep(ms(50));
        gt::current().id().as_u64().get()
    });
    let events = recording.events();
    let time_of = |name| events.iter().find(|event| event.is(name)).unwrap().number("at_ns");
    assert!(time_of("woken") - time_of("spawned") >= 49_000_000, "{events:?}");
    assert!(events.iter().all(|event| event.number("thread") == id));
}

#[test]
fn a_used_up_slice_is_an_expiry_and_a_demotion() {
    let _limit = time_limit();
    let policy = Mlfq::periodic_boost();
    let (runtime, recording) = Recording::of(|| patient(policy, ms(1)));
    let is_over = Arc::new(AtomicBool::new(false));
    let spinners = ["a", "b"].map(|name| {
        let is_over = is_over.clone();
        named(name, 31).spawn_on(&runtime, move || spin_until(|| is_over.load(Relaxed))).unwrap()
    });
    let has = |lines: &[&str]| recording.story().windows(lines.len()).any(|part| part == lines);
    wait_until(|| {
        has(&["a preempted expired", "a demoted policy", "b picked policy"])
            && has(&["a boosted policy"])
    });
    is_over.store(true, Relaxed);
    spinners.into_iter().for_each(|spinner| spinner.join().unwrap());
}

#[test]
fn a_thread_that_blocks_in_the_kernel_is_reported() {
    let _limit = time_limit();
    let policy = RoundRobin::default();
    let (runtime, recording) =
        Recording::of(|| unintercepted(1).policy(policy).quantum(FOREVER).build().unwrap());
    let (release, wait) = std::sync::mpsc::channel::<()>();
    let reader = named("reader", 31).spawn_on(&runtime, move || wait.recv()).unwrap();
    wait_until(|| recording.story().contains(&"reader blocked kernel".to_owned()));
    drop(release);
    assert!(reader.join().unwrap().is_err());
    drop(runtime);
    assert_eq!(recording.story().last().unwrap(), "reader exited finished");
}

/// The state in which an event leaves a thread, if it may happen in `state`.
fn follow(state: &'static str, event: &Fields) -> Option<&'static str> {
    match (state, event.text("event")) {
        ("new", "spawned") | ("ready", "stolen") | ("blocked" | "kernel", "woken") => Some("ready"),
        ("ready", "picked") => Some("running"),
        ("running", "preempted" | "yielded") => Some("ready"),
        ("running", "blocked") if event.text("reason") == "kernel" => Some("kernel"),
        ("running", "blocked") => Some("blocked"),
        ("running" | "kernel", "exited") => Some("exited"),
        ("new" | "exited", _) => None,
        (_, "demoted" | "boosted" | "reprioritized") => Some(state),
        _ => None,
    }
}

#[test]
fn on_two_workers_each_threads_events_form_a_life_and_match_the_statistics() {
    let _limit = time_limit();
    let (runtime, recording) = Recording::of(|| restless(2));
    let mutex = Arc::new(gt::sync::Mutex::new(()));
    runtime.run(|| {
        let work = |mutex: Arc<gt::sync::Mutex<()>>| {
            for _ in 0..20 {
                let (guard, started) = (mutex.lock().unwrap(), Instant::now());
                gt::yield_now();
                drop(guard);
                spin_until(|| started.elapsed() > ms(1) / 4);
            }
        };
        let threads = [(); 20].map(|()| mutex.clone()).map(|mutex| gt::spawn(move || work(mutex)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    let (events, stats) = (recording.events(), runtime.stats());
    assert!(events.is_sorted_by_key(|event| event.number("at_ns")));
    let mut states = HashMap::new();
    for event in &events {
        let state = states.entry(event.number("thread")).or_insert("new");
        *state = follow(state, event).unwrap_or_else(|| panic!("{event:?} while {state}"));
    }
    assert_eq!(states.into_values().collect::<Vec<_>>(), ["exited"; 21]);
    let count = |name| events.iter().filter(|event| event.is(name)).count() as u64;
    assert_eq!([count("preempted"), count("stolen")], [stats.preemptions, stats.steals]);
}
