//! Tells whether the preemption signal has interrupted another signal's handler (rule 3).
//!
//! The registers tell, as they do for a call (`in_handler.rs`). But they mislead or say nothing about
//! some ordinary code, which must still be preempted. So the stack is then searched for the handler's
//! frame. That alone would not do either: an old frame may stay in a buffer that is never written.

use std::mem::offset_of;

use super::cpu::frame::{looks_like_context, stack_pointer};
use super::cpu::in_handler::sign_in;
use super::glibc::peek;
use super::tcb::GreenContext;
use super::valgrind;

/// A mask that differs this many times running was set by the thread, not by a signal handler.
const ODD_MASKS_TO_ADOPT: u32 = 8;
/// How much of the stack is searched. That must take far less than the time between two signals.
const REACH: usize = 64 << 10;
const FRAME_ALIGN: usize = 16;

/// What the registers say.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    NoHandler,
    Handler,
    Unclear,
}

/// Whether the code that got `frame`, and had the signal `mask`, is in no handler.
///
/// # Safety
/// The caller is the handler of `frame`, and runs on `green`.
pub(super) unsafe fn is_outside_handlers(
    green: &GreenContext,
    frame: *const libc::ucontext_t,
    mask: u64,
) -> bool {
    // SAFETY: the caller's promise.
    let (carrier, alternate) = unsafe { (green.carrier(), (*frame).uc_stack) };
    // The alternate stack belongs to the OS thread, so frames on it cannot travel.
    if (&raw const mask as usize).wrapping_sub(alternate.ss_sp as usize) < alternate.ss_size {
        return false;
    }
    // Valgrind's frames are not the kernel's, and it objects to reading what was never written.
    // SAFETY: the caller's promise.
    if !valgrind::is_running() && unsafe { was_in_handler(green, &(*frame).uc_mcontext) } {
        return false;
    }
    // A handler that left no other sign may still end soon.
    if mask != carrier.mask.get() && carrier.odd_masks.get() < ODD_MASKS_TO_ADOPT {
        carrier.odd_masks.set(carrier.odd_masks.get() + 1);
        return false;
    }
    carrier.mask.set(mask);
    carrier.odd_masks.set(0);
    true
}

/// # Safety
/// The caller is the handler that got `registers`, and runs on `green`.
unsafe fn was_in_handler(green: &GreenContext, registers: &libc::mcontext_t) -> bool {
    const LINK: usize = offset_of!(libc::ucontext_t, uc_link);
    let (pointer, stack) = (stack_pointer(registers), green.place.bottom..green.place.top);
    // The frames of gt's own signal have a `uc_link`.
    // SAFETY: every address has a context's length of the caller's stack above it.
    let is_frame = |at| unsafe { looks_like_context(at) && peek::<usize>(at + LINK) == 0 };
    let finds_frame = || {
        let end = (stack.end - size_of::<libc::ucontext_t>()).min(pointer + REACH);
        (pointer & !(FRAME_ALIGN - 1)..end).step_by(FRAME_ALIGN).any(is_frame)
    };
    // SAFETY: the caller's promise.
    match unsafe { sign_in(green, registers) } {
        Sign::NoHandler => false,
        Sign::Handler => !stack.contains(&pointer) || stack.end - pointer > REACH || finds_frame(),
        Sign::Unclear => stack.contains(&pointer) && finds_frame(),
    }
}
