//! Works out one thread's effective urgency from its base, its mutexes' waiters and its joiner.

use std::ops::Deref;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use gt_sched::host::DEFAULT_PRIORITY;

use crate::thread::fork::is_left_behind;
use crate::thread::life::Released;
use crate::thread::pool::Class;
use crate::thread::record::{Key, Record};
use crate::thread::urgency::{Claims, Urgency};

/// A counted reference to a thread. Drop it in a critical section.
pub(crate) struct Retained(&'static Record);

impl Retained {
    /// Whichever thread the record stands for, unless it is free or about to be.
    pub(crate) fn any(record: &'static Record) -> Option<Retained> {
        record.life.try_retain().then(|| Retained(record))
    }

    /// The thread with this key, unless it is gone. One that a `fork` has left behind counts as gone,
    /// since its locks may be held and its stack reused.
    pub(crate) fn find(key: Key) -> Option<Retained> {
        Retained::any(key.record()).filter(|found| found.key() == key && !is_left_behind(found.0))
    }

    pub(crate) fn record(&self) -> &'static Record {
        self.0
    }
}

impl Clone for Retained {
    fn clone(&self) -> Retained {
        self.life.retain();
        Retained(self.0)
    }
}

impl Deref for Retained {
    type Target = Record;
    fn deref(&self) -> &Record {
        self.0
    }
}

impl Drop for Retained {
    fn drop(&mut self) {
        if self.0.life.release() == Released::Last {
            Class::of(self.0).records.lock().push(self.0);
        }
    }
}

/// The priority that a joiner donates. A plain OS thread, such as `main`, joins everything, and so
/// would lift every low thread to the default; it donates only a priority above that.
#[inline]
pub(crate) fn gift_of_joiner(joiner: &Record) -> u8 {
    let priority = joiner.urgency.get().priority();
    if joiner.is_scheduled.load(Relaxed) || priority > DEFAULT_PRIORITY { priority } else { 0 }
}

/// Lets `edit` change the claims on the thread, and brings its urgency up to date. Returns whether
/// its rank changed, in which case the caller must pass it to `graph::spread`. Call it in a
/// critical section.
#[must_use]
pub(crate) fn recompute(thread: &'static Record, edit: impl FnOnce(&mut Claims)) -> bool {
    let mut ties = thread.ties.lock();
    edit(&mut ties.claims);
    let mut urgency =
        Urgency::of_priority(thread.base_priority.load(SeqCst)).join(ties.claims.best());
    if let Some(joiner) = thread.life.has_joiner().then(|| thread.joiner.load()).flatten() {
        urgency = urgency.join(Urgency::of_priority(gift_of_joiner(joiner)));
    }
    let before = thread.rank();
    thread.urgency.set(urgency);
    thread.rank() != before
}
