//! Decides when a running thread is signalled, and when it is stuck and loses its worker.
//!
//! A hand-off lets the next thread run before this one has stopped, so a block that will soon end
//! by itself is left alone: that keeps the policy's order across a `println!` or a page fault.

use std::sync::atomic::Ordering::Relaxed;

use gt_arch::{Activity, Carrier, Reach};
use gt_sched::Nanos;

use crate::sched::timing::{
    BLOCKED_HARMLESSLY, BLOCKED_WITH_OTHERS_READY, LONGEST_DELAY, LOOK_AT_DELAYED, OVERRUN, SOON,
};
use crate::thread::record::Record;

/// A thread that was seen in a system call is expected in another for this many slices.
const BLOCKING_SLICES: u8 = 3;

/// Who wants the worker.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Need {
    #[default]
    Nobody,
    /// A ready thread, when the policy gets round to it.
    Someone,
    /// The same, just after a hand-off.
    Hasty,
    /// A ready thread whose turn has come.
    Turn,
    Urgent,
}

pub(crate) enum Verdict {
    LookAgain(Nanos),
    Stuck,
}

/// What the monitor remembers about one worker's current turn.
#[derive(Default)]
pub(crate) struct Watch {
    pub(crate) turn: u64,
    /// What the kernel last said of it.
    pub(crate) activity: Option<Activity>,
    blocked_since: Option<Nanos>,
    delayed_since: Option<Nanos>,
    asked_since: Option<Nanos>,
    /// Its CPU time when it was first asked.
    used: Nanos,
    answers: u32,
    /// The last judgement: for whom it was made, when, and until when it holds.
    need: Need,
    judged_at: Nanos,
    holds_until: Nanos,
}

impl Watch {
    pub(crate) fn new(turn: u64, started: Nanos) -> Watch {
        let (need, judged_at, holds_until) = (Need::Someone, started, Nanos::MAX);
        Watch { turn, need, judged_at, holds_until, ..Watch::default() }
    }

    /// If the kernel need not be asked about the turn at this look, when it must be. `pace` is the
    /// longest time between two looks.
    pub(crate) fn can_wait(&self, need: Need, now: Nanos, pace: Nanos) -> Option<Nanos> {
        if need == Need::Nobody && !self.is_blocked() {
            return Some(Nanos::MAX);
        }
        let holds = need == self.need && now < self.holds_until.min(self.judged_at + pace);
        holds.then_some(self.holds_until)
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.blocked_since.is_some()
    }

    pub(crate) fn stuck_for(&self, now: Nanos) -> Nanos {
        now - self.blocked_since.or(self.asked_since).unwrap_or(now)
    }

    pub(crate) fn judge(
        &mut self,
        carrier: &Carrier,
        thread: &Record,
        activity: Activity,
        need: Need,
        now: Nanos,
    ) -> Verdict {
        let verdict = self.weigh(carrier, thread, activity, need, now);
        let holds_until = if let Verdict::LookAgain(time) = verdict { time } else { now };
        (self.need, self.judged_at, self.holds_until) = (need, now, holds_until);
        verdict
    }

    fn weigh(
        &mut self,
        carrier: &Carrier,
        thread: &Record,
        activity: Activity,
        need: Need,
        now: Nanos,
    ) -> Verdict {
        if self.activity.replace(activity) != Some(activity) {
            self.delayed_since = None;
        }
        if activity == Activity::Running {
            self.blocked_since = None;
            return self.judge_running(carrier, thread, need, now);
        }
        if let Activity::Delayed | Activity::LockedOut = activity {
            self.blocked_since = None;
            let delay = now - *self.delayed_since.get_or_insert(now);
            let is_asked = thread.state.must_give_way();
            // The lock's holder may have a million threads to wake.
            let has_overrun = activity == Activity::LockedOut && is_asked && delay >= OVERRUN;
            if has_overrun || delay >= LONGEST_DELAY {
                return Verdict::Stuck;
            }
            // The longer it has had no CPU, the less likely it is to have one in a moment.
            let pause = (delay / 4).clamp(SOON, LOOK_AT_DELAYED);
            return Verdict::LookAgain(if is_asked { now + pause } else { Nanos::MAX });
        }
        // A first look without `/proc` calls any thread asleep that is not on a processor.
        if activity == Activity::Blocked || (activity == Activity::Asleep && self.is_blocked()) {
            thread.blocking_slices.store(BLOCKING_SLICES, Relaxed);
        }
        let patience = match need {
            Need::Urgent => SOON,
            _ if activity == Activity::Allocating => BLOCKED_HARMLESSLY,
            Need::Turn | Need::Hasty => SOON,
            Need::Someone => BLOCKED_WITH_OTHERS_READY,
            Need::Nobody => BLOCKED_HARMLESSLY,
        };
        let is_new = !self.is_blocked();
        let limit = *self.blocked_since.get_or_insert(now) + patience;
        if now >= limit {
            Verdict::Stuck
        } else {
            // The second look gives it overtime, so that new work rings for the monitor.
            Verdict::LookAgain(if is_new { now + SOON } else { limit })
        }
    }

    fn judge_running(
        &mut self,
        carrier: &Carrier,
        thread: &Record,
        need: Need,
        now: Nanos,
    ) -> Verdict {
        if !thread.state.must_give_way() {
            return Verdict::LookAgain(Nanos::MAX);
        }
        // It may be back in a system call by the time a signal arrives, and see `EINTR` (rule 5).
        // Without a worker, it is signalled by the kernel on its way out of one.
        let slices = thread.blocking_slices.load(Relaxed);
        if need == Need::Turn && slices > 0 {
            thread.blocking_slices.store(slices - 1, Relaxed);
            return Verdict::Stuck;
        }
        let (is_first, used) =
            (self.asked_since.is_none(), carrier.cpu_time().map_or(now, Nanos::from));
        if is_first {
            (self.asked_since, self.used, self.answers) = (Some(now), used, carrier.answers());
        }
        let has_overrun = used - self.used >= OVERRUN;
        if has_overrun && carrier.answers() == self.answers {
            gt_arch::put_handler_first();
        }
        carrier.interrupt(Reach::OutsideLibc);
        if has_overrun { Verdict::Stuck } else { Verdict::LookAgain(now + SOON) }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_question_waits_only_while_nothing_is_new_or_due() {
        let (at, pace) = (Nanos::new, Nanos::new(100));
        let fresh = Watch::new(1, at(1000));
        assert_eq!(fresh.can_wait(Need::Nobody, at(5000), pace), Some(Nanos::MAX));
        assert_eq!(fresh.can_wait(Need::Someone, at(1099), pace), Some(Nanos::MAX));
        assert_eq!(fresh.can_wait(Need::Someone, at(1100), pace), None);
        assert_eq!(fresh.can_wait(Need::Urgent, at(1001), pace), None);
        let blocked = Watch {
            blocked_since: Some(at(1000)),
            need: Need::Nobody,
            holds_until: at(1050),
            ..fresh
        };
        assert_eq!(blocked.can_wait(Need::Nobody, at(1049), pace), Some(at(1050)));
        assert_eq!(blocked.can_wait(Need::Nobody, at(1050), pace), None);
        assert_eq!(blocked.can_wait(Need::Someone, at(1001), pace), None);
    }
}
