//! The preemption signal's handler.
//!
//! It runs on the green thread's stack and switches away from there, so the kernel's frame keeps
//! every register until the thread resumes, perhaps on another carrier.
//!
//! It must never nest: an inner handler would see the outer one's program counter, not libc's,
//! and could suspend a thread that holds malloc's locks. So the signal is unblocked only once the
//! switch is decided, and is blocked again before the handler returns.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, atomic::AtomicBool};
use std::{iter, ptr};

use super::cpu::frame::{SYSCALL_INSTRUCTION, program_counter};
use super::signals::{self, Handler, PREEMPT};
use super::{backtrace, glibc, interrupted, tcb};
use crate::header::CarrierState;

const MOST_DISPLACED: usize = 8;

/// The handlers that gt's has displaced, oldest first. Slots below `len` never change.
struct Displaced {
    actions: [UnsafeCell<MaybeUninit<libc::sigaction>>; MOST_DISPLACED],
    len: AtomicUsize,
    writer: Mutex<()>,
    installed: AtomicBool,
}

// SAFETY: a slot is written once, under `writer`, before `len` publishes it.
unsafe impl Sync for Displaced {}

static DISPLACED: Displaced = Displaced {
    actions: [const { UnsafeCell::new(MaybeUninit::uninit()) }; MOST_DISPLACED],
    len: AtomicUsize::new(0),
    writer: Mutex::new(()),
    installed: AtomicBool::new(false),
};

/// Puts gt's handler first again, if another has taken its place. The other one still gets every
/// signal that gt did not send. It neither allocates nor waits.
pub fn put_handler_first() {
    if DISPLACED.installed.load(Acquire) {
        install();
    }
}

pub(super) fn install() {
    let Ok(_writer) = DISPLACED.writer.try_lock() else { return };
    let (current, len) = (signals::action(PREEMPT), DISPLACED.len.load(Relaxed));
    let handler: Handler = on_signal;
    if current.sa_sigaction == handler as usize || len == MOST_DISPLACED {
        return;
    }
    // SAFETY: the slot is unpublished, and `on_signal` copes with any thread and moment.
    unsafe {
        (*DISPLACED.actions[len].get()).write(current);
        DISPLACED.len.store(len + 1, Release);
        signals::install(PREEMPT, handler, libc::SA_RESTART);
    }
    DISPLACED.installed.store(true, Release);
}

unsafe extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    // SAFETY: the kernel passes a valid description and frame. A running context has a carrier, and
    // an open one has hooks that accept its data.
    unsafe {
        if info.is_null() || frame.is_null() || (*info).si_value().sival_ptr != signals::mark() {
            return pass_on(signal, info, frame);
        }
        mark_as_answered(frame.cast());
        backtrace::answer(frame.cast());
        let Some(green) = tcb::running() else { return };
        let Some((hooks, data)) = green.thread() else { return };
        let carrier = green.carrier();
        carrier.answers.fetch_add(1, Relaxed);
        let frame = frame.cast::<libc::ucontext_t>();
        // libc's `ucontext_t` is longer than the kernel's, whose mask is one word.
        let mask = (&raw mut (*frame).uc_sigmask).cast::<u64>();
        let pc = program_counter(&(*frame).uc_mcontext);
        let is_yielding = glibc::get().yield_code.contains(&pc);
        if is_yielding {
            carrier.was_yielding.store(true, Relaxed);
        }
        // A loop around `sched_yield` is hardly ever anywhere else, and waits for another thread.
        if !(is_yielding || is_in_reach(carrier, pc)) || !(hooks.begin_preempt)(data) {
            return;
        }
        // Last, since it is slow, and signals that land in a critical section may keep coming.
        if !interrupted::is_outside_handlers(green, frame, *mask) {
            return (hooks.end_preempt)(data);
        }
        let errno = *libc::__errno_location();
        signals::change_mask(libc::SIG_SETMASK, *mask);
        (hooks.preempt)(data);
        // Returning restores the mask, the alternate stack and the vector registers from the frame,
        // and this may be another OS thread now.
        *mask = signals::change_mask(libc::SIG_BLOCK, signals::bit(PREEMPT));
        (*frame).uc_stack = signals::alternate_stack();
        if let Some(fitter) = green.carrier().frame_fitter.get() {
            fitter.adopt(frame);
        }
        *libc::__errno_location() = errno;
        (hooks.end_preempt)(data);
    }
}

/// Whether `pc` is outside libc and the loader, or in a system call that may be interrupted (rule 3).
fn is_in_reach(carrier: &CarrierState, pc: usize) -> bool {
    let Some(code) = glibc::get().code.iter().find(|code| code.contains(&pc)) else { return true };
    const LEN: usize = SYSCALL_INSTRUCTION.len();
    // An interrupted call is either rewound to its instruction or has just returned `EINTR`.
    carrier.even_in_syscall.load(Relaxed)
        && [pc, pc - LEN].into_iter().any(|at| {
            // SAFETY: the bytes lie in a mapped segment of code.
            at >= code.start
                && at + LEN <= code.end
                && unsafe { glibc::peek::<[u8; LEN]>(at) } == SYSCALL_INSTRUCTION
        })
}

/// One handing-on of a signal. The frame's `uc_link`, which the kernel zeroes and never reads, leads
/// to the latest. A thread-local cannot serve: in a library its first use calls malloc. Other copies
/// of gt read this too, so its layout must not change.
#[repr(C)]
struct Pass {
    /// The mark of the copy that handed it on.
    by: *mut c_void,
    earlier: *const Pass,
}

/// Gives a frame of gt's own signal a `uc_link`, so that what stays of it on the stack is not taken
/// for another handler's.
unsafe fn mark_as_answered(frame: *mut libc::ucontext_t) {
    const NOBODY: &Pass = &Pass { by: ptr::null_mut(), earlier: ptr::null() };
    // SAFETY: the frame is the caller's, and whoever follows the link finds a `Pass`.
    unsafe {
        if (*frame).uc_link.is_null() {
            (*frame).uc_link = ptr::from_ref(NOBODY).cast_mut().cast();
        }
    }
}

/// Hands somebody else's signal to the newest displaced handler. If that one chains back to gt's,
/// which it had displaced, the signal goes on to the next older; without its frame, to the oldest.
unsafe fn pass_on(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    let len = DISPLACED.len.load(Acquire);
    // SAFETY: the slot is published, and the arguments are the handler's own.
    let forward = |index: usize| unsafe {
        signals::forward((*DISPLACED.actions[index].get()).assume_init_ref(), signal, info, frame);
    };
    if frame.is_null() {
        return forward(0);
    }
    // SAFETY: the frame is valid, and each `Pass` that it leads to is in a caller's frame.
    unsafe {
        let link = (&raw mut (*frame.cast::<libc::ucontext_t>()).uc_link).cast::<*const Pass>();
        let pass = Pass { by: signals::mark(), earlier: *link };
        let earlier = iter::successors(pass.earlier.as_ref(), |pass| pass.earlier.as_ref());
        let depth = earlier.filter(|earlier| earlier.by == pass.by).count();
        if let Some(index) = len.checked_sub(depth + 1) {
            *link = &raw const pass;
            forward(index);
            *link = pass.earlier;
        }
    }
}
