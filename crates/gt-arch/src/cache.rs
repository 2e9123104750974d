//! Hints to the processor's caches.

/// The line size of every x86-64 processor, and of most others.
pub(crate) const LINE: usize = 64;

/// Which cache a prefetch fills.
#[derive(Clone, Copy)]
pub enum Cache {
    /// For what is needed next.
    First,
    /// For a batch that would not fit in the first.
    Second,
}

/// Starts to load `lines` cache lines from `address` on, which need not be mapped.
#[inline(always)]
pub fn prefetch(address: usize, lines: usize, _cache: Cache) {
    for line in 0..lines {
        let _at = std::ptr::without_provenance::<i8>(address.wrapping_add(line * LINE));
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and has no effect that a program can see.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
            match _cache {
                Cache::First => _mm_prefetch(_at, _MM_HINT_T0),
                Cache::Second => _mm_prefetch(_at, _MM_HINT_T1),
            }
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: as above.
        unsafe {
            use std::arch::asm;
            match _cache {
                Cache::First => {
                    asm!("prfm pldl1keep, [{}]", in(reg) _at, options(nostack, readonly, preserves_flags));
                }
                Cache::Second => {
                    asm!("prfm pldl2keep, [{}]", in(reg) _at, options(nostack, readonly, preserves_flags));
                }
            }
        }
    }
}

/// [`prefetch`] for every line that holds one of `len` bytes.
#[allow(dead_code, reason = "only the green backend needs it")]
#[inline]
pub(crate) fn prefetch_bytes(address: usize, len: usize) {
    prefetch(address, (address % LINE + len).div_ceil(LINE), Cache::Second);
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
