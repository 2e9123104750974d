//! The processor's counter of time, where a program may read one.

cfg_select! {
    all(target_arch = "x86_64", not(gt_portable)) => {
        #[inline(always)]
        pub(crate) fn cycles() -> u64 {
            // SAFETY: every x86-64 processor has `rdtsc`.
            unsafe { std::arch::x86_64::_rdtsc() }
        }

        /// CPUID leaf 0x8000_0007, EDX bit 8: the counter ticks at one rate in every power state.
        pub(crate) fn has_steady_cycles() -> bool {
            use std::arch::x86_64::__cpuid;
            __cpuid(0x8000_0000).eax >= 0x8000_0007 && __cpuid(0x8000_0007).edx & (1 << 8) != 0
        }
    }
    all(target_arch = "aarch64", target_os = "linux", not(gt_portable)) => {
        #[inline(always)]
        pub(crate) fn cycles() -> u64 {
            let count;
            // SAFETY: Linux lets programs read the register, or else reads it for them.
            unsafe {
                std::arch::asm!("mrs {}, cntvct_el0", out(reg) count, options(nostack, preserves_flags));
            }
            count
        }

        /// The architecture demands one rate. Firmware may misstate it, so it is measured all the same.
        pub(crate) fn has_steady_cycles() -> bool {
            true
        }
    }
    _ => {
        pub(crate) fn cycles() -> u64 {
            0
        }

        pub(crate) fn has_steady_cycles() -> bool {
            false
        }
    }
}
