//! Who holds a reader-writer lock, and who is next.
//!
//! Readers and writers take turns. A waiting writer holds new readers back; the last reader passes
//! the lock to a writer, and a writer passes it to every reader that has come meanwhile. A thread
//! that is woken holds the lock already.

use std::time::Instant;

use gt_rt::{Line, WaitGuard, WaitKind, Waitable};

use crate::served::is_served;

const READERS: Line = Line(0);
const WRITERS: Line = Line(1);

pub(super) struct RawRwLock(Waitable<Holders, 2>);

struct Holders {
    /// Wide enough that forgetting guards cannot make it wrap.
    readers: u64,
    has_writer: bool,
}

type Locked<'a> = WaitGuard<'a, Holders, 2>;

fn is_open_to_readers(holders: &mut Locked<'_>) -> bool {
    !holders.has_writer && !holders.has_waiters(WRITERS)
}

fn take_shared(holders: &mut Locked<'_>) -> bool {
    let is_open = is_open_to_readers(holders);
    holders.readers += u64::from(is_open);
    is_open
}

fn take_exclusive(holders: &mut Locked<'_>) -> bool {
    let is_free = !holders.has_writer && holders.readers == 0;
    holders.has_writer |= is_free;
    is_free
}

fn admit_readers(holders: &mut Locked<'_>) {
    holders.has_writer = false;
    holders.readers += holders.wake_all(READERS) as u64;
}

fn admit_writer_if_free(holders: &mut Locked<'_>) {
    if holders.readers == 0 {
        holders.has_writer = holders.wake_one(WRITERS);
    }
}

impl RawRwLock {
    pub(super) const fn new() -> RawRwLock {
        RawRwLock(Waitable::new(Holders { readers: 0, has_writer: false }))
    }

    pub(super) fn try_read(&self) -> bool {
        take_shared(&mut self.0.lock())
    }

    pub(super) fn try_write(&self) -> bool {
        take_exclusive(&mut self.0.lock())
    }

    #[track_caller]
    pub(super) fn read(&self, deadline: Option<Instant>) -> bool {
        gt_rt::checkpoint();
        let mut holders = self.0.lock();
        take_shared(&mut holders) || is_served(holders.wait(READERS, WaitKind::RwLock, deadline))
    }

    #[track_caller]
    pub(super) fn write(&self, deadline: Option<Instant>) -> bool {
        gt_rt::checkpoint();
        let mut holders = self.0.lock();
        if take_exclusive(&mut holders) {
            return true;
        }
        let waited = holders.wait(WRITERS, WaitKind::RwLock, deadline);
        if waited.is_err() {
            // Readers may be waiting only because the caller was.
            let mut holders = self.0.lock();
            if is_open_to_readers(&mut holders) {
                admit_readers(&mut holders);
            }
        }
        is_served(waited)
    }

    pub(super) fn end_read(&self) {
        let mut holders = self.0.lock();
        holders.readers -= 1;
        admit_writer_if_free(&mut holders);
    }

    pub(super) fn end_write(&self) {
        let mut holders = self.0.lock();
        admit_readers(&mut holders);
        admit_writer_if_free(&mut holders);
    }

    pub(super) fn downgrade(&self) {
        let mut holders = self.0.lock();
        holders.readers = 1;
        admit_readers(&mut holders);
    }
}
