//! gt's own context switch, for x86-64.
//!
//! ```text
//! suspended                           new
//! | its frames     | <- resume        | (the TLS block) | <- resume       
//! | resume address |                  | into `start`    |
//! | rbp            |                  | zero            |
//! | rbx            |                  | `main`          |
//! ```
//!
//! The three words lie in the red zone, which signals leave alone. Every other register is declared
//! clobbered, so the compiler saves only those in use.
//!
//! A profiler may unwind from any instruction. So the stacks change in a function of their own,
//! whose unwind information leads first to the old thread's frames and then to the new one's.

use std::arch::{asm, naked_asm};

use crate::green::life;
use crate::header::RawContext;

/// For [`super::SAVED`].
pub(super) const SAVED: [isize; 3] = [-8, 0, -16];

/// # Safety
/// As for `Context::switch`, and the caller has just set `to`'s carrier and thread pointer.
#[inline(always)]
pub(super) unsafe fn change_stacks(from: RawContext, to: RawContext) {
    // SAFETY: the caller holds both contexts, and `to`'s stack looks like one of the pictures above.
    unsafe {
        asm!(
            // Jumps, because a `ret` to another place than its `call` upsets the return predictor.
            "lea rax, [rip + 2f]",
            "jmp {swap}",
            "2:",
            swap = sym swap,
            inout("rdi") from.as_ptr() => _, inout("rsi") to.as_ptr() => _,
            out("rax") _, out("r12") _, out("r13") _, out("r14") _, out("r15") _,
            clobber_abi("sysv64"),
        );
    }
}

/// Suspends the context in `rdi`, which is to resume at `rax`, and resumes the one in `rsi`.
#[unsafe(naked)]
unsafe extern "C" fn swap() {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_def_cfa rsp, 0",
        ".cfi_register rip, rax",
        "mov [rsp - 8], rax",
        "mov [rsp - 16], rbp",
        "mov [rsp - 24], rbx",
        "mov [rdi], rsp",
        "mov rsp, [rsi]",
        ".cfi_offset rip, -8",
        ".cfi_offset rbp, -16",
        ".cfi_offset rbx, -24",
        "mov rbp, [rsp - 16]",
        "mov rbx, [rsp - 24]",
        "jmp [rsp - 8]",
        ".cfi_endproc",
    )
}

/// Calls the portable switch. That changes `rbp` a little before `rsp` and tells no unwinder, so the
/// callers' frames need a copy.
#[unsafe(naked)]
pub(super) unsafe extern "C" fn call_generator(from: RawContext, to: RawContext) {
    naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "call {}",
        "pop rbp",
        ".cfi_def_cfa_offset 8",
        ".cfi_restore rbp",
        "ret",
        ".cfi_endproc",
        sym super::generator::switch,
    )
}

/// Prepares a stack so that the first switch calls `life::main`. Returns the stack pointer to save.
///
/// # Safety
/// `top` is aligned to 16 and ends an unused stack.
pub(super) unsafe fn prepare(top: usize) -> usize {
    let saved = [life::main as *const () as usize, 0, start as *const () as usize + 1];
    // SAFETY: the words lie within the stack.
    unsafe { ((top - size_of_val(&saved)) as *mut [usize; 3]).write(saved) };
    top
}

/// The outermost frame. An undefined return address ends a backtrace, and a zero in `rbp` ends a
/// walk of frame pointers.
#[unsafe(naked)]
unsafe extern "C" fn start() -> ! {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        // An unwinder looks up the byte before a resume address.
        "nop",
        "mov rdi, rsi",
        "call rbx",
        "ud2",
        ".cfi_endproc",
    )
}
