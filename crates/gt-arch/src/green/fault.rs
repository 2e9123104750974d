//! Turns the overflow of a stack that gt has made into an abort with a message (rule 6).

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::ptr;
use std::sync::OnceLock;

use super::cpu::frame::stack_pointer;
use super::place::guard_size;
use super::tcb::{self, Borrower, GreenContext};
use super::{bare_thread, cpu, life, signals, switch};

static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

pub(super) fn install() {
    PREVIOUS.get_or_init(|| signals::action(libc::SIGSEGV));
    // SAFETY: `on_fault` copes with any thread and moment.
    unsafe { signals::install(libc::SIGSEGV, on_fault, libc::SA_ONSTACK) };
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    // SAFETY: the kernel passes a valid description and frame.
    unsafe {
        let sp = stack_pointer(&(*frame.cast::<libc::ucontext_t>()).uc_mcontext);
        let has_overflowed = |bottom: usize| {
            let guard = bottom - guard_size()..bottom;
            // When a signal's frame does not fit, the kernel raises a fault with no address.
            let has_no_room = (*info).si_code == libc::SI_KERNEL
                && (guard.start..bottom + signals::frame_room()).contains(&sp);
            has_no_room || guard.contains(&((*info).si_addr() as usize))
        };
        let locals = tcb::built_at(cpu::thread_pointer());
        let green = locals.and_then(|locals| match locals.borrower.get() {
            Borrower::Nobody => Some(locals),
            // The main thread of a fork's child may be on a green stack.
            Borrower::OsThread => tcb::built_at(locals.carrier().thread_pointer),
            Borrower::Green(green) => Some(life::green_of(green)),
        });
        if let Some(green) = green.filter(|green| has_overflowed(green.place.bottom)) {
            report(green);
        }
        let own = locals.map_or_else(cpu::thread_pointer, |green| green.carrier().thread_pointer);
        if bare_thread::stack_bottom(own).is_some_and(has_overflowed) {
            abort_with(&[b"\none of gt's own OS threads has overflowed its stack, \
                probably in a signal handler or a method of the scheduling policy\n"]);
        }
        let Some(previous) = PREVIOUS.get() else { return };
        let forward = &mut || {
            if !signals::forward(previous, signal, info, frame) {
                // The signal stays pending until this handler returns, and then has its old effect.
                libc::sigaction(signal, previous, ptr::null_mut());
                libc::raise(signal);
            }
        };
        // std finds an OS thread's guard by its thread-locals.
        let may_be_overflow = sp.abs_diff((*info).si_addr() as usize) < guard_size();
        if locals.is_some() && green.is_none() && may_be_overflow {
            switch::with_thread_pointer(own, forward);
        } else {
            forward();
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
    abort_with(&[b"\ngt thread '", name.as_bytes(), &advice[..advice.len() - unused]])
}

fn abort_with(message: &[&[u8]]) -> ! {
    for part in message {
        // SAFETY: the bytes are readable, and `write` takes no lock.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
    std::process::abort()
}
