//! `gt::trace::Timeline`.

use std::io;
use std::sync::{Arc, Mutex};

use gt::Runtime;
use gt::trace::Timeline;
use serde_json::{Value, json};
use tracing::subscriber::with_default;
use tracing_subscriber::prelude::*;

use crate::recording::{MANY_YIELDS, OnEvent, alone, exact, known_schedule, named};
use crate::support::{in_child, ms, time_limit};

fn watched(timeline: &Timeline) -> Runtime {
    with_default(tracing_subscriber::registry().with(timeline.layer()), exact)
}

struct Trace(Vec<Value>);

impl Trace {
    fn of(timeline: &Timeline) -> Trace {
        let mut json = Vec::new();
        timeline.write_json(&mut json).unwrap();
        let document: Value = serde_json::from_slice(&json).unwrap();
        Trace(document["traceEvents"].as_array().unwrap().clone())
    }

    fn called(&self, name: &str) -> Vec<&Value> {
        self.0.iter().filter(|event| event["name"] == name).collect()
    }

    /// A thread's slices (`"X"`) or instants (`"i"`).
    fn track(&self, thread: &str, phase: &str) -> Vec<&Value> {
        let labels = self.called("thread_name");
        let label = labels.iter().find(|label| label["args"]["name"] == thread).unwrap();
        let is_on_track = |e: &&Value| e["tid"] == label["tid"] && e["pid"] == label["pid"];
        self.0.iter().filter(is_on_track).filter(|event| event["ph"] == phase).collect()
    }
}

fn nanos(micros: &Value) -> u64 {
    (micros.as_f64().unwrap() * 1000.0).round() as u64
}

/// Each event's name, and the values of its arguments.
fn summary(events: &[&Value]) -> String {
    let describe = |event: &&Value| {
        let values = event["args"].as_object().unwrap().values();
        let text = values.fold(event["name"].to_string(), |text, value| format!("{text} {value}"));
        text.replace('"', "")
    };
    events.iter().map(describe).collect::<Vec<_>>().join(", ")
}

#[test]
fn a_known_schedule_becomes_unbroken_tracks_with_instants() {
    alone(|| {
        let timeline = Timeline::new();
        let runtime = watched(&timeline);
        known_schedule(&runtime);
        let trace = Trace::of(&timeline);
        assert_eq!(
            summary(&trace.track("high", "X")),
            "ready, running 0, blocked mutex, ready, running 0, ready, running 0, blocked park, \
         ready, running 0"
        );
        assert_eq!(
            summary(&trace.track("low", "i")),
            "preempted displaced, priority 10 40, priority 40 10, preempted displaced, \
         preempted displaced"
        );
        let end = |slice: &Value| nanos(&slice["ts"]) + nanos(&slice["dur"]);
        for thread in ["low", "high", "lowest"] {
            assert!(trace.track(thread, "X").is_sorted_by(|a, b| end(a) == nanos(&b["ts"])));
        }
        assert!(trace.called("running").is_sorted_by(|a, b| end(a) <= nanos(&b["ts"])));
    });
}

#[test]
fn a_change_of_level_is_an_instant() {
    let _limit = time_limit();
    let timeline = Timeline::new();
    let builder = crate::support::builder(1).policy(gt::sched::Mlfq::zoned());
    let subscriber = gt::trace::registry().with(timeline.layer());
    let runtime = with_default(subscriber, || builder.build().unwrap());
    named("sinker", 31).spawn_on(&runtime, gt::yield_now).unwrap().join().unwrap();
    assert!(summary(&Trace::of(&timeline).track("sinker", "i")).contains("demoted 1 policy"));
}

#[test]
fn names_stay_text() {
    let _limit = time_limit();
    let timeline = Timeline::new();
    let runtime = watched(&timeline);
    let names = ["", r#""}]},{"ph":"X"#, "back\\", "\0\n\t\u{1f}\u{7f}", "绿色 🧵\u{2028}"];
    for name in names {
        named(name, 31).spawn_on(&runtime, || ()).unwrap().join().unwrap();
    }
    let trace = Trace::of(&timeline);
    let labels = trace.called("thread_name").into_iter().map(|label| label["args"].clone());
    assert_eq!(labels.collect::<Vec<_>>(), names.map(|name| json!({ "name": name })));
}

#[test]
fn runtimes_are_processes_on_one_time_axis() {
    let _limit = time_limit();
    let timeline = Timeline::new();
    let old = watched(&timeline);
    gt::sleep(ms(500));
    named("before", 31).spawn_on(&old, || ()).unwrap().join().unwrap();
    old.run(|| ());
    let young = watched(&timeline);
    named("after", 31).spawn_on(&young, || ()).unwrap().join().unwrap();
    young.run(|| ());
    let trace = Trace::of(&timeline);
    let [before, after] = ["before", "after"].map(|name| trace.track(name, "X")[0]);
    assert_eq!(trace.called("process_name").len(), 2);
    assert_ne!(before["pid"], after["pid"]);
    assert!(nanos(&before["ts"]) < nanos(&after["ts"]));
}

#[test]
fn a_full_timeline_keeps_the_latest_events_and_the_names() {
    let _limit = time_limit();
    let timeline = Timeline::with_capacity(100);
    let runtime = watched(&timeline);
    let ticker = named("ticker", 31).spawn_on(&runtime, || (0..500).for_each(|_| gt::yield_now()));
    ticker.unwrap().join().unwrap();
    let trace = Trace::of(&timeline);
    assert_eq!(trace.track("ticker", "X").len(), 99);
    assert_eq!(summary(&trace.called("earlier events dropped")), "earlier events dropped 903");
}

#[test]
fn lost_events_are_shown() {
    // Alone, because writing a timeline waits for every runtime's subscriber.
    in_child(&[], || {
        let (timeline, gate) = (Timeline::new(), Arc::new(Mutex::new(())));
        let (held_up, waiting) = (gate.lock().unwrap(), gate.clone());
        let obstacle = OnEvent(move |_| drop(waiting.lock()));
        gt::trace::registry().with(timeline.layer()).with(obstacle).init();
        let runtime = exact();
        let ticker = named("ticker", 31)
            .spawn_on(&runtime, || (0..MANY_YIELDS).for_each(|_| gt::yield_now()));
        ticker.unwrap().join().unwrap();
        drop(held_up);
        let trace = Trace::of(&timeline);
        assert!(trace.called("events lost")[0]["args"]["events"].as_u64() > Some(0));
        let loss = &trace.called("events lost")[0]["ts"];
        assert_eq!(trace.called("unknown")[0]["ts"], *loss);
    })
    .assert_success();
}

#[test]
fn an_empty_timeline_is_valid_and_a_failed_write_is_an_error() {
    let _limit = time_limit();
    assert!(Trace::of(&Timeline::new()).0.is_empty());
    let error = Timeline::new().write_json(&mut [0u8; 4][..]).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::WriteZero);
}

#[test]
#[should_panic(expected = "at least one event")]
fn a_capacity_of_zero_is_refused() {
    Timeline::with_capacity(0);
}
