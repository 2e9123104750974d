//! Lends the thread-locals of a context that never runs.

use std::ptr::NonNull;

use super::{glibc, life, switch, tcb};
use crate::header::RawContext;

/// # Safety
/// The caller holds the context, which is new and green, and is not a green thread itself.
pub(crate) unsafe fn prepare_locals(context: RawContext) {
    // SAFETY: the caller's promise.
    unsafe {
        let green = life::green_of(context);
        tcb::call_on(green, &mut || tcb::renew(glibc::get(), green));
    }
}

/// # Safety
/// The caller holds the context, which is prepared, and cannot be preempted. `work` does not unwind.
#[inline]
pub(crate) unsafe fn with_locals(context: RawContext, work: &mut dyn FnMut()) {
    // SAFETY: the caller's promise. Signal handlers find the OS thread's own TCB through the carrier.
    unsafe {
        let green = life::green_of(context);
        let Some(caller) = tcb::running() else { return tcb::call_on(green, work) };
        green.header.carrier.set(caller.header.carrier.get());
        green.borrower.set(tcb::Borrower::Green(NonNull::from(caller).cast()));
        switch::with_thread_pointer(green.header.thread_pointer, work);
    }
}
