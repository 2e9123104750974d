//! Whether a thread is parked. Each transition is one atomic update.
//!
//! ```text
//!            commit              notify
//!   ACTIVE ----------> PARKED ------------> ACTIVE, and the notifier makes the thread ready
//!     |  ^
//!     |  | consume, or a failed commit
//!     v  |
//!   NOTIFIED
//! ```
//!
//! A green thread commits only after it has been switched out, so whoever wakes it may run it at
//! once. Every wait checks its own condition in a loop, so a stray notification does no harm, not
//! even one that reaches a record after it has been reused.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::base::sync::{AtomicU8, fence_after_exchange};

const ACTIVE: u8 = 0;
const NOTIFIED: u8 = 1;
pub(crate) const PARKED: u8 = 2;

#[derive(Default)]
pub(crate) struct ParkState(AtomicU8);

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Notified {
    /// The thread was parked, and the caller must make it run.
    Wake,
    /// Its next attempt to park will fail.
    Noted,
}

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Committed {
    Parked,
    /// A notification came first, and the thread must run on.
    Refused,
}

impl ParkState {
    #[inline]
    pub(crate) fn notify(&self) -> Notified {
        // It always writes, so that the thread acquires whatever the caller did before.
        let exchange = |from, to| self.0.compare_exchange(from, to, AcqRel, Relaxed);
        while let Err(seen) = exchange(PARKED, ACTIVE) {
            if exchange(seen, NOTIFIED).is_ok() {
                return Notified::Noted;
            }
        }
        // A donor that saw the thread parked leaves its new urgency for the caller to read.
        fence_after_exchange();
        Notified::Wake
    }

    /// Takes a pending notification.
    #[inline]
    pub(crate) fn consume(&self) -> bool {
        self.0.load(Relaxed) == NOTIFIED && self.0.swap(ACTIVE, Acquire) == NOTIFIED
    }

    #[inline]
    pub(crate) fn commit(&self) -> Committed {
        if self.0.compare_exchange(ACTIVE, PARKED, AcqRel, Relaxed).is_ok() {
            return Committed::Parked;
        }
        self.0.swap(ACTIVE, Acquire);
        Committed::Refused
    }

    /// An OS thread stops being parked, whether or not it was notified.
    pub(crate) fn resume(&self) {
        self.0.swap(ACTIVE, Acquire);
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.0.load(Relaxed) == PARKED
    }
}

/// The token of the public `park` and `unpark`. It is apart from the state, so that gt's own waits
/// neither take it nor leave it.
#[derive(Default)]
pub(crate) struct Token(AtomicU8);

impl Token {
    /// An exchange, so that the thread acquires from every giver and not only from the last.
    pub(crate) fn give(&self) {
        self.0.swap(1, Release);
    }

    #[inline]
    pub(crate) fn take(&self) -> bool {
        self.0.load(Relaxed) != 0 && self.0.swap(0, Acquire) != 0
    }

    #[inline]
    pub(crate) fn clear(&self) {
        self.0.store(0, Relaxed);
    }
}

#[cfg(all(test, loom))]
mod models {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::SeqCst;

    use super::*;
    use crate::base::sync::{fence, model};

    #[test]
    fn a_donation_is_seen_by_the_waker_or_finds_the_thread_awake() {
        model(3, || {
            let thread = Arc::new((ParkState::default(), AtomicU8::new(0)));
            assert_eq!(thread.0.commit(), Committed::Parked);
            let same = thread.clone();
            let donor = loom::thread::spawn(move || {
                same.1.store(1, Relaxed);
                fence(SeqCst);
                !same.0.is_parked()
            });
            assert_eq!(thread.0.notify(), Notified::Wake);
            let waker_sees = thread.1.load(Relaxed) == 1;
            assert!(donor.join().unwrap() || waker_sees);
        });
    }
}
