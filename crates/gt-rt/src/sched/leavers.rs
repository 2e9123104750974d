//! Lets a thread whose wait for a mutex has timed out or been cancelled take its donation back.
//!
//! Only the thread itself can leave the mutex's line, and until it has, the holder keeps its
//! donation. Under the default policy that can mean the top level, above the waiter's own.
//! Hence a *leaver* is rescued if a thread with a donation is running, and gives way again as soon as
//! it is out of the line.

use std::sync::atomic::Ordering::Relaxed;

use super::locked::Locked;
use super::rescue_list::RescueList;
use crate::thread::record::{Listed, Record};
use crate::thread::waiting::WaitKind;

#[derive(Default)]
pub(crate) struct Leavers {
    pub(super) list: RescueList,
    /// Whether they run before the policy is asked.
    pub(super) are_due: bool,
}

impl Leavers {
    /// Makes way for them, if `running` may be ahead of them for their own sake.
    pub(crate) fn rescue_from(&mut self, running: &'static Record) {
        if self.list.len() > 0 && running.rank() > running.own_rank() {
            self.are_due = true;
            running.state.ask_to_give_way();
        }
    }
}

impl Locked<'_> {
    /// Call it before a woken thread is enqueued. An unlock would have taken its edge away.
    #[inline]
    pub(super) fn list_if_leaver(&mut self, record: &'static Record) {
        if record.wait_kind.load() == WaitKind::Mutex
            && record.edge.load(Relaxed) != 0
            && self.shared.has_default_policy
        {
            record.listed.store(Listed::Leaver);
            self.leavers.list.push_back(record);
        }
    }

    pub(super) fn take_leaver(&mut self) -> Option<&'static Record> {
        let first = self.leavers.list.forwards().next().filter(|_| self.leavers.are_due);
        self.leavers.are_due = first.is_some();
        first.filter(|record| self.ready.remove(record.task()))
    }
}
