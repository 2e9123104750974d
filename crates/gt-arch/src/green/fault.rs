//! Turns a green stack's overflow into an abort with a message (rule 6).

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::ptr;
use std::sync::OnceLock;

use super::cpu::frame::stack_pointer;
use super::signals;
use super::tcb::{self, GreenContext};

static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

pub(super) fn install() {
    PREVIOUS.get_or_init(|| signals::action(libc::SIGSEGV));
    // SAFETY: `on_fault` copes with any thread and moment.
    unsafe { signals::install(libc::SIGSEGV, on_fault, libc::SA_ONSTACK) };
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    // SAFETY: the kernel passes a valid description and frame.
    unsafe {
        if let Some(green) = tcb::running() {
            let place = green.place;
            let registers = &(*frame.cast::<libc::ucontext_t>()).uc_mcontext;
            let hit_guard = place.guard().contains(&((*info).si_addr() as usize));
            // When a signal's frame does not fit, the kernel raises a fault with no address.
            let no_room = (*info).si_code == libc::SI_KERNEL
                && (place.guard().start..place.bottom + signals::frame_room())
                    .contains(&stack_pointer(registers));
            if hit_guard || no_room {
                report(green);
            }
        }
        let Some(previous) = PREVIOUS.get() else { return };
        if !signals::forward(previous, signal, info, frame) {
            // The signal stays pending until this handler returns, and then has its old effect.
            libc::sigaction(signal, previous, ptr::null_mut());
            libc::raise(signal);
        }
    }
}

fn report(green: &GreenContext) -> ! {
    // SAFETY: the hooks accept their data.
    let name = green.thread().map(|(hooks, data)| unsafe { (hooks.name)(data) });
    let name = name.flatten().unwrap_or("<unnamed>");
    let mut advice = [0u8; 256];
    let mut rest = &mut advice[..];
    let _ = writeln!(
        rest,
        "' has overflowed its stack of {} KiB\n\
         raise it with gt::Builder::stack_size, or for every thread with \
         gt::Runtime::builder().stack_size or GT_STACK_SIZE",
        green.place.size / 1024
    );
    let unused = rest.len();
    for part in [b"\ngt thread '", name.as_bytes(), &advice[..advice.len() - unused]] {
        // SAFETY: the bytes are readable, and `write` takes no lock.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
    std::process::abort()
}
