//! The floating-point modes: FPCR.

use std::arch::asm;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Modes(u64);

impl Modes {
    pub(crate) const DEFAULT: Modes = Modes(0);

    #[inline(always)]
    pub(crate) fn now() -> Modes {
        let modes;
        // SAFETY: it only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) modes, options(nostack, preserves_flags)) };
        Modes(modes)
    }

    /// # Safety
    /// The code that follows expects these modes.
    #[cold]
    pub(crate) unsafe fn load(self) {
        // SAFETY: the caller's promise.
        unsafe { asm!("msr fpcr, {}", in(reg) self.0, options(nostack)) };
    }
}
