//! A stand-in for real computation.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// Uses about `cpu_time` of the processor on any machine and in any build, and never calls gt.
pub fn compute(cpu_time: Duration) {
    // A longer step means that the thread was preempted, and that time is not its own.
    const LONGEST_STEP: Duration = Duration::from_micros(50);
    let (mut used, mut last) = (Duration::ZERO, Instant::now());
    while used < cpu_time {
        for step in 0..2_000 {
            black_box(step);
        }
        let now = Instant::now();
        used += (now - last).min(LONGEST_STEP);
        last = now;
    }
}
