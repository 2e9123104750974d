//! What a scoped thread, its handle and its scope share.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, process, thread};

use gt_rt::{Cancelled, Waitable, shielded};

use super::end::End;

/// Whoever finds that the other has been here, the thread or its handle, drops the result.
enum Outcome<T> {
    Awaited,
    Ready(thread::Result<T>),
    Unwanted,
}

pub(super) struct Child<'scope, T> {
    end: End,
    outcome: Waitable<Outcome<T>, 0>,
    /// The scope's note that a panic has reached no `join`.
    has_lost_panic: &'scope AtomicBool,
}

/// A child as its scope sees it, whatever its result's type.
pub(super) trait AnyChild: Send + Sync {
    fn end(&self) -> &End;

    /// Whether a result is waiting for a handle that has been neither joined nor dropped.
    fn has_result(&self) -> bool;

    /// Drops the result, now or when there is one.
    fn abandon(&self);
}

impl<'scope, T> Child<'scope, T> {
    pub(super) fn new(has_lost_panic: &'scope AtomicBool) -> Self {
        Child { end: End::default(), outcome: Waitable::new(Outcome::Awaited), has_lost_panic }
    }

    /// The thread's whole body.
    pub(super) fn run(&self, f: impl FnOnce() -> T) {
        let result =
            panic::catch_unwind(AssertUnwindSafe(f)).or_else(gt_sync::outcome_of_borrowing);
        let mut outcome = self.outcome.lock();
        if let Outcome::Awaited = *outcome {
            *outcome = Outcome::Ready(result);
        } else {
            drop(outcome);
            self.discard(result);
        }
    }

    #[track_caller]
    pub(super) fn join(&self) -> thread::Result<T> {
        self.end.wait();
        // Only the destructor of a result that the scope drops last can come too late.
        self.take().unwrap_or_else(|| Err(Box::new("the scope has dropped this thread's result")))
    }

    pub(super) fn has_returned(&self) -> bool {
        !matches!(*self.outcome.lock(), Outcome::Awaited)
    }

    pub(super) fn drop_result(&self) {
        if let Some(result) = self.take() {
            self.discard(result);
        }
    }

    fn take(&self) -> Option<thread::Result<T>> {
        let outcome = mem::replace(&mut *self.outcome.lock(), Outcome::Unwanted);
        if let Outcome::Ready(result) = outcome { Some(result) } else { None }
    }

    fn discard(&self, result: thread::Result<T>) {
        if result.as_ref().is_err_and(|payload| !payload.is::<Cancelled>()) {
            self.has_lost_panic.store(true, Relaxed);
        }
        // As in std, where no caller could be told either.
        if let Err(_payload) = panic::catch_unwind(AssertUnwindSafe(|| shielded(|| drop(result)))) {
            eprintln!("gt: a scoped thread's result panicked when it was dropped");
            process::abort();
        }
    }
}

impl<T: Send> AnyChild for Child<'_, T> {
    fn end(&self) -> &End {
        &self.end
    }

    fn has_result(&self) -> bool {
        matches!(*self.outcome.lock(), Outcome::Ready(_))
    }

    fn abandon(&self) {
        self.drop_result();
    }
}
