//! Imitates a suspend to RAM, after which the cycle counter starts again from zero.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU64};

use super::assert_preempts;
use crate::support::system::os_thread_id;
use crate::support::*;

static LOST: AtomicU64 = AtomicU64::new(0);
/// The machine is suspended just after this OS thread has next read the counter.
static LAST_READER: AtomicI32 = AtomicI32::new(0);

fn set_trap(mode: c_int) {
    // SAFETY: it changes only whether this thread, and those that it starts, may read the counter.
    unsafe { libc::prctl(libc::PR_SET_TSC, mode as usize) };
}

fn true_count() -> u64 {
    set_trap(libc::PR_TSC_ENABLE);
    // SAFETY: the instruction is allowed for the moment.
    let count = unsafe { std::arch::x86_64::_rdtsc() };
    set_trap(libc::PR_TSC_SIGSEGV);
    count
}

/// Carries out a trapped `rdtsc` or `rdtscp`. The kernel's own clock loses nothing in a suspend.
unsafe extern "C" fn emulate(_: c_int, _: *mut libc::siginfo_t, frame: *mut c_void) {
    // SAFETY: the kernel passes a valid frame, which points at the instruction.
    unsafe {
        let registers = &mut (*frame.cast::<libc::ucontext_t>()).uc_mcontext.gregs;
        let at = registers[libc::REG_RIP as usize] as u64;
        let is_kernels = at.wrapping_sub(libc::getauxval(libc::AT_SYSINFO_EHDR)) < 16 << 10;
        // Read first: a later value could be ahead of the count. Cores may also disagree slightly.
        let lost = if is_kernels { 0 } else { LOST.load(SeqCst) };
        let count = true_count().saturating_sub(lost);
        registers[libc::REG_RAX as usize] = (count as u32).into();
        registers[libc::REG_RDX as usize] = (count >> 32) as i64;
        registers[libc::REG_RIP as usize] += if *(at as *const u8).add(1) == 0x31 { 2 } else { 3 };
        if !is_kernels && LAST_READER.compare_exchange(os_thread_id(), 0, SeqCst, SeqCst).is_ok() {
            LOST.store(true_count(), SeqCst);
            // The monitor is the first to go on.
            libc::usleep(50_000);
        }
    }
}

#[test]
fn preemption_goes_on_when_the_cycle_counter_starts_again() {
    in_child(&[], || {
        // SAFETY: zero is a valid `sigaction`, and the only faults are the trapped instructions.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = emulate as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigfillset(&raw mut action.sa_mask);
            libc::sigaction(libc::SIGSEGV, &raw const action, std::ptr::null_mut());
        }
        set_trap(libc::PR_TSC_SIGSEGV);
        let runtime = runtime(1);
        runtime.run(|| {
            LAST_READER.store(os_thread_id(), SeqCst);
            gt::yield_now();
        });
        for _ in 0..3 {
            assert_preempts(&runtime);
            LOST.store(true_count(), SeqCst);
        }
        assert_preempts(&crate::support::runtime(1));
        assert!(runtime.stats().turnaround.max() < FOREVER);
    })
    .assert_success();
}
