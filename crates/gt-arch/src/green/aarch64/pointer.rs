//! The thread pointer, which is the register `tpidr_el0`.

use std::arch::asm;

#[inline]
pub(crate) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: it only reads the register.
    unsafe {
        asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, readonly, preserves_flags))
    };
    pointer
}

/// # Safety
/// `pointer` is a thread control block that nobody else runs on, and the calling function uses no
/// thread-local until it has the old pointer back (rule 1).
#[inline(always)]
pub(crate) unsafe fn set_thread_pointer(pointer: usize) {
    // SAFETY: the caller's promise.
    unsafe { asm!("msr tpidr_el0, {}", in(reg) pointer, options(nostack, preserves_flags)) };
}
