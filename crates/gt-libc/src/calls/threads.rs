//! Adoption: the threads that std starts become gt threads.
//!
//! Other callers of `pthread_create` get OS threads. C code expects to signal, cancel, pin and
//! compare its threads by their `pthread_t`, and to end them with `pthread_exit`. None of that can
//! work for a green thread, which has no control block until it first runs.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use gt_arch::StandIn;
use gt_rt::{AtShutdown, Joinable, Options, intercept};
use libc::{pthread_attr_t, pthread_t};

use super::introduction;
use crate::outcome::quietly;
use crate::symbols::{Start, next, stub};

/// What the `pthread_t` of an adopted thread leads to. Its result is an address.
type Handle = StandIn<Joinable<usize>>;

/// The function in which std's threads start, once it is known.
static STDS_START: AtomicUsize = AtomicUsize::new(0);

thread_local!(static IS_ASKING: Cell<bool> = const { Cell::new(false) });

/// Finds out by having std start a thread, which `pthread_create` then refuses.
fn is_stds(start: Start) -> bool {
    if IS_ASKING.get() {
        STDS_START.store(start as usize, Relaxed);
    } else if STDS_START.load(Relaxed) == 0 {
        IS_ASKING.set(true);
        drop(std::thread::Builder::new().spawn(|| ()));
        IS_ASKING.set(false);
    }
    STDS_START.load(Relaxed) == start as usize
}

/// A program that defines either function itself would give a handle to glibc.
fn ends_its_threads() -> bool {
    let ours = [stub::pthread_join as *const (), stub::pthread_detach as *const ()];
    let linked = [libc::pthread_join as *const (), libc::pthread_detach as *const ()];
    std::hint::black_box(ours) == linked
}

pub(crate) unsafe fn pthread_create(
    thread: *mut pthread_t,
    settings: *const pthread_attr_t,
    start: Start,
    argument: *mut c_void,
) -> c_int {
    // SAFETY: libc's contract.
    if unsafe { introduction::keeps(settings, start) } {
        // SAFETY: libc's contract.
        unsafe { thread.write(argument.expose_provenance() as pthread_t) };
        return 0;
    }
    let is_adopted = intercept::adopts_threads()
        // SAFETY: it takes no arguments.
        && unsafe { stub::gt_is_starting_own() } <= 0
        && !settings.is_null()
        && ends_its_threads()
        && is_stds(start);
    if !is_adopted {
        // SAFETY: libc's contract.
        return unsafe { next::pthread_create(thread, settings, start, argument) };
    }
    if IS_ASKING.get() {
        return libc::EAGAIN;
    }
    let (mut stack_size, argument) = (0, argument.expose_provenance());
    let body = move || start(std::ptr::with_exposed_provenance_mut(argument)).expose_provenance();
    // SAFETY: libc's contract, and the body borrows nothing.
    quietly(|| unsafe {
        libc::pthread_attr_getstacksize(settings, &raw mut stack_size);
        let options = Options {
            stack_size: Some(stack_size),
            at_shutdown: AtShutdown::Leave,
            ..Options::default()
        };
        let Ok(joinable) = gt_rt::spawn_unchecked(None, Some(options), body) else {
            return libc::EAGAIN;
        };
        thread.write(Handle::make(joinable));
        0
    })
}

pub(crate) unsafe fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let Some(joinable) = Handle::get(thread) else { return next::pthread_join(thread, result) };
        if joinable.thread().id() == gt_rt::current().id() {
            return libc::EDEADLK;
        }
        let mut joinable = Handle::take(thread);
        joinable.wait_regardless();
        if let (Ok(value), Some(result)) = (joinable.into_result(), result.as_mut()) {
            *result = std::ptr::with_exposed_provenance_mut(value);
        }
        0
    }
}

pub(crate) unsafe fn pthread_detach(thread: pthread_t) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        if Handle::get(thread).is_none() {
            return next::pthread_detach(thread);
        }
        drop(Handle::take(thread));
        0
    }
}

/// The name that std gives a green thread is its own, and not its carrier's.
pub(crate) unsafe fn pthread_setname_np(thread: pthread_t, name: *const c_char) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let is_green = thread == libc::pthread_self()
            && (introduction::is_introducing() || intercept::name_adopted());
        if is_green { 0 } else { next::pthread_setname_np(thread, name) }
    }
}
