//! The token of the public `park` and `unpark`. It is apart from a thread's state, so that gt's own
//! waits neither take it nor leave it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::base::sync::AtomicU8;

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
