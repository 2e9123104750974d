//! A context's floating-point modes and its record of exceptions.

use std::arch::asm;

const INEXACT: u64 = 1 << 4;

#[derive(Clone, Copy)]
pub(crate) struct Modes {
    control: u64,
    status: u64,
}

impl Modes {
    pub(crate) const DEFAULT: Modes = Modes { control: 0, status: 0 };

    #[inline(always)]
    pub(in crate::green) fn now() -> Modes {
        let (control, status);
        // SAFETY: it only reads two registers.
        unsafe {
            asm!(
                "mrs {}, fpcr", "mrs {}, fpsr",
                out(reg) control, out(reg) status, options(nostack, preserves_flags),
            );
        }
        Modes { control, status }
    }

    /// Puts `self` in place of `now`.
    ///
    /// # Safety
    /// The code that follows expects these modes.
    #[inline(always)]
    pub(in crate::green) unsafe fn replace(self, now: Modes) {
        let status = self.status | now.status & INEXACT;
        if (self.control, status) != (now.control, now.status) {
            std::hint::cold_path();
            // SAFETY: the caller's promise.
            unsafe {
                asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) self.control, in(reg) status, options(nostack));
            }
        }
    }
}
