//! Lets a thread that wakes pass a crowd for which the runtime is slow (rule 4).
//!
//! A new stack takes 10 µs and a hand-off ten times that, so behind thousands of threads that each
//! need one, a short sleep would last up to seconds. The kernel has no such line. So after each such
//! delay, a few of the threads that timers, sockets and OS threads have woken run first. The latest
//! go first, since the crowd itself may have been woken in this way. Only the default policy allows
//! it: the others are chosen for their exact order.

use super::roll::Roll;

/// With fewer threads ready, the policy's order stands.
pub(crate) const CROWD: usize = 64;

/// Something slow that the runtime has done for one thread. The value is how many may pass for it.
#[derive(Clone, Copy)]
pub(crate) enum Delay {
    NewStack = 4,
    HandOff = 64,
}

#[derive(Default)]
pub(crate) struct Sleepers {
    pub(crate) roll: Roll,
    /// How many may still run out of turn.
    pub(crate) passes: usize,
}

impl Sleepers {
    pub(crate) fn note(&mut self, delay: Delay) {
        self.passes = self.roll.len().min(delay as usize);
    }
}
