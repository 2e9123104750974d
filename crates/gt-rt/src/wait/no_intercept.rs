//! Stands in for `intercept/` without its feature.

use std::marker::PhantomData;

use gt_sched::Nanos;

use crate::sched::shared::Shared;

pub(crate) struct Duties<'a>(PhantomData<&'a Shared>);

impl<'a> Duties<'a> {
    pub(crate) fn new(_shared: &'a Shared) -> Duties<'a> {
        Duties(PhantomData)
    }

    pub(crate) fn attend(&mut self, _now: Nanos) -> Nanos {
        Nanos::MAX
    }
}

#[cfg(feature = "net")]
pub(crate) fn manage(_fd: crate::base::descriptor::RawDescriptor) {}

#[cfg(feature = "net")]
pub(crate) fn unmanage(_fd: crate::base::descriptor::RawDescriptor) {}

/// Runs `work`, which starts OS threads for gt itself.
pub fn unadopted<R>(work: impl FnOnce() -> R) -> R {
    work()
}
