//! A context's floating-point modes and its record of exceptions.

use std::arch::asm;
use std::mem::MaybeUninit;

use super::in_handler::MARK;

/// The record of exceptions, in MXCSR and in the x87 status word.
const FLAGS: u32 = 0x3f;
const INEXACT: u32 = 0x20;
const CONTROL_SHIFT: u32 = 16;

/// The x87 control word above MXCSR. The x87's exceptions are noted in MXCSR, since `fetestexcept`
/// looks at both.
#[derive(Clone, Copy)]
pub(crate) struct Modes(u32);

impl Modes {
    pub(crate) const DEFAULT: Modes = Modes(0x037f << CONTROL_SHIFT | 0x1f80);

    #[inline(always)]
    pub(in crate::green) fn now() -> Modes {
        let mut stored = MaybeUninit::<[u32; 2]>::uninit();
        let (vector, control, status): (u32, u32, u32);
        // SAFETY: it only writes `stored` and its outputs.
        unsafe {
            asm!(
                "fnstcw [{0} + 4]", "fnstsw ax", "stmxcsr [{0}]",
                "movzx {1:e}, word ptr [{0} + 4]", "mov {2:e}, [{0}]",
                in(reg) stored.as_mut_ptr(), out(reg) control, out(reg) vector, out("eax") status,
                options(nostack, preserves_flags),
            );
        }
        Modes(control << CONTROL_SHIFT | vector | status & FLAGS)
    }

    /// Puts `self` in place of `now`. The code that follows counts as outside signal handlers.
    ///
    /// # Safety
    /// That code expects these modes.
    #[inline(always)]
    pub(in crate::green) unsafe fn replace(self, now: Modes) {
        let wanted = self.0 | u32::from(MARK) << CONTROL_SHIFT | now.0 & INEXACT;
        if wanted != now.0 {
            std::hint::cold_path();
            let (control, vector) = ((wanted >> CONTROL_SHIFT) as u16, wanted & 0xffff);
            // SAFETY: the caller's promise. No earlier exception is left to trap.
            unsafe {
                asm!(
                    "fnclex", "fldcw [{}]", "ldmxcsr [{}]",
                    in(reg) &control, in(reg) &vector, options(nostack, readonly),
                );
            }
        }
    }
}
