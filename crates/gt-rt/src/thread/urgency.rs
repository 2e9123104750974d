//! How urgent a thread is: a priority, and a policy's level.

use std::cmp::Reverse;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::tree::{Branch, Tree};

/// Orders by priority, then by level, so that the more urgent is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Urgency(u16);

impl Urgency {
    #[inline]
    pub(crate) const fn new(priority: u8, level: u8) -> Urgency {
        Urgency(u16::from_be_bytes([priority, !level]))
    }

    /// A priority with the least urgent level.
    #[inline]
    pub(crate) const fn of_priority(priority: u8) -> Urgency {
        Urgency::new(priority, u8::MAX)
    }

    #[inline]
    pub(crate) fn priority(self) -> u8 {
        self.0.to_be_bytes()[0]
    }

    #[inline]
    pub(crate) fn level(self) -> u8 {
        !self.0.to_be_bytes()[1]
    }

    /// The better priority of the two, with the better level of the two.
    #[inline]
    pub(crate) fn join(self, other: Urgency) -> Urgency {
        Urgency::new(self.priority().max(other.priority()), self.level().min(other.level()))
    }
}

#[derive(Default)]
pub(crate) struct AtomicUrgency(AtomicU16);

impl AtomicUrgency {
    #[inline]
    pub(crate) fn get(&self) -> Urgency {
        Urgency(self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set(&self, urgency: Urgency) {
        self.0.store(urgency.0, Relaxed);
    }
}

/// What the waiters of one mutex give to its owner.
#[derive(Default)]
pub(crate) struct Claim {
    priority: Branch<Reverse<u8>>,
    level: Branch<u8>,
}

impl Claim {
    pub(crate) fn gift(&self) -> Urgency {
        Urgency::new(self.priority.key().0, self.level.key())
    }
}

/// The claims on one thread. The best priority and the best level may be different claims'.
#[derive(Default)]
pub(crate) struct Claims {
    priorities: Tree<Reverse<u8>>,
    levels: Tree<u8>,
}

impl Claims {
    /// # Safety
    /// The claim is on no thread, and stays in place until it is removed from this one.
    pub(crate) unsafe fn add(&mut self, claim: &Claim, gift: Urgency) {
        // SAFETY: the caller's promise.
        unsafe {
            self.priorities.insert(&claim.priority, Reverse(gift.priority()));
            self.levels.insert(&claim.level, gift.level());
        }
    }

    /// # Safety
    /// The claim is one of these.
    pub(crate) unsafe fn remove(&mut self, claim: &Claim) {
        // SAFETY: the caller's promise.
        unsafe {
            self.priorities.remove(&claim.priority);
            self.levels.remove(&claim.level);
        }
    }

    /// With no claims, it is less urgent than any thread.
    pub(crate) fn best(&self) -> Urgency {
        let priority = self.priorities.first().map_or(0, |best| best.key().0);
        Urgency::new(priority, self.levels.first().map_or(u8::MAX, Branch::key))
    }
}
