//! gt shares `SIGURG` with the program.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use crate::fixtures::{Handler, await_preemptions, displace_sigurg, displaced_handler};
use crate::support::{green_test, in_child, is_green, restless};

/// Signals that `raise` sent.
static RAISED: AtomicUsize = AtomicUsize::new(0);
static OTHERS: AtomicUsize = AtomicUsize::new(0);
static DISPLACED: AtomicUsize = AtomicUsize::new(0);

extern "C" fn count(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid description.
    let counter = if unsafe { (*info).si_code } == libc::SI_TKILL { &RAISED } else { &OTHERS };
    counter.fetch_add(1, Relaxed);
}

extern "C" fn count_and_chain(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    count(signal, info, frame);
    if let Some(next) = displaced_handler(&DISPLACED) {
        next(signal, info, frame);
    }
}

fn install(handler: Handler) {
    displace_sigurg(handler, &DISPLACED);
}

fn check_sharing(runtime: &gt::Runtime) {
    await_preemptions(runtime);
    // SAFETY: a handler for it is installed.
    assert_eq!(unsafe { libc::raise(libc::SIGURG) }, 0);
    assert_eq!(RAISED.load(Relaxed), 1);
    await_preemptions(runtime);
}

#[green_test]
fn an_earlier_handler_gets_its_own_signals_and_none_of_gts() {
    in_child(&[], || {
        install(count);
        check_sharing(&restless(1));
        assert_eq!(OTHERS.load(Relaxed), 0);
    })
    .assert_success();
}

#[green_test]
fn a_later_handler_that_does_not_chain_cannot_end_preemption() {
    in_child(&[], || {
        let runtime = restless(1);
        install(count);
        check_sharing(&runtime);
    })
    .assert_success();
}

#[green_test]
fn a_later_handler_that_chains_runs_once_for_each_signal() {
    in_child(&[], || {
        let runtime = restless(1);
        install(count_and_chain);
        check_sharing(&runtime);
        // A new runtime puts gt's handler first again, so that each now chains to the other.
        RAISED.store(0, Relaxed);
        check_sharing(&restless(1));
    })
    .assert_success();
}

fn block_every_signal() {
    // SAFETY: the set is filled in before it is read.
    unsafe {
        let mut all = mem::zeroed();
        libc::sigfillset(&raw mut all);
        assert_eq!(libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, ptr::null_mut()), 0);
    }
}

#[green_test]
fn an_inherited_mask_does_not_turn_preemption_off() {
    in_child(&[], || {
        block_every_signal();
        await_preemptions(&restless(1));
    })
    .assert_success();
}

#[green_test]
fn a_mask_that_a_gt_thread_leaves_behind_does_not_turn_preemption_off() {
    in_child(&[], || {
        let runtime = restless(1);
        runtime.run(block_every_signal);
        await_preemptions(&runtime);
    })
    .assert_success();
}

/// A limit: the kernel does not know a green thread, so calls that name it fail.
#[test]
fn a_thread_can_signal_itself_but_others_get_an_error() {
    static CAUGHT: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn catch(_: c_int) {
        // SAFETY: it only reads the thread pointer.
        CAUGHT.store(unsafe { libc::pthread_self() } as usize, Relaxed);
    }
    // SAFETY: the handler touches only an atomic, and the thread that is named is alive.
    in_child(&[], || unsafe {
        libc::signal(libc::SIGUSR1, catch as *const () as usize);
        let refusal = if is_green() { libc::ESRCH } else { 0 };
        restless(1).run(|| {
            let me = libc::pthread_self();
            assert_eq!(libc::pthread_kill(me, libc::SIGUSR1), 0);
            assert_eq!(CAUGHT.load(Relaxed), me as usize);
            let value = libc::sigval { sival_ptr: ptr::null_mut() };
            assert_eq!(libc::pthread_sigqueue(me, libc::SIGUSR1, value), refusal);
            let mut cpus: libc::cpu_set_t = mem::zeroed();
            assert_eq!(
                libc::pthread_getaffinity_np(me, size_of_val(&cpus), &raw mut cpus),
                refusal
            );
            assert_eq!(gt::spawn(move || libc::pthread_kill(me, 0)).join().unwrap(), refusal);
        });
    })
    .assert_success();
}
