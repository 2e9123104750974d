//! Lets a thread that wakes pass a crowd for which the runtime is slow (rule 4).
//!
//! A new stack takes 25 µs to make and give back, and a hand-off eight times that, so behind thousands of
//! them a short sleep would last up to seconds. The kernel has no such line. And each sleeper that
//! finishes first leaves its stack to one of the crowd. So for as long as
//! such delays take, the threads that timers, sockets and OS threads have woken run first. The
//! latest go first, since the crowd itself may have been woken in this way. Preempted threads get
//! what is left, as the crowd may be piling up at a lock that one holds. Only the default policy
//! allows all this: the others are chosen for their exact order.

use gt_sched::Nanos;

use super::roll::Roll;

/// With fewer threads ready, only a hand-off is slow enough to matter.
pub(super) const CROWD: usize = 64;
/// The most time that sleepers can save up, or owe.
const MOST_CREDIT: i64 = 2_000_000;

/// Something slow that the runtime has done for one thread, with about the nanoseconds it takes.
#[derive(Clone, Copy)]
pub(crate) enum Delay {
    Start = 25_000,
    HandOff = 200_000,
}

#[derive(Default)]
pub(crate) struct Sleepers {
    pub(crate) roll: Roll,
    /// Whether to look for a thread that may pass, before asking the policy.
    pub(crate) may_pass: bool,
    /// That of the thread for which the runtime was last slow.
    pub(crate) crowds_priority: u8,
    credit: i64,
    /// When the last one to pass began its turn.
    passed_at: Option<Nanos>,
}

impl Sleepers {
    pub(crate) fn earn(&mut self, delay: Delay) {
        self.credit = (self.credit + delay as i64).min(MOST_CREDIT);
        self.may_pass = true;
    }

    /// Charges for the last pass. Returns whether there is credit for another.
    pub(crate) fn settle(&mut self, now: Nanos) -> bool {
        let used = self.passed_at.take().map_or(0, |began| (now - began).get().cast_signed());
        self.credit = (self.credit - used).max(-MOST_CREDIT);
        std::mem::take(&mut self.may_pass) && self.credit > 0
    }

    pub(crate) fn begin_pass(&mut self, now: Nanos) {
        (self.may_pass, self.passed_at) = (true, Some(now));
    }
}
