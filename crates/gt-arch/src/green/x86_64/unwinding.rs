//! What an unwinder must know about x86-64.

use std::mem::offset_of;

use gimli::{Register, Vendor, X86_64};

use crate::green::backtrace::Registers;
use crate::green::glibc::WORD;

pub(in crate::green) const STACK_POINTER: Register = X86_64::RSP;
pub(in crate::green) const FRAME_POINTER: Register = X86_64::RBP;
pub(in crate::green) const RETURN_ADDRESS: Register = X86_64::RA;
pub(in crate::green) const VENDOR: Vendor = Vendor::Default;
/// Where the `ucontext_t` is, from the stack pointer with which a signal's handler returns.
pub(in crate::green) const SIGNAL_CONTEXT: usize = 0;
/// The bytes in which `generator` saves a context's registers.
pub(in crate::green) const GENERATOR_REGISTERS: usize = 64;

/// The registers in the `ucontext_t` at `context`.
pub(in crate::green) fn interrupted(
    context: usize,
    read: impl Fn(usize) -> Option<usize>,
) -> Option<Registers> {
    let first = context.wrapping_add(offset_of!(libc::ucontext_t, uc_mcontext.gregs));
    let register = |index: libc::c_int| read(first.wrapping_add(index as usize * WORD));
    let (pc, sp) = (register(libc::REG_RIP)?, register(libc::REG_RSP)?);
    Some(Registers { pc, sp, frame_pointer: register(libc::REG_RBP), link: None })
}

/// glibc's unwind table marks every such frame.
pub(in crate::green) fn is_signal_frame(_: &Registers, _: impl Fn(usize) -> Option<usize>) -> bool {
    false
}

pub(in crate::green) fn code_address(return_address: usize) -> usize {
    return_address
}

/// How far the `code` that follows `mov rbp, rsp` lowers the stack pointer, in the usual prologue.
pub(in crate::green) fn frame_size(mut code: &[u8]) -> Option<usize> {
    let mut pushed = 0;
    loop {
        code = match *code {
            [0x50..=0x57, ref rest @ ..] | [0x41, 0x50..=0x57, ref rest @ ..] => rest,
            // `sub rsp`, with a short operand and with a long one.
            [0x48, 0x83, 0xec, size, ..] => return Some(pushed + usize::from(size)),
            [0x48, 0x81, 0xec, a, b, c, d, ..] => {
                return Some(pushed + u32::from_le_bytes([a, b, c, d]) as usize);
            }
            _ => return Some(pushed),
        };
        pushed += WORD;
    }
}
