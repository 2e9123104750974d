//! Keeps a thread's floating-point modes to itself across a switch that it did not ask for.
//!
//! A switch leaves them alone, since reading them would slow every one down. But C code may round
//! in its own way across a call of libc's, as it may across a preemption.

use super::cpu::modes::Modes;

/// Calls `switch` with the default modes, and then gives the caller its own again.
///
/// # Safety
/// The caller is in no signal handler but gt's.
#[inline(always)]
pub unsafe fn keeping_modes<R>(switch: impl FnOnce() -> R) -> R {
    let own = Some(Modes::now()).filter(|&own| own != Modes::DEFAULT);
    // SAFETY: gt and other threads expect the default modes, and the caller its own.
    unsafe {
        own.inspect(|_| Modes::DEFAULT.load());
        let result = switch();
        own.inspect(|own| own.load());
        result
    }
}
