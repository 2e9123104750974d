//! Runs a thread before the policy is asked: a suspect, or a sleeper behind a crowd (rule 4).

use gt_sched::{Nanos, Ready};

use super::event::{Decision, Pick};
use super::locked::Locked;
use super::sleepers::CROWD;
use crate::thread::record::{Record, Rolled};

/// Long enough to leave a critical section, and short enough not to upset the policy's order.
pub(crate) const RESCUE_SLICE: Nanos = Nanos::new(200_000);

impl Locked<'_> {
    /// Notes that a thread, which is about to be enqueued here, stopped against its will.
    pub(crate) fn suspect(&mut self, record: &'static Record) {
        record.rolled.store(Rolled::Suspect);
        record.roll.since.set(self.ready.now());
        self.suspects.add(record);
    }

    /// Makes a thread ready for a waker that is not on this worker.
    pub(crate) fn push_from_outside(&mut self, record: &'static Record) {
        if self.ready.len() >= CROWD && self.shared.lets_sleepers_pass {
            record.rolled.store(Rolled::Sleeper);
            self.sleepers.roll.push_back(record);
        }
        self.push(record, Ready::Woken);
    }

    /// Takes a thread that is leaving the queue off its roll, and says which that was.
    #[cold]
    pub(super) fn strike_off(&mut self, record: &'static Record) -> Rolled {
        let rolled = record.rolled.swap(Rolled::No);
        match rolled {
            Rolled::No => {}
            Rolled::Suspect => self.suspects.roll.remove(record),
            Rolled::Sleeper => self.sleepers.roll.remove(record),
        }
        rolled
    }

    #[inline(always)]
    pub(super) fn has_rescues(&self) -> bool {
        self.suspects.has_round() || self.sleepers.may_pass
    }

    #[cold]
    pub(super) fn rescue(&mut self) -> Option<&'static Record> {
        let sleeper = self.take_sleeper().map(|record| (record, self.shared.tick));
        let (record, slice) = sleeper.or_else(|| Some((self.take_suspect()?, RESCUE_SLICE)))?;
        self.begin_turn(record, slice, Pick::Rescue);
        self.trace(record, Decision::Picked(Pick::Rescue));
        self.rescued_at = self.turns();
        Some(record)
    }

    fn take_sleeper(&mut self) -> Option<&'static Record> {
        let now = self.ready.now();
        while self.sleepers.may_pass {
            let record = self.sleepers.next(now)?;
            let is_outranked = self.ready.preempts(record.task(), Ready::Displaced);
            if !is_outranked && self.ready.remove(record.task()) {
                return Some(record);
            }
            self.strike_off(record);
        }
        None
    }

    fn take_suspect(&mut self) -> Option<&'static Record> {
        loop {
            let record = self.suspects.next_in_round()?;
            if record.rolled.load() == Rolled::Suspect && self.ready.remove(record.task()) {
                return Some(record);
            }
        }
    }
}
