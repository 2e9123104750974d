//! Lets a thread that wakes pass a crowd for which the runtime is slow.
//!
//! Behind thousands of new stacks or hand-offs a short sleep would last up to seconds. The kernel has
//! no such queue. And each woken thread that finishes first leaves its stack to one of the crowd. So
//! for as long as such delays take, the threads that timers, sockets and OS threads have woken are
//! rescued. The latest go first, since the crowd itself may have been woken in this way. Preempted
//! threads get what is left, as the crowd may be piling up at a lock that one holds. Only the default
//! policy allows all this: the others are chosen for their exact order.

use gt_sched::Nanos;

use super::rescue_list::RescueList;
use super::timing::{COST_OF_HAND_OFF, COST_OF_START, MOST_CREDIT};

/// With fewer threads ready, only a hand-off is slow enough to matter.
pub(crate) const CROWD: usize = 64;

/// Something slow that the runtime has done for one thread.
#[derive(Clone, Copy)]
pub(crate) enum Delay {
    Start,
    HandOff,
}

#[derive(Default)]
pub(crate) struct Woken {
    pub(crate) list: RescueList,
    /// Whether to look for a thread that may pass, before asking the policy.
    pub(crate) may_pass: bool,
    /// That of the thread for which the runtime was last slow.
    pub(crate) crowds_priority: u8,
    credit: i64,
    /// When the last one to pass began its turn.
    passed_at: Option<Nanos>,
}

impl Woken {
    pub(crate) fn earn(&mut self, delay: Delay) {
        let cost = match delay {
            Delay::Start => COST_OF_START,
            Delay::HandOff => COST_OF_HAND_OFF,
        };
        self.credit = (self.credit + signed(cost)).min(signed(MOST_CREDIT));
        self.may_pass = true;
    }

    /// Charges for the last pass. Returns whether there is credit for another.
    pub(crate) fn settle(&mut self, now: Nanos) -> bool {
        let used = self.passed_at.take().map_or(0, |began| signed(now - began));
        self.credit = (self.credit - used).max(-signed(MOST_CREDIT));
        std::mem::take(&mut self.may_pass) && self.credit > 0
    }

    pub(crate) fn begin_pass(&mut self, now: Nanos) {
        (self.may_pass, self.passed_at) = (true, Some(now));
    }
}

fn signed(time: Nanos) -> i64 {
    time.get().cast_signed()
}
