//! The x86-64 context switch.
//!
//! The stack pointer and the thread pointer change together, so code always resumes with the
//! thread-locals it had, and an address that the compiler cached stays right (rule 1).
//!
//! ```text
//! suspended                           new
//! | its frames     | <- stack_pointer | (the TLS block) | <- stack_pointer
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
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::header::RawContext;

/// From the kernel's `asm/hwcap2.h` and `asm/prctl.h`.
const HWCAP2_FSGSBASE: u64 = 1 << 1;
const ARCH_SET_FS: usize = 0x1002;

static HAS_FSGSBASE: AtomicBool = AtomicBool::new(false);

/// Looks at the processor. Fails if it checks return addresses against a shadow stack.
pub(super) fn detect() -> Result<(), String> {
    let mut shadow_stack = 0usize;
    // SAFETY: `getauxval` only reads, and `rdsspq` does nothing unless shadow stacks are on.
    unsafe {
        HAS_FSGSBASE.store(libc::getauxval(libc::AT_HWCAP2) & HWCAP2_FSGSBASE != 0, Relaxed);
        asm!("rdsspq {}", inout(reg) shadow_stack, options(nomem, nostack));
    }
    if shadow_stack == 0 { Ok(()) } else { Err("shadow stacks are on".to_owned()) }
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
unsafe fn set_thread_pointer(pointer: usize) {
    // SAFETY: the caller's promise. The system call is made by hand, as libc's would touch `errno`.
    unsafe {
        if HAS_FSGSBASE.load(Relaxed) {
            asm!("wrfsbase {}", in(reg) pointer, options(nostack, preserves_flags));
        } else {
            std::hint::cold_path();
            asm!(
                "syscall",
                inout("rax") libc::SYS_arch_prctl => _, in("rdi") ARCH_SET_FS, in("rsi") pointer,
                out("rcx") _, out("r11") _,
                options(nostack),
            );
        }
    }
}

/// Calls `work` on the caller's stack, with the thread-locals of `pointer`.
///
/// # Safety
/// Nobody else runs on `pointer`, the caller cannot be preempted, and `work` does not unwind.
#[inline(never)]
pub(super) unsafe fn with_thread_pointer(pointer: usize, work: &mut dyn FnMut()) {
    let own = thread_pointer();
    // SAFETY: `work` is opaque to the optimiser, so no thread-local crosses a change (rule 1).
    unsafe {
        set_thread_pointer(pointer);
        std::hint::black_box(work)();
        set_thread_pointer(own);
    }
}

/// # Safety
/// As for `Context::switch`.
#[inline(always)]
pub(crate) unsafe fn switch(from: RawContext, to: RawContext) {
    // SAFETY: the caller holds both contexts, and `to`'s stack looks like one of the pictures above.
    unsafe {
        to.as_ref().host.set(from.as_ref().host.get());
        set_thread_pointer(to.as_ref().thread_pointer);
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

/// Prepares a stack so that the first switch calls `main`. Returns the stack pointer to save.
///
/// # Safety
/// `top` is aligned to 16 and ends an unused stack.
pub(super) unsafe fn prepare(top: usize, main: unsafe extern "C" fn(RawContext) -> !) -> usize {
    let saved = [main as usize, 0, start as *const () as usize + 1];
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
