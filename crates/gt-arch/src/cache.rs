//! Hints to the processor's caches.

/// The line size of every x86-64 processor, and of most others.
pub(crate) const LINE: usize = 64;

/// Starts to load `lines` cache lines from `address` on, which need not be mapped.
#[inline(always)]
pub fn prefetch(address: usize, lines: usize) {
    for line in 0..lines {
        let _at = std::ptr::without_provenance::<i8>(address.wrapping_add(line * LINE));
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and has no effect that a program can see.
        unsafe {
            std::arch::x86_64::_mm_prefetch(_at, std::arch::x86_64::_MM_HINT_T1);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: as above.
        unsafe {
            std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _at, options(nostack, readonly, preserves_flags));
        }
    }
}

/// [`prefetch`] for every line that holds one of `len` bytes.
#[allow(dead_code, reason = "only the green backend needs it")]
#[inline]
pub(crate) fn prefetch_bytes(address: usize, len: usize) {
    prefetch(address, (address % LINE + len).div_ceil(LINE));
}

/// About where the caller's stack pointer is, for [`prefetch`].
#[inline(always)]
pub fn stack_pointer() -> usize {
    cfg_select! {
        target_arch = "x86_64" => {
            let pointer: usize;
            // SAFETY: it only reads a register.
            unsafe {
                std::arch::asm!("lea {}, [rsp - 32]", out(reg) pointer, options(nomem, nostack, preserves_flags));
            }
            pointer
        }
        _ => {
            let here = 0u8;
            (&raw const here).addr()
        }
    }
}
