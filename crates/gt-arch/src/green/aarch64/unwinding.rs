//! What an unwinder must know about aarch64.

use std::mem::offset_of;

use gimli::{AArch64, Register, Vendor};

use crate::green::backtrace::Registers;
use crate::green::glibc::WORD;

pub(in crate::green) const STACK_POINTER: Register = AArch64::SP;
pub(in crate::green) const FRAME_POINTER: Register = AArch64::X29;
pub(in crate::green) const RETURN_ADDRESS: Register = AArch64::X30;
pub(in crate::green) const VENDOR: Vendor = Vendor::AArch64;
/// Where the `ucontext_t` is, from the stack pointer with which a signal's handler returns.
pub(in crate::green) const SIGNAL_CONTEXT: usize = size_of::<libc::siginfo_t>();
/// The bytes in which `generator` saves a context's registers.
pub(in crate::green) const GENERATOR_REGISTERS: usize = 176;
/// The bits above these may hold a signature.
const ADDRESS_BITS: u32 = 48;

/// The registers in the `ucontext_t` at `context`.
pub(in crate::green) fn interrupted(
    context: usize,
    read: impl Fn(usize) -> Option<usize>,
) -> Option<Registers> {
    let first = context.wrapping_add(offset_of!(libc::ucontext_t, uc_mcontext.regs));
    // The stack pointer and the program counter follow `x30`.
    let register = |index: usize| read(first.wrapping_add(index * WORD));
    let (sp, pc) = (register(31)?, register(32)?);
    Some(Registers { pc, sp, frame_pointer: register(29), link: register(30) })
}

/// The code to which a handler returns has no unwind table. But the frame pointer then leads to the
/// kernel's frame record, which repeats two of the saved registers.
pub(in crate::green) fn is_signal_frame(
    registers: &Registers,
    read: impl Fn(usize) -> Option<usize>,
) -> bool {
    let saved = interrupted(registers.sp.wrapping_add(SIGNAL_CONTEXT), &read);
    saved.zip(registers.frame_pointer).is_some_and(|(saved, record)| {
        (read(record), read(record.wrapping_add(WORD))) == (saved.frame_pointer, saved.link)
    })
}

pub(in crate::green) fn code_address(return_address: usize) -> usize {
    return_address % (1 << ADDRESS_BITS)
}

/// Compilers order a prologue too freely here for its code to tell.
pub(in crate::green) fn frame_size(_code: &[u8]) -> Option<usize> {
    None
}
