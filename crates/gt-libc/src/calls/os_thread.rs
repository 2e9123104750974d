//! Calls about the OS thread under a green one.
//!
//! std asks for its id and its signal stack whenever it starts a thread. Those two system calls
//! would be a third of an adopted thread's life, so each carrier answers them from memory.

use std::ffi::c_int;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt_rt::intercept::{Caller, changing_mask};
use libc::{pid_t, sigset_t, stack_t};

use crate::symbols::next;

/// Once a green thread has set one, a carrier's signal stack can change unseen, as handlers return.
static HAS_SET_A_STACK: AtomicBool = AtomicBool::new(false);

pub(crate) unsafe fn gettid() -> pid_t {
    // SAFETY: it takes no arguments.
    let ask = || unsafe { next::gettid() };
    Caller::enter().map_or_else(ask, |caller| *caller.answers().tid.get_or_init(ask))
}

pub(crate) unsafe fn sigaltstack(new: *const stack_t, old: *mut stack_t) -> c_int {
    if !new.is_null() {
        HAS_SET_A_STACK.store(true, Relaxed);
    }
    let may_remember = !old.is_null() && !HAS_SET_A_STACK.load(Relaxed);
    // SAFETY: libc's contract.
    unsafe {
        let Some(caller) = may_remember.then(Caller::enter).flatten() else {
            return next::sigaltstack(new, old);
        };
        let remembered = &caller.answers().signal_stack;
        if let Some(stack) = remembered.get() {
            old.write(*stack);
            return 0;
        }
        let returned = next::sigaltstack(new, old);
        if returned == 0 {
            remembered.get_or_init(|| *old);
        }
        returned
    }
}

pub(crate) unsafe fn pthread_sigmask(
    how: c_int,
    set: *const sigset_t,
    old: *mut sigset_t,
) -> c_int {
    // SAFETY: libc's contract.
    changing_mask(|| unsafe { next::pthread_sigmask(how, set, old) })
}

pub(crate) unsafe fn sigprocmask(how: c_int, set: *const sigset_t, old: *mut sigset_t) -> c_int {
    // SAFETY: libc's contract.
    changing_mask(|| unsafe { next::sigprocmask(how, set, old) })
}
