//! The registry's lock.

use std::sync::PoisonError;

use gt_sync::{Mutex, MutexGuard};

/// A gt mutex, so that a preempted holder costs its waiters no OS threads and gets their priority.
/// Spans are used in destructors, so neither cancellation nor poison makes it unwind.
#[derive(Default)]
pub(super) struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub(super) fn new(value: T) -> Lock<T> {
        Lock(Mutex::new(value))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, T> {
        gt_rt::shielded(|| self.0.lock()).unwrap_or_else(PoisonError::into_inner)
    }
}
