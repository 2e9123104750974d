//! The primitives that `model.rs` replaces when loom checks the runtime's blocking code.

use std::time::Duration;

pub use std::sync::atomic::AtomicU64;
pub(crate) use std::sync::atomic::{AtomicU8, fence};

pub(crate) use gt_arch::{Parker, at_thread_exit};

use super::spin::{Manner, SPINS};

/// Marks what the model leaves out.
#[inline(always)]
pub(crate) fn unmodelled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Waits a little longer on each call: spins, then yields, then sleeps. The lock's
/// holder cannot be preempted by gt, but it can be by the kernel.
pub(crate) fn back_off(_lock: &AtomicU8, attempt: u32, manner: Manner) {
    let spin = |times| (0..times).for_each(|_| std::hint::spin_loop());
    match (attempt, manner) {
        (0..SPINS, _) => spin(1 << attempt.min(3)),
        (SPINS..32, Manner::Pressing) => spin(48),
        (SPINS..32, Manner::Patient) | (32..40, Manner::Pressing) => std::thread::yield_now(),
        _ => std::thread::sleep(Duration::from_micros(u64::from(attempt).min(1000))),
    }
}

/// Keeps the loads that follow an atomic exchange from passing its store. On x86 the exchange does.
#[inline(always)]
pub(crate) fn fence_after_exchange() {
    use std::sync::atomic::Ordering::SeqCst;
    if cfg!(target_arch = "x86_64") {
        std::sync::atomic::compiler_fence(SeqCst)
    } else {
        fence(SeqCst)
    }
}
