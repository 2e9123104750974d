//! Tells a signal handler from other code, without a system call.
//!
//! The kernel starts every handler with a clean floating-point state, and restores the old one
//! afterwards. So each switch sets a bit of it that has no effect, and a caller that finds it clear is
//! taken to be in a handler. If the program has cleared it, its next blocking call hands the worker
//! off, and it gets the bit back with a worker. Valgrind does not keep the bit, so there the kernel is asked.

use std::arch::asm;

use crate::green::handlers::ask_kernel;
use crate::green::interrupted::Sign;
use crate::green::tcb::GreenContext;
use crate::green::valgrind;

/// In the x87 control word: the 80287's kind of infinity, which later processors store and ignore.
/// Unlike a status flag, neither arithmetic nor glibc's `fesetenv` changes it.
pub(super) const MARK: u16 = 1 << 12;

#[inline(always)]
fn control() -> u16 {
    let mut control = 0u16;
    // SAFETY: it only writes `control`.
    unsafe { asm!("fnstcw [{}]", in(reg) &raw mut control, options(nostack, preserves_flags)) };
    control
}

#[inline(always)]
pub(in crate::green) fn is_possible(caller: &GreenContext) -> bool {
    control() & MARK == 0 && is_possible_without_mark(caller)
}

/// The same for the code that a signal interrupted with `registers`.
///
/// # Safety
/// The caller is that signal's handler.
pub(in crate::green) unsafe fn sign_in(_: &GreenContext, registers: &libc::mcontext_t) -> Sign {
    // SAFETY: the kernel saved the floating-point state there, if anywhere.
    match unsafe { registers.fpregs.as_ref() } {
        Some(state) if state.cwd & MARK != 0 => Sign::NoHandler,
        Some(_) => Sign::Handler,
        None => Sign::Unclear,
    }
}

#[cold]
fn is_possible_without_mark(caller: &GreenContext) -> bool {
    !valgrind::is_running() || ask_kernel(caller)
}
