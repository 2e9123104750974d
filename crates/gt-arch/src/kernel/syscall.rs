//! The system-call instruction. Unlike libc's function it leaves `errno` alone, and nothing
//! intercepts it.

use libc::c_long;

/// Makes a call whose result does not matter.
///
/// # Safety
/// The arguments are right for the call.
#[inline(always)]
pub(crate) unsafe fn raw_syscall(number: c_long, [a, b, c, d]: [usize; 4]) {
    // SAFETY: the caller's promise.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => {
                std::arch::asm!(
                    "syscall",
                    inout("rax") number => _, in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d,
                    out("rcx") _, out("r11") _,
                    options(nostack),
                );
            }
            target_arch = "aarch64" => {
                std::arch::asm!(
                    "svc #0",
                    in("x8") number, inout("x0") a => _, in("x1") b, in("x2") c, in("x3") d,
                    options(nostack),
                );
            }
            // gt intercepts nothing on other processors.
            _ => {
                libc::syscall(number, a, b, c, d);
            }
        }
    }
}
