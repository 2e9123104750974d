//! A context's floating-point modes and its record of exceptions.

use std::arch::asm;
use std::mem::MaybeUninit;

use super::in_handler::MARK;

/// The record of exceptions, in MXCSR and in the x87 status word.
const FLAGS: u16 = 0x3f;
/// Only MXCSR's may be left raised, since the x87's could trap later.
const INEXACT: u32 = 0x20;
const CONTROL_SHIFT: u32 = 16;

/// It is packed to fit in the header's cache line.
#[derive(Clone, Copy)]
#[repr(C, packed(2))]
pub(crate) struct Modes {
    x87_flags: u16,
    /// The x87 control word, above MXCSR.
    controls: u32,
}

impl Modes {
    pub(crate) const DEFAULT: Modes =
        Modes { x87_flags: 0, controls: 0x037f << CONTROL_SHIFT | 0x1f80 };

    #[inline(always)]
    pub(in crate::green) fn now() -> Modes {
        let mut stored = MaybeUninit::<[u32; 2]>::uninit();
        let (vector, control, status): (u32, u32, u16);
        // SAFETY: it only writes `stored` and its outputs.
        unsafe {
            asm!(
                "fnstcw [{0} + 4]", "fnstsw ax", "stmxcsr [{0}]",
                "movzx {1:e}, word ptr [{0} + 4]", "mov {2:e}, [{0}]",
                in(reg) stored.as_mut_ptr(), out(reg) control, out(reg) vector, out("ax") status,
                options(nostack, preserves_flags),
            );
        }
        Modes { x87_flags: status & FLAGS, controls: control << CONTROL_SHIFT | vector }
    }

    /// Puts `self` in place of `now`. The code that follows counts as outside signal handlers.
    ///
    /// # Safety
    /// That code expects these modes.
    #[inline(always)]
    pub(in crate::green) unsafe fn replace(self, now: Modes) {
        let controls = self.controls | u32::from(MARK) << CONTROL_SHIFT | now.controls & INEXACT;
        if controls != now.controls || self.x87_flags != now.x87_flags {
            std::hint::cold_path();
            // As `fldenv` reads it: the control word, the status word, and the tags of empty registers.
            let x87 = [controls >> CONTROL_SHIFT, self.x87_flags.into(), 0xffff, 0, 0, 0, 0];
            // SAFETY: the caller's promise. A switch leaves nothing in the x87's registers, and the
            // first instruction sees to it that no exception of the last context traps.
            unsafe {
                asm!(
                    "fnclex", "fldenv [{}]", "ldmxcsr [{}]",
                    in(reg) &x87, in(reg) &(controls & 0xffff), options(nostack, readonly),
                    out("st(0)") _, out("st(1)") _, out("st(2)") _, out("st(3)") _,
                    out("st(4)") _, out("st(5)") _, out("st(6)") _, out("st(7)") _,
                );
            }
        }
    }
}
