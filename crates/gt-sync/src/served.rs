//! The end of a wait whose wake-up carries what the caller waited for.

use gt_rt::Interrupt;

/// Whether the caller was woken before its deadline. It unwinds if the caller was cancelled first.
#[inline]
pub(crate) fn is_served(waited: Result<(), Interrupt>) -> bool {
    if waited == Err(Interrupt::Cancelled) {
        gt_rt::unwind_cancelled();
    }
    waited.is_ok()
}
