//! Lets a thread whose wait for a mutex has timed out or been cancelled take its donation back.
//!
//! Only the thread itself can leave the mutex's line, and until it has, the holder keeps its
//! donation. Under the default policy that can mean the top level, above the waiter's own. Hence a
//! *leaver* is rescued from a thread that runs on a donation no more urgent than itself. It gives way
//! again as soon as it is out of the line.

use std::sync::atomic::Ordering::Relaxed;

use gt_sched::host::Adaptive;

use super::rescue_list::RescueList;
use crate::thread::record::{Listed, Record};
use crate::thread::waiting::WaitKind;

/// After this many the policy is asked again, since a more urgent thread may have become ready.
const ROUND: u8 = 32;

#[derive(Default)]
pub(crate) struct Leavers {
    by_level: [RescueList; Adaptive::LEVELS],
    /// How many more run before the policy is asked.
    round_left: u8,
    /// The least urgent level that this round is for.
    round_level: u8,
}

/// Whether a thread that has been woken is one. An unlock would have taken its edge away.
#[inline]
pub(super) fn is_leaver(record: &Record) -> bool {
    record.wait_kind.load() == WaitKind::Mutex && record.edge.load(Relaxed) != 0
}

impl Leavers {
    /// Adds a thread that the default policy has just taken in.
    pub(super) fn add(&mut self, record: &'static Record) {
        record.listed.store(Listed::Leaver);
        record.rescue.level.set(record.rank().level());
        self.list_of(record).push_back(record);
    }

    pub(super) fn remove(&mut self, record: &Record) {
        self.list_of(record).remove(record);
    }

    fn list_of(&mut self, record: &Record) -> &mut RescueList {
        &mut self.by_level[usize::from(record.rescue.level.get())]
    }

    fn first_up_to(&self, level: u8) -> Option<&'static Record> {
        self.by_level.iter().take(usize::from(level) + 1).find_map(|list| list.forwards().next())
    }

    /// Begins a round if `running` may be ahead of one for that one's sake. Returns whether it is.
    pub(crate) fn rescue_from(&mut self, running: &'static Record) -> bool {
        let rank = running.rank();
        let is_ahead = rank > running.own_rank() && self.first_up_to(rank.level()).is_some();
        if is_ahead && !self.has_round() {
            (self.round_left, self.round_level) = (ROUND, rank.level());
        }
        is_ahead
    }

    #[inline(always)]
    pub(super) fn has_round(&self) -> bool {
        self.round_left != 0
    }

    pub(super) fn next_in_round(&mut self) -> Option<&'static Record> {
        let left = self.round_left.checked_sub(1)?;
        let next = self.first_up_to(self.round_level);
        self.round_left = next.map_or(0, |_| left);
        next
    }
}
