//! A thread's end, and who still refers to it, in one word. Each transition is one atomic update.
//!
//! | Bits | Meaning |
//! |---|---|
//! | `JOINER` | A thread waits for the end, and is named in the record |
//! | `FINISHED` | The thread has exited |
//! | `RESULT` | It left a result that needs dropping |
//! | `DETACHED` | Its join handle is gone. Whoever sets the later of these two drops the result |
//! | the rest | References: one for the thread until it exits, and one for each handle |
//!
//! A thread that has finished is *spent* if its joiner has the only reference left. Nobody else can
//! change the word then, so giving that up needs no locked instruction.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

const JOINER: u64 = 1;
pub(crate) const FINISHED: u64 = 2;
const RESULT: u64 = 4;
const DETACHED: u64 = 8;
pub(crate) const REFERENCE: u64 = 16;

#[derive(Default)]
pub(crate) struct Life(AtomicU64);

#[must_use]
#[derive(PartialEq, Eq)]
pub(crate) enum Released {
    /// That was the last reference, and the caller must recycle the record.
    Last,
    Shared,
}

#[must_use]
pub(crate) struct Finished {
    pub(crate) has_joiner: bool,
    pub(crate) released: Released,
}

#[must_use]
#[derive(PartialEq, Eq)]
pub(crate) enum Outcome {
    /// The caller must drop the result.
    Orphaned,
    Kept,
}

fn released(before: u64) -> Released {
    if before / REFERENCE == 1 { Released::Last } else { Released::Shared }
}

fn is_spent(word: u64) -> bool {
    word & !RESULT == REFERENCE | FINISHED | JOINER
}

fn outcome(is_orphaned: bool) -> Outcome {
    if is_orphaned { Outcome::Orphaned } else { Outcome::Kept }
}

impl Life {
    /// Publishes a record that has just been filled in.
    #[inline]
    pub(crate) fn begin(&self, references: u64) {
        self.0.store(references * REFERENCE, Release);
    }

    /// The caller has a reference already.
    #[inline]
    pub(crate) fn retain(&self) {
        self.0.fetch_add(REFERENCE, Relaxed);
    }

    /// Takes a reference unless the record is free or its thread is spent.
    pub(crate) fn try_retain(&self) -> bool {
        let retained = |word| (word >= REFERENCE && !is_spent(word)).then_some(word + REFERENCE);
        self.0.fetch_update(Acquire, Relaxed, retained).is_ok()
    }

    #[inline]
    pub(crate) fn release(&self) -> Released {
        released(self.0.fetch_sub(REFERENCE, AcqRel))
    }

    /// `release` for the join handle, which alone sets `JOINER`. It clears that, so that a thread
    /// which has other handles can still be found.
    #[inline]
    pub(crate) fn release_joined(&self) -> Released {
        let word = self.0.load(Acquire);
        if is_spent(word) {
            self.0.store(word - REFERENCE, Release);
            return Released::Last;
        }
        released(self.0.fetch_sub(REFERENCE + (word & JOINER), AcqRel))
    }

    /// Ends the thread and gives up its own reference. This and `is_finished` are `SeqCst` so that
    /// a joiner needs no fence to agree with a search for a cycle on whether its wait is over.
    #[inline]
    pub(crate) fn finish(&self) -> Finished {
        let before = self.0.fetch_sub(REFERENCE - FINISHED, SeqCst);
        Finished { has_joiner: before & JOINER != 0, released: released(before) }
    }

    #[inline]
    pub(crate) fn is_finished(&self) -> bool {
        self.0.load(SeqCst) & FINISHED != 0
    }

    #[inline]
    pub(crate) fn add_joiner(&self) {
        self.0.fetch_or(JOINER, SeqCst);
    }

    pub(crate) fn remove_joiner(&self) {
        self.0.fetch_and(!JOINER, SeqCst);
    }

    pub(crate) fn has_joiner(&self) -> bool {
        self.0.load(SeqCst) & (JOINER | FINISHED) == JOINER
    }

    #[inline]
    pub(crate) fn leave_result(&self) -> Outcome {
        outcome(self.0.fetch_or(RESULT, AcqRel) & DETACHED != 0)
    }

    #[inline]
    pub(crate) fn detach(&self) -> Outcome {
        outcome(self.0.fetch_or(DETACHED, AcqRel) & RESULT != 0)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// `release_joined` may have read the word at any earlier moment, so it must not change afterwards.
    #[test]
    fn nobody_gets_a_new_reference_to_a_spent_thread() {
        let life = Life::default();
        life.begin(2);
        life.add_joiner();
        assert!(life.try_retain());
        assert!(life.finish().released == Released::Shared);
        assert!(life.try_retain(), "two references are left");
        assert!(life.release() == Released::Shared && life.release() == Released::Shared);
        assert!(!life.try_retain());
        assert!(life.release_joined() == Released::Last);
        assert!(life.is_finished() && !life.try_retain());
    }
}
