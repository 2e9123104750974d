//! The kernel's signal frame.

use std::mem::offset_of;

pub(crate) use super::xsave::FrameFitter;
use crate::green::glibc::peek;

/// What an interrupted system call is rewound to.
pub(crate) const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];
/// Larger than any frame, which the kernel writes without probing.
pub(crate) const LEAST_GUARD: usize = 16 << 10;
/// No kernel that is too old to say how large its frames are makes a larger one.
pub(crate) const OLD_FRAME_SIZE: usize = 4096;

pub(crate) fn program_counter(registers: &libc::mcontext_t) -> usize {
    registers.gregs[libc::REG_RIP as usize] as usize
}

pub(crate) fn stack_pointer(registers: &libc::mcontext_t) -> usize {
    registers.gregs[libc::REG_RSP as usize] as usize
}

/// Whether the kernel seems to have written a `ucontext_t` at `address`. One names the code segment
/// of user space, and points to the vector registers that follow it.
///
/// # Safety
/// A `ucontext_t`'s length is readable at `address`, which is aligned for one.
pub(crate) unsafe fn looks_like_context(address: usize) -> bool {
    const USER_CODE: u16 = 0x33;
    const VECTORS_ALIGN: usize = 64;
    const VECTORS: usize = offset_of!(libc::ucontext_t, uc_mcontext.fpregs);
    const SEGMENTS: usize = offset_of!(libc::ucontext_t, uc_mcontext.gregs)
        + libc::REG_CSGSFS as usize * size_of::<usize>();
    /// The kernel's mask is one word, and a `siginfo_t` comes next.
    const END: usize =
        offset_of!(libc::ucontext_t, uc_sigmask) + size_of::<u64>() + size_of::<libc::siginfo_t>();
    // SAFETY: the caller's promise.
    unsafe {
        peek::<usize>(address + VECTORS) == (address + END).next_multiple_of(VECTORS_ALIGN)
            && peek::<u16>(address + SEGMENTS) == USER_CODE
    }
}
