//! Entries can never be freed, so simulations share them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::entry::Entry;

fn pool() -> MutexGuard<'static, Vec<&'static Entry>> {
    static POOL: Mutex<Vec<&'static Entry>> = Mutex::new(Vec::new());
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The entries that one simulation has borrowed. They go back when it is dropped.
#[derive(Default)]
pub(super) struct Entries {
    borrowed: Vec<&'static Entry>,
    idle: Vec<&'static Entry>,
}

impl Entries {
    pub fn take(&mut self) -> &'static Entry {
        self.idle.pop().unwrap_or_else(|| {
            let entry = pool().pop().unwrap_or_else(|| Box::leak(Box::default()));
            self.borrowed.push(entry);
            entry
        })
    }

    /// Takes back the entry of a thread that has exited.
    pub fn recycle(&mut self, entry: &'static Entry) {
        self.idle.push(entry);
    }
}

impl Drop for Entries {
    fn drop(&mut self) {
        // A simulation that failed leaves threads in its policy.
        for entry in &self.borrowed {
            entry.unlink();
            entry.queue.store(0, Relaxed);
        }
        pool().append(&mut self.borrowed);
    }
}
