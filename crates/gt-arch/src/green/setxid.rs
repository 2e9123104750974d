//! Keeps `setuid` and its kin from hanging.
//!
//! glibc changes every thread's credentials by signalling each OS thread until its handler has
//! cleared a flag in that thread's TCB. On a carrier that runs a green thread the handler would clear
//! the green TCB's flag instead, for ever. So gt wraps it, and lends it the carrier's own TCB.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use super::signals::Handler;
use super::{switch, tcb};

/// glibc reserves it, so its `sigaction` refuses the number.
const SIGSETXID: c_int = 33;

/// The kernel's `struct sigaction`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

static GLIBCS: OnceLock<Handler> = OnceLock::new();

/// glibc installs its handler when it starts its first thread, so call this on such a thread.
pub(super) fn install() -> Result<(), String> {
    let mut action = Action::default();
    // SAFETY: `action` has the kernel's layout, and with `SA_SIGINFO` its handler has this type.
    unsafe {
        libc::syscall(libc::SYS_rt_sigaction, SIGSETXID, 0usize, &raw mut action, 8);
        if action.handler <= libc::SIG_IGN || action.flags & libc::SA_SIGINFO as u64 == 0 {
            return Err("glibc's handler for setuid cannot be found".to_owned());
        }
        GLIBCS.get_or_init(|| std::mem::transmute::<usize, Handler>(action.handler));
        action.handler = on_signal as Handler as usize;
        // No other handler may run while the thread pointer is borrowed.
        action.mask = u64::MAX;
        libc::syscall(libc::SYS_rt_sigaction, SIGSETXID, &raw const action, 0usize, 8);
    }
    Ok(())
}

unsafe extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    let Some(handler) = GLIBCS.get() else { return };
    // SAFETY: these are the arguments that glibc's handler expects.
    let mut handle = || unsafe { handler(signal, info, frame) };
    match tcb::running() {
        // SAFETY: a green thread pointer is only ever in use with `carrier` set for this OS thread,
        // whose own context is suspended meanwhile.
        Some(green) => unsafe {
            switch::with_thread_pointer(green.carrier().thread_pointer, &mut handle);
        },
        None => handle(),
    }
}
