//! The thread pointer, which is the base of the `fs` segment.

use std::arch::asm;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::kernel::raw_syscall;

/// From the kernel's `asm/hwcap2.h` and `asm/prctl.h`.
const HWCAP2_FSGSBASE: u64 = 1 << 1;
const ARCH_SET_FS: usize = 0x1002;

static HAS_FSGSBASE: AtomicBool = AtomicBool::new(false);

pub(super) fn detect() {
    // SAFETY: `getauxval` only reads.
    HAS_FSGSBASE.store(unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0, Relaxed);
}

#[inline]
pub(crate) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer in the first word that it points to.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

/// # Safety
/// `pointer` is a thread control block that nobody else runs on, and the calling function uses no
/// thread-local until it has the old pointer back (rule 1).
#[inline(always)]
pub(crate) unsafe fn set_thread_pointer(pointer: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        if can_write_thread_pointer() {
            write_thread_pointer(pointer);
        } else {
            std::hint::cold_path();
            raw_syscall(libc::SYS_arch_prctl, [ARCH_SET_FS, pointer, 0, 0]);
        }
    }
}

/// Whether the thread pointer can be set without a system call.
#[inline(always)]
pub(crate) fn can_write_thread_pointer() -> bool {
    HAS_FSGSBASE.load(Relaxed)
}

/// # Safety
/// As for [`set_thread_pointer`], and [`can_write_thread_pointer`] holds.
#[inline(always)]
pub(crate) unsafe fn write_thread_pointer(pointer: usize) {
    // SAFETY: the caller's promise.
    unsafe { asm!("wrfsbase {}", in(reg) pointer, options(nostack, preserves_flags)) };
}
