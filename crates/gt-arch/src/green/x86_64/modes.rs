//! The floating-point modes: the x87 control word, and MXCSR.

use std::arch::asm;

use super::in_handler::{MARK, control};

/// MXCSR's record of exceptions.
const FLAGS: u32 = 0x3f;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Modes {
    x87: u16,
    vector: u32,
}

impl Modes {
    pub(crate) const DEFAULT: Modes = Modes { x87: 0x037f, vector: 0x1f80 };

    #[inline(always)]
    pub(crate) fn now() -> Modes {
        let mut vector = 0u32;
        // SAFETY: it only writes `vector`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut vector, options(nostack, preserves_flags)) };
        Modes { x87: control() & !MARK, vector: vector & !FLAGS }
    }

    /// It forgets the exceptions so far, so that none of another thread's can trap.
    ///
    /// # Safety
    /// The code that follows expects these modes, and counts as outside signal handlers.
    #[cold]
    pub(crate) unsafe fn load(self) {
        // SAFETY: the caller's promise.
        unsafe {
            asm!(
                "fnclex", "fldcw [{}]", "ldmxcsr [{}]",
                in(reg) &(self.x87 | MARK), in(reg) &self.vector, options(nostack, readonly),
            );
        }
    }
}
