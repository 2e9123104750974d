//! Tells whether the preemption signal has interrupted another signal's handler (rule 3).
//!
//! Such a handler's frame is on the stack. But one that has ended may stay there too, in a buffer
//! that was never written. So a frame counts only if the signal mask could be a handler's.

use std::mem::offset_of;

use super::cpu::frame::{looks_like_context, stack_pointer};
use super::glibc::peek;
use super::tcb::GreenContext;
use super::valgrind;
use crate::kernel::raw_syscall;

/// A mask that differs this many times running was set by the thread, not by a signal handler.
const ODD_MASKS_TO_ADOPT: u32 = 8;
/// How much of the stack is searched. That must take far less than the time between two signals.
const REACH: usize = 64 << 10;
const FRAME_ALIGN: usize = 16;
const SIGNALS: usize = 64;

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
    let (carrier, alternate, pointer) =
        unsafe { (green.carrier(), (*frame).uc_stack, stack_pointer(&(*frame).uc_mcontext)) };
    // The alternate stack belongs to the OS thread, so frames on it cannot travel.
    if (&raw const mask as usize).wrapping_sub(alternate.ss_sp as usize) < alternate.ss_size {
        return false;
    }
    let is_odd = mask != carrier.mask.get();
    // SAFETY: the caller's promise.
    if unsafe { has_frame_above(green, pointer) } && (is_odd || may_a_handler_keep(mask)) {
        return false;
    }
    // A handler whose frame is out of reach may still end soon.
    if is_odd && carrier.odd_masks.get() < ODD_MASKS_TO_ADOPT {
        carrier.odd_masks.set(carrier.odd_masks.get() + 1);
        return false;
    }
    carrier.mask.set(mask);
    carrier.odd_masks.set(0);
    true
}

/// Whether another signal has made a frame near `pointer`. Those of gt's own have a `uc_link`.
///
/// # Safety
/// The caller runs on `green`.
unsafe fn has_frame_above(green: &GreenContext, pointer: usize) -> bool {
    const LINK: usize = offset_of!(libc::ucontext_t, uc_link);
    let last = (green.place.top - size_of::<libc::ucontext_t>()).min(pointer + REACH);
    // SAFETY: every address has a context's length of the caller's stack above it.
    let is_frame = |at| unsafe { looks_like_context(at) && peek::<usize>(at + LINK) == 0 };
    // Valgrind's frames are not the kernel's, and it objects to reading what was never written.
    pointer >= green.place.bottom
        && !valgrind::is_running()
        && (pointer & !(FRAME_ALIGN - 1)..last).step_by(FRAME_ALIGN).any(is_frame)
}

/// Whether some signal's handler would run on the thread's stack and add nothing to `mask`.
#[cold]
fn may_a_handler_keep(mask: u64) -> bool {
    /// The kernel's `struct sigaction`. libc's call would set `errno` for the signals that it keeps.
    #[derive(Default)]
    #[repr(C)]
    struct Action {
        handler: usize,
        flags: usize,
        restorer: usize,
        mask: u64,
    }
    (1..=SIGNALS).any(|signal| {
        let mut action = Action::default();
        let arguments = [signal, 0, (&raw mut action).expose_provenance(), size_of::<u64>()];
        // SAFETY: the call only writes `action`.
        unsafe { raw_syscall(libc::SYS_rt_sigaction, arguments) };
        let flags = action.flags as libc::c_int & (libc::SA_NODEFER | libc::SA_ONSTACK);
        flags == libc::SA_NODEFER && action.mask & !mask == 0
    })
}
