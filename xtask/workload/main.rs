//! Runs four threads on one worker, under the policy in `GT_POLICY`, and prints their timeline.

use std::io;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use gt::sync::Mutex;
use gt::{Backend, Builder, Runtime};
use tracing_subscriber::util::SubscriberInitExt;

/// A longer pause between two looks at the clock is time in which the thread did not run.
const LONGEST_STEP: Duration = Duration::from_micros(30);

static SHARED: Mutex<()> = Mutex::new(());

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Uses `millis` of CPU time, in a loop that never calls gt.
fn compute(millis: u64) {
    let (mut left, mut last) = (ms(millis), Instant::now());
    while !left.is_zero() {
        let now = Instant::now();
        (left, last) = (left.saturating_sub((now - last).min(LONGEST_STEP)), now);
    }
}

fn low() {
    let guard = SHARED.lock();
    compute(14);
    drop(guard);
    compute(6);
}

fn urgent() {
    for round in 0..4 {
        gt::sleep(ms(10));
        let _guard = (round == 1).then(|| SHARED.lock());
        compute(1);
    }
}

fn main() -> io::Result<()> {
    let timeline = gt::trace::Timeline::new();
    gt::trace::registry().with(timeline.layer()).init();
    let runtime = Runtime::builder().workers(1).quantum(ms(4)).backend(Backend::Green).build()?;
    // A join would donate priority, so the end of the threads shows as the end of a channel.
    let (alive, all_exited) = mpsc::channel::<()>();
    let start = |name: &str, priority: u8, body: fn()| {
        let (builder, alive) = (Builder::new().name(name.to_owned()), alive.clone());
        builder.priority(priority).spawn_on(&runtime, move || (body(), drop(alive)).0).map(drop)
    };
    start("low", 20, low)?;
    gt::sleep(ms(1));
    start("urgent", 50, urgent)?;
    start("long", 31, || compute(36))?;
    gt::sleep(ms(29));
    start("short", 31, || compute(6))?;
    drop(alive);
    let _ = all_exited.recv();
    drop(runtime);
    timeline.write_json(io::stdout().lock())
}
