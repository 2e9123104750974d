//! Tells whether a green thread may be suspended at a call that it makes.
//!
//! It may not be inside a signal handler, whose frame names its OS thread's mask and alternate
//! stack. Each processor has its own way to tell.

use std::sync::atomic::Ordering::Relaxed;

use super::cpu::in_handler;
use super::signals::{self, PREEMPT};
use super::tcb::{self, GreenContext};

/// Whether the caller has the thread-locals of a green context.
#[inline(always)]
pub fn is_green_thread() -> bool {
    tcb::running().is_some()
}

/// Whether the caller is a green thread that may be in a signal handler.
#[inline(always)]
pub fn may_be_in_handler() -> bool {
    tcb::running().is_some_and(in_handler::is_possible)
}

/// Whether the caller is a green thread that is in no signal handler.
#[inline(always)]
pub fn is_outside_handlers() -> bool {
    tcb::running().is_some_and(|caller| !in_handler::is_possible(caller))
}

/// Whether the calling green thread has blocked a signal. It cannot be preempted.
#[inline(always)]
pub fn has_own_mask() -> bool {
    // SAFETY: a running context has a carrier, and this one stays on it.
    tcb::running().is_some_and(|green| unsafe { green.carrier() }.is_masked.load(Relaxed))
}

/// Call it after changing the signal mask, which belongs to the OS thread. The caller cannot be
/// preempted.
pub fn note_mask_change() {
    if let Some(green) = tcb::running() {
        // SAFETY: a running context has a carrier.
        let carrier = unsafe { green.carrier() };
        carrier
            .is_masked
            .store(signals::change_mask(libc::SIG_BLOCK, 0) != carrier.mask.get(), Relaxed);
    }
}

/// Whether the caller is a green thread on its own stack, and not on a small one for signals.
#[inline(always)]
pub fn is_on_own_stack() -> bool {
    let here = 0u8;
    let here = (&raw const here).addr();
    tcb::running().is_some_and(|green| (green.place.bottom..green.place.top).contains(&here))
}

/// Whether the caller may be in a handler, at the price of three system calls.
#[cold]
pub(super) fn ask_kernel(caller: &GreenContext) -> bool {
    let mask = signals::change_mask(libc::SIG_BLOCK, signals::bit(PREEMPT));
    // SAFETY: a running context has a carrier, and cannot leave it now.
    let usual = unsafe { caller.carrier().mask.get() };
    signals::change_mask(libc::SIG_SETMASK, mask);
    mask != usual || signals::alternate_stack().ss_flags & libc::SS_ONSTACK != 0
}
