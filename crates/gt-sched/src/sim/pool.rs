//! Entries can never be freed, so simulations share them.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::entry::Entry;
use crate::task::Handle;

struct Pool {
    free: Vec<&'static Entry>,
    /// Somebody's container or call was still using these when they were last looked at.
    pinned: VecDeque<&'static Entry>,
}

impl Pool {
    fn lock() -> MutexGuard<'static, Pool> {
        static POOL: Mutex<Pool> = Mutex::new(Pool { free: Vec::new(), pinned: VecDeque::new() });
        POOL.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&mut self, entry: &'static Entry) {
        if entry.is_pinned() { self.pinned.push_back(entry) } else { self.free.push(entry) }
    }

    /// Looks again at up to `most` pinned entries.
    fn review(&mut self, most: usize) {
        for _ in 0..most.min(self.pinned.len()) {
            let Some(entry) = self.pinned.pop_front() else { break };
            self.add(entry);
        }
    }
}

/// The entries that one simulation has taken. They go back when it is dropped.
#[derive(Default)]
pub(super) struct Entries {
    taken: Vec<&'static Entry>,
    idle: Vec<&'static Entry>,
}

impl Entries {
    /// An entry for a new thread. It is lent, since the policy may be anybody's.
    pub fn take(&mut self) -> Handle {
        let entry = self.idle.pop().unwrap_or_else(|| {
            let entry = Pool::lock().free.pop().unwrap_or_else(|| Box::leak(Box::default()));
            self.taken.push(entry);
            entry
        });
        entry.lend().0
    }

    /// Takes back the entry of a thread that has exited.
    pub fn recycle(&mut self, Handle { entry, .. }: Handle) {
        entry.end_loan();
        if !entry.is_pinned() {
            self.idle.push(entry);
        }
    }
}

impl Drop for Entries {
    fn drop(&mut self) {
        let mut pool = Pool::lock();
        // Twice as many as can be added, so that those which have come free do not pile up.
        pool.review(2 * self.taken.len());
        // A simulation that failed leaves threads that have not exited.
        for entry in &self.taken {
            entry.end_loan();
            entry.queue.store(0, Relaxed);
            pool.add(entry);
        }
    }
}
