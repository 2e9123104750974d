//! The threads that a scope must outlast.

use std::sync::{Arc, PoisonError};

use gt_rt::Thread;
use gt_sync::{Mutex, MutexGuard};

use super::child::AnyChild;
use super::end::Interruption;

/// A list shorter than this is not worth sweeping.
const FIRST_SWEEP: usize = 32;

#[derive(Default)]
pub(super) struct Family(Mutex<Members>);

#[derive(Default)]
struct Members {
    list: Vec<Member>,
    /// How many the last sweep kept. The next is at twice that, so each spawn pays a constant.
    survivors: usize,
    is_cancelled: bool,
}

struct Member {
    thread: Thread,
    child: Arc<dyn AnyChild>,
}

impl Member {
    fn is_gone(&self) -> bool {
        self.child.end().is_reached() && !self.child.has_result()
    }
}

impl Family {
    /// It never unwinds: its holder waits for nothing, and so is in no cycle.
    fn members(&self) -> MutexGuard<'_, Members> {
        gt_rt::shielded(|| self.0.lock()).unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add(&self, thread: Thread, child: Arc<dyn AnyChild>) {
        let mut members = self.members();
        if members.is_cancelled {
            gt_rt::cancel(&thread);
        }
        if members.list.len() >= FIRST_SWEEP.max(2 * members.survivors) {
            members.list.retain(|member| !member.is_gone());
            members.survivors = members.list.len();
        }
        members.list.push(Member { thread, child });
    }

    fn pop(&self) -> Option<Member> {
        self.members().list.pop()
    }

    /// Cancels every member, present or future.
    fn cancel(&self) {
        let mut members = self.members();
        members.is_cancelled = true;
        members.list.iter().for_each(|member| gt_rt::cancel(&member.thread));
    }

    /// Returns when every member has finished and every result is gone. It never unwinds. If the
    /// caller is cancelled or would close a cycle, it cancels the members, waits all the same, and
    /// returns why the caller must unwind.
    #[track_caller]
    pub(super) fn outlast(&self) -> Result<(), Interruption> {
        let mut outcome = Ok(());
        // A running thread may yet join these. When none runs, their handles have been forgotten.
        let mut unclaimed = Vec::new();
        loop {
            while let Some(member) = self.pop() {
                let end = member.child.end();
                if outcome.is_ok() {
                    outcome = end.wait_or_catch();
                    if outcome.is_err() {
                        gt_rt::cancel(&member.thread);
                        self.cancel();
                    }
                }
                end.wait_regardless();
                if member.child.has_result() {
                    unclaimed.push(member.child);
                }
            }
            // A result's destructor may spawn more members.
            match unclaimed.pop() {
                Some(child) => child.abandon(),
                None => return outcome,
            }
        }
    }
}
