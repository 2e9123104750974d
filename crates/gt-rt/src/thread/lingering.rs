//! Records of threads that have exited, which a user's container or a call on a `Task` still pins.
//! Reusing one would let that container or call act on another thread.

use std::mem;

use super::life::Released;
use super::record::{Record, RecordList};

/// More than one, so that records which have come free do not pile up.
const REVIEWS_PER_ADDITION: usize = 2;

/// It holds a counted reference to each record.
#[derive(Default)]
pub(crate) struct Lingering {
    to_review: RecordList,
    reviewed: RecordList,
}

impl Lingering {
    /// Keeps the record of a thread that is about to finish. Returns records that can be reused.
    pub(crate) fn add(&mut self, record: &'static Record) -> RecordList {
        let mut free = RecordList::default();
        for _ in 0..REVIEWS_PER_ADDITION {
            if self.to_review.len() == 0 {
                mem::swap(&mut self.to_review, &mut self.reviewed);
            }
            let Some(old) = self.to_review.pop() else { break };
            if old.entry.is_pinned() {
                self.reviewed.push(old);
            } else if old.life.release() == Released::Last {
                free.push(old);
            }
        }
        record.life.retain();
        self.reviewed.push(record);
        free
    }
}
