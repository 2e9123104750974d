//! The line of a mutex's waiters: by rank and then by arrival, except that nobody is passed over
//! for ever unless its policy is strict.

use std::cell::Cell;
use std::cmp::Reverse;
use std::mem::offset_of;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::base::sync::AtomicU8;
use crate::base::tree::{Branch, Tree};
use crate::thread::record::Record;
use crate::thread::urgency::{Claim, Urgency};

/// How often the oldest waiter lets threads that have been served come back and go first.
const MOST_BYPASSES: u8 = 16;

/// What a waiter was told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Waiting,
    Woken,
    /// It has been made the owner.
    Granted,
}

/// A waiter, on its own stack. It takes the line's lock before it goes, and the cells belong to
/// that lock.
pub(crate) struct Contender {
    pub(crate) record: &'static Record,
    signal: AtomicU8,
    by_rank: Branch<(Reverse<Urgency>, u64)>,
    by_arrival: Branch<u64>,
    /// The first in line lends this to the mutex, which keeps a mutex small.
    pub(crate) claim: Claim,
    /// How many waiters the line had served when this one came.
    came_after: Cell<u32>,
    bypasses: Cell<u8>,
    /// How often it was woken and found the mutex taken again.
    pub(crate) losses: Cell<u8>,
}

impl Contender {
    #[inline]
    pub(crate) fn new(record: &'static Record) -> Contender {
        let (signal, by_rank, by_arrival, claim, came_after, bypasses, losses) = Default::default();
        Contender { record, signal, by_rank, by_arrival, claim, came_after, bypasses, losses }
    }

    #[inline]
    pub(crate) fn signal(&self) -> Signal {
        match self.signal.load(Acquire) {
            0 => Signal::Waiting,
            1 => Signal::Woken,
            _ => Signal::Granted,
        }
    }

    #[inline]
    pub(crate) fn tell(&self, signal: Signal) {
        self.signal.store(signal as u8, Release);
    }

    /// What its rank was when it was put in its place.
    #[inline]
    pub(crate) fn rank(&self) -> Urgency {
        self.by_rank.key().0.0
    }
}

pub(crate) struct Contenders {
    by_rank: Tree<(Reverse<Urgency>, u64)>,
    by_arrival: Tree<u64>,
    arrivals: u64,
    /// It may wrap.
    served: u32,
}

impl Contenders {
    pub(crate) const fn new() -> Contenders {
        Contenders { by_rank: Tree::new(), by_arrival: Tree::new(), arrivals: 0, served: 0 }
    }

    /// The most urgent waiter, and the earliest among equals. It stays until the lock is released.
    pub(crate) fn first<'a>(&self) -> Option<&'a Contender> {
        // SAFETY: the branch is a contender's, and `push` exposed the address.
        Some(unsafe { self.by_rank.first()?.holder(offset_of!(Contender, by_rank)) })
    }

    /// Adds a waiter. One that has been woken in vain gets its old place back.
    ///
    /// # Safety
    /// The waiter is in no line, and stays in place until it has been popped or removed.
    pub(crate) unsafe fn push(&mut self, waiter: &Contender) {
        ptr::from_ref(waiter).expose_provenance();
        waiter.tell(Signal::Waiting);
        waiter.came_after.set(self.served);
        self.arrivals += 1;
        let arrival =
            if waiter.losses.get() == 0 { self.arrivals } else { waiter.by_arrival.key() };
        // SAFETY: the caller's promise.
        unsafe {
            self.by_rank.insert(&waiter.by_rank, (Reverse(waiter.record.rank()), arrival));
            self.by_arrival.insert(&waiter.by_arrival, arrival);
        }
    }

    /// # Safety
    /// The waiter is in this line.
    pub(crate) unsafe fn remove(&mut self, waiter: &Contender) {
        // SAFETY: the caller's promise.
        unsafe {
            self.by_rank.remove(&waiter.by_rank);
            self.by_arrival.remove(&waiter.by_arrival);
        }
    }

    /// Moves a waiter to where its rank now puts it.
    ///
    /// # Safety
    /// The waiter is in this line.
    pub(crate) unsafe fn reorder(&mut self, waiter: &Contender) {
        let key = (Reverse(waiter.record.rank()), waiter.by_arrival.key());
        // SAFETY: the caller's promise.
        unsafe {
            self.by_rank.remove(&waiter.by_rank);
            self.by_rank.insert(&waiter.by_rank, key);
        }
    }

    /// Takes the waiter whose turn it is. It stays until the lock is released.
    pub(crate) fn pop<'a>(&mut self) -> Option<&'a Contender> {
        let (best, oldest) = (self.first()?, self.by_arrival.first()?);
        // SAFETY: the branch is a contender's, and `push` exposed the address.
        let oldest: &Contender = unsafe { oldest.holder(offset_of!(Contender, by_arrival)) };
        if best.came_after != oldest.came_after && !oldest.record.is_strict.load(Relaxed) {
            oldest.bypasses.set(oldest.bypasses.get().saturating_add(1));
        }
        let chosen = if oldest.bypasses.get() > MOST_BYPASSES { oldest } else { best };
        self.served = self.served.wrapping_add(1);
        // SAFETY: the waiter is in this line.
        unsafe { self.remove(chosen) };
        Some(chosen)
    }
}
