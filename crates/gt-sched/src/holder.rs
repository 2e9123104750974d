//! How a [`Fifo`](crate::Fifo) or a [`Heap`](crate::Heap) takes entries, and knows its own.
//!
//! A container holds either gt's own tasks or lent ones, as one policy never sees both. It trusts
//! the first kind. It pins the second, and stamps them with a number that no other container has.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::entry::Entry;
use crate::loan::{Refusal, Serial};
use crate::task::{Handle, Task, task_of};

/// On an entry that no container holds, and in a container that has not needed a stamp.
const NO_STAMP: u64 = 0;

/// A container's identity. Of two, the greater has stamped more of its entries.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Holder {
    stamped: usize,
    stamp: u64,
}

impl Holder {
    #[inline]
    pub const fn new() -> Holder {
        Holder { stamped: 0, stamp: NO_STAMP }
    }

    /// Whether the container's entries are lent ones.
    #[inline(always)]
    pub fn borrows(&self) -> bool {
        self.stamp != NO_STAMP
    }

    /// How many entries bear the stamp.
    pub fn stamped(&self) -> usize {
        self.stamped
    }

    /// The task for an entry that the container holds.
    #[inline(always)]
    pub fn task(&self, entry: &'static Entry) -> Task {
        if self.borrows() { Task(Handle::lent(entry, entry.loan.serial())) } else { task_of(entry) }
    }

    /// Takes the entry's links, unless its thread has exited.
    #[inline(always)]
    #[track_caller]
    pub fn link(&mut self, task: Task) -> Option<&'static Entry> {
        let Handle { entry, serial } = task.0;
        match serial {
            Some(serial) if !self.pin(entry, serial) => return None,
            None if entry.is_linked() => pushed_twice(entry),
            _ => entry.linked.store(true, Relaxed),
        }
        Some(entry)
    }

    /// Gives the links up. They may be another container's at once, so read them first.
    #[inline(always)]
    pub fn unlink(&mut self, entry: &'static Entry) -> Task {
        entry.linked.store(false, Relaxed);
        if self.borrows() { Task(Handle::lent(entry, self.unpin(entry))) } else { task_of(entry) }
    }

    /// Stamps an entry that the container holds.
    pub fn stamp(&mut self, entry: &Entry) {
        if !self.has_stamped(entry) {
            entry.stamp.store(self.stamp, Relaxed);
            self.stamped += 1;
        }
    }

    /// If so, the container holds the entry.
    pub fn has_stamped(&self, entry: &Entry) -> bool {
        self.borrows() && entry.stamp.load(Relaxed) == self.stamp
    }

    #[cold]
    #[track_caller]
    fn pin(&mut self, entry: &Entry, serial: Serial) -> bool {
        static NEXT_STAMP: AtomicU64 = AtomicU64::new(NO_STAMP + 1);
        match entry.loan.link(serial) {
            Ok(()) => {}
            Err(Refusal::Exited) => return false,
            Err(Refusal::AlreadyLinked) => pushed_twice(entry),
        }
        if !self.borrows() {
            self.stamp = NEXT_STAMP.fetch_add(1, Relaxed);
        }
        self.stamp(entry);
        true
    }

    #[cold]
    fn unpin(&mut self, entry: &Entry) -> Serial {
        self.stamped -= usize::from(self.has_stamped(entry));
        entry.stamp.store(NO_STAMP, Relaxed);
        entry.loan.unlink()
    }
}

#[cold]
#[track_caller]
fn pushed_twice(entry: &Entry) -> ! {
    panic!("thread {} is already in a Fifo or a Heap", entry.id.load(Relaxed))
}

#[cold]
#[track_caller]
pub(crate) fn held_elsewhere(entry: &Entry) -> ! {
    panic!("thread {} is in another Fifo or Heap than this one", entry.id.load(Relaxed))
}
