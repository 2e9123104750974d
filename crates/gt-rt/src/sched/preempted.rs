//! The ready threads that were preempted, and which of them are rescued.
//!
//! Any of them may hold a lock that the policy knows nothing of, such as the allocator's. Whoever
//! needs it waits or spins, and a policy that starves the holder would let that go on for ever.

use gt_sched::Nanos;

use super::rescue_list::RescueList;
use super::timing::STARVING;
use crate::thread::record::Record;

/// A round of rescues takes those preempted last, which are the likeliest to hold the lock, and
/// those preempted first. They go to the back, so every one has its turn in the end.
const LATEST: usize = 8;
const EARLIEST: usize = 4;
/// More for each thread, so that waiting in a long line does not count as starving.
const TICKS_EACH: u64 = 8;

#[derive(Default)]
pub(crate) struct Preempted {
    /// In the order in which they were preempted.
    pub(crate) list: RescueList,
    /// Those that run before the policy is asked, from the end. An entry may be out of date.
    round: [Option<&'static Record>; LATEST + EARLIEST],
    round_len: usize,
    /// How many times the patience has been halved, because starving threads did hold others up.
    impatience: u32,
    /// The thread that was last found starving, and when.
    starved: Option<(&'static Record, Nanos)>,
}

impl Preempted {
    /// Adds a thread that is on no list.
    #[inline]
    pub(crate) fn add(&mut self, record: &'static Record) {
        let since = |record: &Record| record.rescue.since.get();
        // One that comes from another queue may have waited longer than any here.
        if self.list.forwards().next().is_some_and(|first| since(record) < since(first)) {
            self.list.push_front(record);
        } else {
            self.list.push_back(record);
        }
    }

    pub(crate) fn begin_round(&mut self) {
        let earliest = self.list.len().saturating_sub(LATEST).min(EARLIEST);
        let (latest, earliest) =
            (self.list.backwards().take(LATEST), self.list.forwards().take(earliest));
        self.round_len = 0;
        for record in latest.chain(earliest) {
            self.round[self.round_len] = Some(record);
            self.round_len += 1;
        }
        self.round[..self.round_len].reverse();
    }

    #[inline(always)]
    pub(crate) fn has_round(&self) -> bool {
        self.round_len != 0
    }

    pub(crate) fn next_in_round(&mut self) -> Option<&'static Record> {
        self.round_len = self.round_len.checked_sub(1)?;
        self.round[self.round_len]
    }

    /// Begins a round for the thread preempted first, if it has waited too long and `running` has
    /// overtaken or outranked it.
    pub(crate) fn rescue_starving(&mut self, running: &'static Record, now: Nanos, tick: Nanos) {
        let patience = STARVING + tick * TICKS_EACH * self.list.len() as u64;
        let patience = (patience / (1 << self.impatience)).max(tick * 2);
        let is_starving = |first: &&'static Record| {
            now - first.rescue.since.get() >= patience
                && (first.task().arrival() < running.task().arrival()
                    || first.rank() < running.rank())
        };
        let Some(first) =
            self.list.forwards().next().filter(is_starving).filter(|_| !self.has_round())
        else {
            return;
        };
        if self.starved.replace((first, now)).is_some() {
            self.impatience = self.impatience.saturating_sub(1);
        }
        (self.round[0], self.round_len) = (Some(first), 1);
    }

    /// The policy has picked a preempted thread. If that one was starving a moment ago, then its rescue is
    /// what let the others finish, and the next should come sooner.
    pub(crate) fn note_pick(&mut self, record: &Record, now: Nanos, tick: Nanos) {
        let is_cured = |(starved, at): &mut (&Record, Nanos)| {
            starved.is(record) && now - *at <= tick * TICKS_EACH
        };
        if self.starved.take_if(is_cured).is_some() {
            self.impatience = (self.impatience + 3).min(STARVING.get().ilog2() / 2);
        }
    }
}
