//! How urgent a thread is: a priority, and a policy's level.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

/// Orders by priority, then by level, so that the more urgent is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Urgency(u16);

impl Urgency {
    /// Less urgent than any thread.
    pub(crate) const NONE: Urgency = Urgency(0);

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
    pub(crate) const fn new() -> AtomicUrgency {
        AtomicUrgency(AtomicU16::new(Urgency::NONE.0))
    }

    #[inline]
    pub(crate) fn get(&self) -> Urgency {
        Urgency(self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set(&self, urgency: Urgency) {
        self.0.store(urgency.0, Relaxed);
    }
}
