//! What the green backend must know about aarch64.

pub(super) mod frame;
pub(super) mod in_handler;
pub(super) mod layout;
pub(super) mod modes;
mod pointer;
pub(super) mod unwinding;

use std::arch::asm;

pub(super) use self::pointer::set_thread_pointer;
pub(crate) use self::pointer::thread_pointer;

/// The instruction that jumps to a symbol.
macro_rules! jump {
    ($target:literal) => {
        concat!("b ", $target)
    };
}
pub(super) use jump;

/// Looks at the processor. Fails if it checks return addresses against a guarded control stack.
pub(super) fn detect() -> Result<(), String> {
    let mut is_unguarded = 1usize;
    // SAFETY: this is `chkfeat x16`, which does nothing unless such stacks are on.
    unsafe { asm!("hint #40", inout("x16") is_unguarded, options(nomem, nostack)) };
    if is_unguarded == 1 { Ok(()) } else { Err("guarded control stacks are on".to_owned()) }
}
