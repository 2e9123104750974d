//! A cheap clock for accounting. Deadlines that users see are measured with `Instant` instead.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use crate::counter::{cycles, has_steady_cycles};

/// Long enough that the 30 ns of reading `Instant` make an error of about 0.01%.
const CALIBRATION: Duration = Duration::from_micros(300);
/// How far the counter may fall behind the system's clock, besides a share for its calibration.
const SLACK_NANOS: u64 = 100_000;
const SLACK_SHARE: u64 = 128;
/// The binary places of a cycle's length. Each switch waits for the conversion, and 64 make that a
/// single multiplication. They only suit a counter of over 1 GHz, as x86-64 has.
const PLACES: u32 = if cfg!(target_arch = "x86_64") { 64 } else { 32 };

/// Nanoseconds since the clock was made. Cores may disagree very slightly.
///
/// It reads the cycle counter, which starts again when a machine wakes from suspend. It then goes
/// back, until somebody calls [`keep_up`](FastClock::keep_up).
#[derive(Debug)]
pub struct FastClock {
    /// The counter at time zero. It may wrap.
    origin: AtomicU64,
    /// Nanoseconds a cycle, times 2^[`PLACES`]; zero if there is no usable cycle counter.
    scale: u64,
    start: Instant,
}

/// The time on a [`FastClock`], and the system's just afterwards.
#[derive(Clone, Copy, Debug)]
pub struct Reading(u64, Instant);

impl Default for FastClock {
    /// The process's first clock calibrates the counter.
    fn default() -> FastClock {
        static SCALE: OnceLock<u64> = OnceLock::new();
        let scale = *crate::fork::once(&SCALE, calibrate);
        FastClock { origin: cycles().into(), scale, start: Instant::now() }
    }
}

impl FastClock {
    /// The time.
    #[inline(always)]
    pub fn now(&self) -> u64 {
        if self.scale == 0 {
            return self.without_counter();
        }
        // In this order, because a count from before a suspend with an origin from after it would be
        // far in the future, and a run queue's time never comes back.
        let origin = self.origin.load(Acquire);
        let cycles = cycles().wrapping_sub(origin);
        if cycles.cast_signed() < 0 {
            return self.without_counter();
        }
        ((u128::from(cycles) * u128::from(self.scale)) >> PLACES) as u64
    }

    /// The time if there is no counter, and zero if it has started again.
    #[cold]
    fn without_counter(&self) -> u64 {
        if self.scale == 0 { self.start.elapsed().as_nanos() as u64 } else { 0 }
    }

    /// Time zero, for the first call of [`keep_up`](FastClock::keep_up).
    pub fn first_reading(&self) -> Reading {
        Reading(0, self.start)
    }

    /// The time, after putting the clock forward if it has lost some since `last`, which it updates.
    /// One thread calls this.
    pub fn keep_up(&self, last: &mut Reading) -> u64 {
        let passed = last.1.elapsed().as_nanos() as u64;
        let (due, mut now) = (last.0 + passed, self.now());
        if self.scale != 0 && now + passed / SLACK_SHARE + SLACK_NANOS < due {
            let due_cycles = (u128::from(due) << PLACES) / u128::from(self.scale);
            self.origin.store(cycles().wrapping_sub(due_cycles as u64), Relaxed);
            now = due;
        }
        *last = Reading(now, Instant::now());
        now
    }
}

fn calibrate() -> u64 {
    if !has_steady_cycles() {
        return 0;
    }
    let (start, start_cycles) = sample();
    while start.elapsed() < CALIBRATION {
        std::hint::spin_loop();
    }
    let (end, end_cycles) = sample();
    let cycles = u128::from(end_cycles.saturating_sub(start_cycles));
    let scale = ((end - start).as_nanos() << PLACES).checked_div(cycles);
    scale.and_then(|scale| scale.try_into().ok()).unwrap_or(0)
}

/// Both clocks at one moment: the closest of a few tries, since any one may be interrupted.
fn sample() -> (Instant, u64) {
    let tries = (0..8).map(|_| (cycles(), Instant::now(), cycles()));
    let closest = tries.min_by_key(|(before, _, after)| after.wrapping_sub(*before));
    let (before, instant, _) = closest.expect("there were eight tries");
    (instant, before)
}
