//! Tells a signal handler from other code, nearly always without a system call.
//!
//! The kernel changes no flag for a handler. But it puts a frame record of its own on top of the
//! signal's frame, and that frame is large. So the chain of frame records leads to the stack's top
//! in small steps unless there is a signal's frame, or a large buffer, on the way.
//!
//! ```text
//! | the handler's frames | siginfo_t | ucontext_t, with x29 and x30 | more vectors | x29, x30 |
//! ```
//!
//! Where the chain is broken or very long, the kernel is asked. That misses only a handler which
//! blocks no signal, not even its own, and is not on the alternate stack.

use std::arch::asm;
use std::mem::offset_of;

use crate::green::glibc::peek;
use crate::green::handlers::ask_kernel;
use crate::green::interrupted::Sign;
use crate::green::signals;
use crate::green::tcb::GreenContext;

/// The caller's `x29` and `x30`.
type FrameRecord = [usize; 2];

const SMALLEST_FRAME: usize = size_of::<libc::siginfo_t>() + size_of::<libc::ucontext_t>();
const STACK_ALIGN: usize = 16;
/// By then the system calls are cheaper.
const MOST_STEPS: usize = 256;

#[inline(never)]
pub(in crate::green) fn is_possible(caller: &GreenContext) -> bool {
    let (below, record): (usize, usize);
    // SAFETY: it only reads two registers.
    unsafe {
        asm!("mov {}, sp", "mov {}, x29", out(reg) below, out(reg) record, options(nomem, nostack));
    }
    // SAFETY: the stack is the caller's own.
    match unsafe { follow(caller, below, record) } {
        Sign::Unclear => ask_kernel(caller),
        sign => sign == Sign::Handler,
    }
}

/// The same for the code that a signal interrupted with `registers`.
///
/// # Safety
/// The caller is that signal's handler, and runs on `green`.
pub(in crate::green) unsafe fn sign_in(green: &GreenContext, registers: &libc::mcontext_t) -> Sign {
    // SAFETY: the caller's promise.
    unsafe { follow(green, registers.sp as usize, registers.regs[29] as usize) }
}

/// Follows the chain from `record`, with the stack pointer `below`.
///
/// # Safety
/// The caller runs on `green`.
unsafe fn follow(green: &GreenContext, mut below: usize, mut record: usize) -> Sign {
    let stack = green.place.bottom..green.place.top;
    for _ in 0..MOST_STEPS {
        if !stack.contains(&below) {
            break;
        }
        if stack.end - below < SMALLEST_FRAME {
            return Sign::NoHandler;
        }
        if !(below..=stack.end - size_of::<FrameRecord>()).contains(&record)
            || !record.is_multiple_of(size_of::<usize>())
        {
            break;
        }
        // SAFETY: the record, and everything down to `below`, is on the caller's stack.
        unsafe {
            if record - below >= SMALLEST_FRAME && is_the_kernels(record, record - below) {
                return Sign::Handler;
            }
            (below, record) = (record + size_of::<FrameRecord>(), peek(record));
        }
    }
    Sign::Unclear
}

/// Whether a signal's frame ends at `record`: its saved registers say where the kernel put that,
/// and what it holds.
///
/// # Safety
/// The record and `room` bytes below it are readable.
unsafe fn is_the_kernels(record: usize, room: usize) -> bool {
    const SAVED_X29: usize = size_of::<libc::siginfo_t>()
        + offset_of!(libc::ucontext_t, uc_mcontext.regs)
        + 29 * size_of::<usize>();
    (SMALLEST_FRAME..=room.min(signals::frame_size())).step_by(STACK_ALIGN).any(|size| {
        // SAFETY: the caller's promise.
        let ([x29, x30, sp], saved) =
            unsafe { (peek::<[usize; 3]>(record - size + SAVED_X29), peek::<FrameRecord>(record)) };
        [x29, x30] == saved && sp & !(STACK_ALIGN - 1) == record + size_of::<FrameRecord>()
    })
}
