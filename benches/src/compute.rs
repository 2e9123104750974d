//! Pure computation, with answers that are quick to check.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// The multiplier of Knuth's 64-bit linear congruential generator.
const MULTIPLIER: u64 = 6_364_136_223_846_793_005;

/// Takes `steps` dependent steps of about four cycles, with no call and no memory access.
#[inline(never)]
pub fn burn(steps: u64) -> u64 {
    let multiplier = black_box(MULTIPLIER);
    (0..black_box(steps)).fold(0, |state: u64, _| state.wrapping_mul(multiplier).wrapping_add(1))
}

/// What [`burn`] returns, in logarithmic time.
pub fn burnt(mut steps: u64) -> u64 {
    let (mut state, mut multiplier, mut increment) = (0u64, MULTIPLIER, 1u64);
    while steps > 0 {
        if steps % 2 == 1 {
            state = state.wrapping_mul(multiplier).wrapping_add(increment);
        }
        increment = increment.wrapping_mul(multiplier.wrapping_add(1));
        multiplier = multiplier.wrapping_mul(multiplier);
        steps /= 2;
    }
    state
}

static STOP: AtomicBool = AtomicBool::new(false);

/// Loops without calling anything until [`stop_spinning`].
pub fn spin() {
    // No `spin_loop` hint: a hypervisor takes a run of those as a reason to deschedule the CPU.
    while !black_box(STOP.load(Relaxed)) {}
}

/// Ends every [`spin`], for the rest of the process.
pub fn stop_spinning() {
    STOP.store(true, Relaxed);
}

/// The `n`th Fibonacci number.
pub fn fibonacci(n: usize) -> u64 {
    (0..n).fold((0, 1), |(this, next), _| (next, this + next)).0
}

/// How many threads the recursive Fibonacci of `n` spawns.
pub fn fibonacci_spawns(n: usize) -> u64 {
    2 * fibonacci(n + 1) - 2
}

/// The sum of the numbers below `n`.
pub fn sum_below(n: u64) -> u64 {
    n * n.saturating_sub(1) / 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_answer_matches_the_slow_one() {
        for steps in [0, 1, 2, 3, 1000, 65_537] {
            assert_eq!(burnt(steps), burn(steps));
        }
    }

    #[test]
    fn fibonacci_of_30_takes_2_7_million_threads() {
        assert_eq!((fibonacci(30), fibonacci_spawns(30)), (832_040, 2_692_536));
    }
}
