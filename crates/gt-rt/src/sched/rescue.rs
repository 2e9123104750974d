//! Runs a thread before the policy is asked: a suspect, or a sleeper behind a crowd (rule 4).

use gt_sched::{Nanos, Ready};

use super::event::{Decision, Pick};
use super::locked::Locked;
use super::queue::RunQueue;
use super::sleepers::{CROWD, Delay};
use super::timing::RESCUE_SLICE;
use crate::thread::record::{Record, Rolled};

impl RunQueue {
    /// Takes a thread that is leaving the queue off its roll, and says which that was.
    pub(super) fn strike_off(&mut self, record: &'static Record) -> Rolled {
        let rolled = record.rolled.load();
        match rolled {
            Rolled::No => {}
            Rolled::Suspect => self.suspects.roll.remove(record),
            Rolled::Sleeper => self.sleepers.roll.remove(record),
        }
        record.rolled.store(Rolled::No);
        rolled
    }

    /// The turn of a thread that is on a roll begins.
    #[cold]
    pub(super) fn note_pick(&mut self, record: &'static Record, pick: Pick, tick: Nanos) {
        if let (Rolled::Suspect, Pick::Policy) = (self.strike_off(record), pick) {
            self.suspects.note_pick(record, self.ready.now(), tick);
        }
    }
}

impl Locked<'_> {
    /// Notes that a thread, which is about to be enqueued here, stopped against its will.
    pub(crate) fn suspect(&mut self, record: &'static Record) {
        record.rolled.store(Rolled::Suspect);
        record.roll.since.set(self.ready.now());
        self.suspects.add(record);
    }

    /// Makes a thread ready for a waker that is not on this worker.
    pub(crate) fn push_from_outside(&mut self, record: &'static Record) {
        if self.shared.has_default_policy {
            record.rolled.store(Rolled::Sleeper);
            self.sleepers.roll.push_back(record);
        }
        self.push(record, Ready::Woken);
    }

    #[inline(always)]
    pub(super) fn has_rescues(&self) -> bool {
        self.suspects.has_round() || self.sleepers.may_pass
    }

    #[cold]
    pub(super) fn rescue(&mut self) -> Option<&'static Record> {
        let (record, slice) =
            self.pass_crowd().or_else(|| Some((self.take_suspect()?, RESCUE_SLICE)))?;
        self.begin_turn(record, slice, Pick::Rescue);
        self.trace(record, Decision::Picked(Pick::Rescue));
        self.rescued_at = self.turns();
        Some(record)
    }

    /// Says that the runtime has been slow for `record`.
    pub(crate) fn note_delay(&mut self, record: &'static Record, delay: Delay) {
        let holds_up_sleepers = matches!(delay, Delay::HandOff) && self.sleepers.roll.len() > 0;
        if holds_up_sleepers || (self.ready.len() >= CROWD && self.shared.has_default_policy) {
            self.sleepers.crowds_priority = record.task().priority();
            self.sleepers.earn(delay);
        }
    }

    fn pass_crowd(&mut self) -> Option<(&'static Record, Nanos)> {
        let now = self.ready.now();
        self.sleepers.settle(now).then_some(())?;
        let is_peer =
            |record: &&'static Record| record.task().priority() >= self.sleepers.crowds_priority;
        let suspect = self.suspects.roll.forwards().next().filter(is_peer);
        let (record, slice) = match self.first_sleeper() {
            Some(sleeper) => (sleeper, self.shared.tick),
            None => (suspect?, RESCUE_SLICE),
        };
        self.sleepers.begin_pass(now);
        self.ready.remove(record.task()).then_some((record, slice))
    }

    /// One that something more urgent is ahead of loses its right to pass.
    fn first_sleeper(&mut self) -> Option<&'static Record> {
        loop {
            let record = self.sleepers.roll.backwards().next()?;
            if !self.ready.preempts(record.task(), Ready::Displaced) {
                return Some(record);
            }
            self.strike_off(record);
        }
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
