//! Tells Valgrind about green stacks. It otherwise takes a switch between two that lie close for a
//! large call or return, and marks all the memory between them as undefined or freed.
//!
//! A request is a run of rotations that change nothing, which Valgrind recognises.

use std::arch::asm;
use std::ops::Range;

/// From `valgrind.h` and `memcheck.h`, whose numbers never change.
const STACK_REGISTER: usize = 0x1501;
const STACK_DEREGISTER: usize = 0x1502;
const MAKE_MEM_DEFINED: usize = 0x4d43_0002;

/// Valgrind's name for a stack.
#[derive(Clone, Copy)]
pub(super) struct StackId(usize);

/// Gives zero without Valgrind.
fn request(code: usize, first: usize, second: usize) -> usize {
    let (arguments, mut answer) = ([code, first, second, 0, 0, 0], 0);
    // SAFETY: the rotations add up to whole turns. Valgrind only reads the arguments.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => {
                asm!(
                    "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
                    in("rax") &raw const arguments, inout("rdx") answer, options(nostack),
                );
            }
            _ => {
                asm!(
                    "ror x12, x12, #3", "ror x12, x12, #13", "ror x12, x12, #51",
                    "ror x12, x12, #61", "orr x10, x10, x10",
                    in("x4") &raw const arguments, inout("x3") answer, options(nostack),
                );
            }
        }
    }
    answer
}

pub(super) fn is_running() -> bool {
    const RUNNING_ON_VALGRIND: usize = 0x1001;
    request(RUNNING_ON_VALGRIND, 0, 0) != 0
}

/// Valgrind includes the end, where a new context's stack pointer is.
pub(super) fn register(stack: Range<usize>) -> StackId {
    StackId(request(STACK_REGISTER, stack.start, stack.end))
}

pub(super) fn deregister(stack: StackId) {
    request(STACK_DEREGISTER, stack.0, 0);
}

/// For memory that gt copies as it is, padding and all.
pub(super) fn mark_defined(range: Range<usize>) {
    request(MAKE_MEM_DEFINED, range.start, range.len());
}

/// Faults unless the word is readable. Valgrind drops a load whose result is overwritten at once,
/// so it does not object to one below the stack pointer.
///
/// # Safety
/// The word is readable, or lies in a guard.
#[inline(always)]
pub(super) unsafe fn probe(address: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => {
                asm!("mov {0}, [{0}]", "mov {0:e}, 0", inout(reg) address => _, options(nostack));
            }
            _ => asm!("ldr {0}, [{0}]", "mov {0}, 0", inout(reg) address => _, options(nostack)),
        }
    }
}
