//! What a scoped thread, its handle and its scope share.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, thread};

use gt_rt::{Cancelled, Waitable, shielded};

use super::end::End;
use super::fuse::Fuse;

/// Whoever finds that the other has been here, the thread or its handle, drops the result.
enum Outcome<T> {
    Awaited,
    Ready(thread::Result<T>),
    Unwanted,
}

/// How threads have failed without anybody being told, so that their scope must not return.
#[derive(Default)]
pub(super) struct Unreported {
    pub(super) panic: AtomicBool,
    pub(super) cancellation: AtomicBool,
}

pub(super) struct Child<'scope, T> {
    end: End,
    outcome: Waitable<Outcome<T>, 0>,
    /// Its handle has cancelled it, so the holder knows that it may not finish.
    is_given_up: AtomicBool,
    unreported: &'scope Unreported,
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
    pub(super) fn new(unreported: &'scope Unreported) -> Self {
        let (end, is_given_up) = Default::default();
        Child { end, outcome: Waitable::fragile(Outcome::Awaited), is_given_up, unreported }
    }

    /// The thread's whole body. It never unwinds, so the thread's end holds nothing of a user's.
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

    /// The handle calls it, and so before it leaves the result to anybody else.
    pub(super) fn give_up(&self) {
        self.is_given_up.store(true, Relaxed);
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
        match &result {
            Ok(_) => {}
            Err(payload) if !payload.is::<Cancelled>() => {
                self.unreported.panic.store(true, Relaxed)
            }
            Err(_) if self.is_given_up.load(Relaxed) => {}
            Err(_) => self.unreported.cancellation.store(true, Relaxed),
        }
        // As in std, where no caller could be told either.
        let fuse = Fuse("a scoped thread's result panicked when it was dropped");
        shielded(|| drop(result));
        fuse.disarm();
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
