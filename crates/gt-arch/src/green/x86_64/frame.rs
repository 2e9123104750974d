//! The kernel's signal frame.

pub(crate) use super::xsave::FrameFitter;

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
