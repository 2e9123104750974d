//! A cheap clock for accounting. Deadlines that users see are measured with `Instant` instead.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Long enough that the 30 ns of reading `Instant` make an error of about 0.01%.
const CALIBRATION: Duration = Duration::from_micros(300);

/// Nanoseconds since the process first asked for a clock. Cores may disagree very slightly.
#[derive(Clone, Copy, Debug)]
pub struct FastClock {
    start: Instant,
    start_cycles: u64,
    /// Nanoseconds a cycle, times 2^32; zero if there is no usable cycle counter.
    scale: u64,
}

impl FastClock {
    /// The process's clock. The first call calibrates it.
    pub fn get() -> FastClock {
        static CLOCK: OnceLock<FastClock> = OnceLock::new();
        *CLOCK.get_or_init(calibrate)
    }

    /// The time.
    #[inline(always)]
    pub fn now(&self) -> u64 {
        if self.scale == 0 {
            return self.slow_now();
        }
        let cycles = cycles().saturating_sub(self.start_cycles);
        ((u128::from(cycles) * u128::from(self.scale)) >> 32) as u64
    }

    #[cold]
    fn slow_now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }
}

fn calibrate() -> FastClock {
    let (start, start_cycles) = sample();
    let mut scale = 0;
    if has_steady_cycles() {
        while start.elapsed() < CALIBRATION {
            std::hint::spin_loop();
        }
        let (end, end_cycles) = sample();
        let cycles = u128::from(end_cycles.saturating_sub(start_cycles));
        scale = ((end - start).as_nanos() << 32).checked_div(cycles).unwrap_or(0) as u64;
    }
    FastClock { start, start_cycles, scale }
}

/// Both clocks at one moment: the closest of a few tries, since any one may be interrupted.
fn sample() -> (Instant, u64) {
    let tries = (0..8).map(|_| (cycles(), Instant::now(), cycles()));
    let closest = tries.min_by_key(|(before, _, after)| after.wrapping_sub(*before));
    let (before, instant, _) = closest.expect("there were eight tries");
    (instant, before)
}

cfg_select! {
    all(target_arch = "x86_64", not(gt_portable)) => {
        #[inline(always)]
        fn cycles() -> u64 {
            // SAFETY: every x86-64 processor has `rdtsc`.
            unsafe { std::arch::x86_64::_rdtsc() }
        }

        /// CPUID leaf 0x8000_0007, EDX bit 8: the counter ticks at one rate in every power state.
        fn has_steady_cycles() -> bool {
            use std::arch::x86_64::__cpuid;
            __cpuid(0x8000_0000).eax >= 0x8000_0007 && __cpuid(0x8000_0007).edx & (1 << 8) != 0
        }
    }
    _ => {
        fn cycles() -> u64 {
            0
        }

        fn has_steady_cycles() -> bool {
            false
        }
    }
}
