//! Runs a thread before the policy is asked: one that was preempted, woken behind a crowd, or held up
//! by its own donation.

use gt_sched::{Nanos, Ready};

use super::event::{Decision, Pick};
use super::leavers::is_leaver;
use super::locked::Locked;
use super::queue::RunQueue;
use super::timing::RESCUE_SLICE;
use super::woken::{CROWD, Delay};
use crate::thread::record::{Listed, Record};

impl RunQueue {
    /// Takes a thread that is leaving the queue off its list, and says which that was.
    pub(super) fn unlist(&mut self, record: &'static Record) -> Listed {
        let listed = record.listed.load();
        match listed {
            Listed::No => {}
            Listed::Preempted => self.preempted.list.remove(record),
            Listed::Woken => self.woken.list.remove(record),
            Listed::Leaver => self.leavers.remove(record),
        }
        record.listed.store(Listed::No);
        listed
    }

    /// The turn of a thread that is on a list begins.
    #[cold]
    pub(super) fn note_pick(&mut self, record: &'static Record, pick: Pick, tick: Nanos) {
        if let (Listed::Preempted, Pick::Policy) = (self.unlist(record), pick) {
            self.preempted.note_pick(record, self.ready.now(), tick);
        }
    }
}

impl Locked<'_> {
    /// Notes that a thread, which is about to be enqueued here, stopped against its will.
    #[inline(always)]
    pub(crate) fn list_preempted(&mut self, record: &'static Record) {
        record.listed.store(Listed::Preempted);
        record.rescue.since.set(self.ready.now());
        self.preempted.add(record);
    }

    /// Makes a thread ready for a waker that is not on this worker.
    pub(crate) fn push_from_outside(&mut self, record: &'static Record) {
        self.push_woken(record);
        if self.shared.has_default_policy && record.listed.load() == Listed::No {
            record.listed.store(Listed::Woken);
            self.woken.list.push_back(record);
        }
    }

    /// Makes a thread ready that may have been woken without what it waits for.
    #[inline(always)]
    pub(super) fn push_woken(&mut self, record: &'static Record) {
        self.push(record, Ready::Woken);
        if is_leaver(record) && self.shared.has_default_policy {
            self.leavers.add(record);
        }
    }

    #[inline(always)]
    pub(super) fn has_rescues(&self) -> bool {
        self.preempted.has_round() || self.woken.may_pass || self.leavers.has_round()
    }

    #[cold]
    pub(super) fn rescue(&mut self) -> Option<&'static Record> {
        let leaver = self.leavers.next_in_round().filter(|next| self.ready.remove(next.task()));
        let (record, slice) = match leaver {
            Some(leaver) => (leaver, RESCUE_SLICE),
            None => self.pass_crowd().or_else(|| Some((self.take_preempted()?, RESCUE_SLICE)))?,
        };
        self.begin_turn(record, slice, Pick::Rescue);
        // It resumes in a critical section, which lasts until it has left.
        leaver.inspect(|leaver| leaver.state.ask_to_give_way());
        self.trace(record, Decision::Picked(Pick::Rescue));
        self.rescued_at = self.turns();
        Some(record)
    }

    /// Says that the runtime has been slow for `record`.
    pub(crate) fn note_delay(&mut self, record: &'static Record, delay: Delay) {
        let holds_up_woken = matches!(delay, Delay::HandOff) && self.woken.list.len() > 0;
        if holds_up_woken || (self.ready.len() >= CROWD && self.shared.has_default_policy) {
            self.woken.crowds_priority = record.task().priority();
            self.woken.earn(delay);
        }
    }

    fn pass_crowd(&mut self) -> Option<(&'static Record, Nanos)> {
        let now = self.ready.now();
        self.woken.settle(now).then_some(())?;
        let is_peer =
            |record: &&'static Record| record.task().priority() >= self.woken.crowds_priority;
        let preempted = self.preempted.list.forwards().next().filter(is_peer);
        let (record, slice) = match self.first_woken() {
            Some(woken) => (woken, self.shared.tick),
            None => (preempted?, RESCUE_SLICE),
        };
        self.woken.begin_pass(now);
        self.ready.remove(record.task()).then_some((record, slice))
    }

    /// One that something more urgent is ahead of loses its right to pass.
    fn first_woken(&mut self) -> Option<&'static Record> {
        loop {
            let record = self.woken.list.backwards().next()?;
            if !self.ready.preempts(record.task(), Ready::Displaced) {
                return Some(record);
            }
            self.unlist(record);
        }
    }

    fn take_preempted(&mut self) -> Option<&'static Record> {
        loop {
            let record = self.preempted.next_in_round()?;
            if record.listed.load() == Listed::Preempted && self.ready.remove(record.task()) {
                return Some(record);
            }
        }
    }
}
