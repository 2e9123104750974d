//! Where a waiting thread keeps the message that it gives or gets.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use gt_rt::Waitable;

/// Whether one of a select's arms has been served. Its lock is taken under a channel's, and nothing
/// is taken under it.
pub(crate) struct Decision(Waitable<bool, 0>);

impl Decision {
    pub(crate) fn new() -> Decision {
        Decision(Waitable::new(false))
    }

    /// Returns `true` to the first caller only.
    #[cold]
    fn make(&self) -> bool {
        !std::mem::replace(&mut *self.0.lock(), true)
    }
}

/// A sender's is full until it is served, and a receiver's is empty. While its owner is in a
/// channel's line, it belongs to that channel's lock.
pub(crate) struct Parcel<T> {
    message: Cell<Option<T>>,
    decision: Cell<Option<NonNull<Decision>>>,
}

impl<T> Parcel<T> {
    #[inline(always)]
    pub(crate) fn new(message: Option<T>) -> Parcel<T> {
        Parcel { message: Cell::new(message), decision: Cell::new(None) }
    }

    #[inline(always)]
    pub(crate) fn take(&self) -> Option<T> {
        self.message.take()
    }

    #[inline(always)]
    pub(crate) fn into_message(self) -> Option<T> {
        self.message.into_inner()
    }

    /// The parcel must be empty, so that nothing is dropped.
    #[inline(always)]
    pub(crate) fn put(&self, message: Option<T>) {
        std::mem::forget(self.message.replace(message));
    }

    pub(crate) fn is_full(&self) -> bool {
        let message = self.take();
        let is_full = message.is_some();
        self.put(message);
        is_full
    }

    #[inline(always)]
    pub(super) fn address(&self) -> *const () {
        ptr::from_ref(self).cast()
    }

    /// Makes it one of several, of which only one may be served.
    pub(super) fn share(&self, decision: &Decision) {
        self.decision.set(Some(NonNull::from(decision)));
    }

    /// The parcel at `address`, unless it is a select's and another arm has been served. The caller
    /// must serve it.
    ///
    /// # Safety
    /// `address` is that of a `Parcel<T>`, which like its decision stays valid during `'a`, and
    /// which nobody else uses meanwhile.
    #[inline(always)]
    pub(super) unsafe fn claim<'a>(address: *const ()) -> Option<&'a Parcel<T>> {
        // SAFETY: the caller's promise.
        unsafe {
            let parcel = &*address.cast::<Parcel<T>>();
            parcel.decision.get().is_none_or(|decision| decision.as_ref().make()).then_some(parcel)
        }
    }
}
