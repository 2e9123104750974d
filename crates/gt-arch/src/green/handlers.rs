//! Tells whether a green thread may be suspended at a call that it makes, without a system call.
//!
//! It may not be inside a signal handler, whose frame names its OS thread's mask and alternate
//! stack. The kernel starts every handler with a clean floating-point status, and restores the old
//! one afterwards. So a host raises a status flag that C cannot see, and a caller that finds it down
//! is taken to be in a handler. If the program has cleared it, its next blocking call hands the
//! worker to a host that has not.

use std::arch::asm;
use std::sync::atomic::Ordering::Relaxed;

use super::{signals, tcb};

/// In MXCSR: an operand was denormal. It is not among `FE_ALL_EXCEPT`.
const MARK: u32 = 1 << 1;

#[inline(always)]
fn status() -> u32 {
    let mut status = 0u32;
    // SAFETY: it only writes `status`.
    unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut status, options(nostack, preserves_flags)) };
    status
}

#[inline]
pub(crate) fn mark_outside_handlers() {
    let status = status();
    if status & MARK == 0 {
        // SAFETY: only a flag changes, as it could in any floating-point operation.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &(status | MARK), options(nostack, readonly)) };
    }
}

/// Whether the caller has the thread-locals of a green context.
#[inline(always)]
pub fn is_green_thread() -> bool {
    tcb::running().is_some()
}

/// Whether the caller is a green thread that may be in a signal handler.
#[inline(always)]
pub fn may_be_in_handler() -> bool {
    is_green_thread() && status() & MARK == 0
}

/// Whether the caller is a green thread that is in no signal handler.
#[inline(always)]
pub fn is_outside_handlers() -> bool {
    is_green_thread() && status() & MARK != 0
}

/// Whether the calling green thread has blocked a signal. It cannot be preempted.
#[inline(always)]
pub fn has_own_mask() -> bool {
    // SAFETY: a running context has a host, and this one stays on it.
    tcb::running().is_some_and(|green| unsafe { &*green.header.host.get() }.is_masked.load(Relaxed))
}

/// Call it after changing the signal mask, which belongs to the OS thread. The caller cannot be
/// preempted.
pub fn note_mask_change() {
    if let Some(resident) = tcb::running() {
        // SAFETY: a running context has a host.
        let host = unsafe { &*resident.header.host.get() };
        host.is_masked.store(signals::change_mask(libc::SIG_BLOCK, 0) != host.mask.get(), Relaxed);
    }
}
