//! Tells a future that a thread has ended.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::Waker;
use std::{mem, ptr};

/// Null, a boxed waker, or the mark that the thread has ended. Whoever takes a waker out owns it.
#[derive(Default)]
pub(crate) struct Awaiter(AtomicPtr<Waker>);

const ENDED: *mut Waker = ptr::dangling_mut();

impl Awaiter {
    #[inline]
    pub(crate) fn reset(&self) {
        self.0.store(ptr::null_mut(), Relaxed);
    }

    /// Replaces the waker. Returns `false` if the thread has ended, and so will call none.
    pub(crate) fn set(&self, waker: Option<&Waker>) -> bool {
        let new = waker.map_or(ptr::null_mut(), |waker| Box::into_raw(Box::new(waker.clone())));
        let old = self.0.fetch_update(AcqRel, Acquire, |old| (old != ENDED).then_some(new));
        // SAFETY: either the old waker was taken out, or the new one was never put in.
        drop(unsafe { owned(old.unwrap_or(new)) });
        old.is_ok()
    }

    /// The thread calls this once its result is in place and its thread-locals are destroyed.
    #[inline]
    pub(crate) fn announce_end(&self) {
        // SAFETY: the waker has been taken out.
        if let Some(waker) = unsafe { owned(self.0.swap(ENDED, AcqRel)) } {
            // The panic hook has reported it, and there is nobody to pass it to.
            panic::catch_unwind(AssertUnwindSafe(|| waker.wake())).unwrap_or_else(mem::forget);
        }
    }
}

/// # Safety
/// The pointer is null, or a boxed waker that nobody else has.
#[inline]
unsafe fn owned(waker: *mut Waker) -> Option<Box<Waker>> {
    // SAFETY: the caller's promise.
    (!waker.is_null()).then(|| unsafe { Box::from_raw(waker) })
}
