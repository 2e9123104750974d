//! Tells a signal handler from other code, without a system call.
//!
//! The kernel starts every handler with a clean floating-point status, and restores the old one
//! afterwards. So a carrier raises a status flag that C cannot see, and a caller that finds it down is
//! taken to be in a handler. If the program has cleared it, its next blocking call hands the worker
//! to a carrier that has not. Valgrind keeps no such flags, so there the kernel is asked.

use std::arch::asm;

use crate::green::handlers::ask_kernel;
use crate::green::tcb::GreenContext;
use crate::green::valgrind;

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

#[inline(always)]
pub(in crate::green) fn is_possible(caller: &GreenContext) -> bool {
    status() & MARK == 0 && is_possible_without_mark(caller)
}

#[cold]
fn is_possible_without_mark(caller: &GreenContext) -> bool {
    !valgrind::is_running() || ask_kernel(caller)
}
