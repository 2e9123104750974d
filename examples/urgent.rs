//! A thread that must wake on time, beside batch work that never yields.
//!
//! `cargo run --release --example urgent`

mod support;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use gt::sched::StrictPriority;

const BATCH_THREADS: usize = 4;
/// The default, which the main thread has too. It lends its priority to the thread that it joins.
const BATCH_PRIORITY: u8 = 31;
const TICKS: usize = 40;

/// Sleeps again and again, and returns how late it woke each time, from least to most.
fn tick() -> Vec<Duration> {
    let late_by = |_| {
        let due = Instant::now() + Duration::from_millis(5);
        gt::sleep_until(due);
        due.elapsed()
    };
    let mut lateness: Vec<_> = (0..TICKS).map(late_by).collect();
    lateness.sort();
    lateness
}

fn main() -> io::Result<()> {
    let runtime = gt::Runtime::builder().workers(1).policy(StrictPriority::default()).build()?;
    let is_over = Arc::new(AtomicBool::new(false));
    for _ in 0..BATCH_THREADS {
        let is_over = Arc::clone(&is_over);
        gt::Builder::new().priority(BATCH_PRIORITY).spawn_on(&runtime, move || {
            while !is_over.load(Relaxed) {
                support::compute(Duration::from_millis(1));
            }
        })?;
    }

    println!("How late a 5 ms sleep ends, on one worker with {BATCH_THREADS} busy threads:");
    for (label, priority) in [("at their priority", BATCH_PRIORITY), ("above them", 50)] {
        let ticker = gt::Builder::new().priority(priority).spawn_on(&runtime, tick)?;
        let lateness = ticker.join().unwrap();
        let (median, worst) = (lateness[TICKS / 2], lateness[TICKS - 1]);
        println!("  {label:<18} median {median:>8.1?}, worst {worst:>8.1?}");
    }
    is_over.store(true, Relaxed);
    Ok(())
}
