//! Tells whether a green thread may be suspended at a call that it makes, or by a signal.
//!
//! It may not be inside a signal handler, whose frame names its OS thread's mask and alternate
//! stack. Each processor has its own way to tell.

use std::mem::offset_of;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use super::cpu::in_handler::mark_outside_handlers;
use super::cpu::{frame, in_handler};
use super::glibc::peek;
use super::signals::{self, PREEMPT};
use super::tcb::{self, GreenContext};
use super::valgrind;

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

/// Whether a signal interrupted a handler that runs on the thread's own stack.
///
/// The processor's way to tell leaves a doubt for code that resets the floating-point status, or
/// has no frame pointers, and such code must still be preempted. So the stack is then searched for
/// the handler's frame. That has no `uc_link`, unlike those of gt's own signal. An old one in an
/// unused buffer only costs a hand-off (rule 4).
///
/// # Safety
/// The caller is the handler that got `registers`, and runs on `green`.
pub(super) unsafe fn was_in_handler(green: &GreenContext, registers: &libc::mcontext_t) -> bool {
    const ALIGN: usize = 16;
    const LINK: usize = offset_of!(libc::ucontext_t, uc_link);
    let (pointer, place) = (frame::stack_pointer(registers), &green.place);
    let last = place.top - size_of::<libc::ucontext_t>();
    // SAFETY: the caller's promise, and every address has a context's length of stack above it.
    unsafe {
        let is_frame = |at| frame::looks_like_context(at) && peek::<usize>(at + LINK) == 0;
        in_handler::was_possible(green, registers)
            && pointer >= place.bottom
            // Its frames are not the kernel's, and it objects to reading what was never written.
            && !valgrind::is_running()
            && (pointer & !(ALIGN - 1)..=last).step_by(ALIGN).any(is_frame)
    }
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
