//! What the green backend must know about x86-64.

pub(super) mod frame;
pub(super) mod in_handler;
pub(super) mod layout;
pub(super) mod modes;
mod pointer;
pub(super) mod unwinding;
mod xsave;

use std::arch::asm;

pub(crate) use self::pointer::thread_pointer;
pub(super) use self::pointer::{
    can_write_thread_pointer, set_thread_pointer, write_thread_pointer,
};

/// The instruction that jumps to a symbol.
macro_rules! jump {
    ($target:literal) => {
        concat!("jmp ", $target)
    };
}
pub(super) use jump;

/// Looks at the processor. Fails if it checks return addresses against a shadow stack.
pub(super) fn detect() -> Result<(), String> {
    pointer::detect();
    xsave::detect();
    let mut shadow_stack = 0usize;
    // SAFETY: `rdsspq` does nothing unless shadow stacks are on.
    unsafe { asm!("rdsspq {}", inout(reg) shadow_stack, options(nomem, nostack)) };
    if shadow_stack == 0 { Ok(()) } else { Err("shadow stacks are on".to_owned()) }
}
