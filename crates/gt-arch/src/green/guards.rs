//! The guard below each stack.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::memory::is_unreadable;
use super::place::Place;
use crate::fork::PerProcess;

/// Mappings that guards made with `mprotect` must leave, so that running threads can still allocate.
const SPARE_MAPPINGS: usize = 2048;
/// Linux 6.13: a guard in the page tables, which does not split the mapping.
pub(super) const MADV_GUARD_INSTALL: libc::c_int = 102;

/// Whether guards are made with `mprotect`, at two mappings a stack.
static MPROTECT: LazyLock<AtomicBool> = LazyLock::new(|| {
    AtomicBool::new(std::env::var_os("GT_GUARD").is_some_and(|value| value == "mprotect"))
});
/// An emulator may accept the advice and ignore it, as qemu-user does before version 11.
static IS_ADVICE_PROVEN: AtomicBool = AtomicBool::new(false);

/// How many more guards `mprotect` may make, over all stack sizes.
struct Budget(Mutex<usize>);

impl Default for Budget {
    fn default() -> Budget {
        let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").ok();
        let limit: usize = limit.and_then(|text| text.trim().parse().ok()).unwrap_or(65_530);
        Budget(Mutex::new(limit.saturating_sub(SPARE_MAPPINGS) / 2))
    }
}

fn budget() -> MutexGuard<'static, usize> {
    static BUDGET: PerProcess<Budget> = PerProcess::new();
    BUDGET.get().0.lock().unwrap_or_else(PoisonError::into_inner)
}

/// # Safety
/// The caller owns the place.
pub(super) unsafe fn install(place: &Place) -> io::Result<()> {
    let guard = place.guard();
    let (start, len) = (guard.start as *mut libc::c_void, guard.len());
    if !MPROTECT.load(Relaxed) {
        // SAFETY: the caller's promise.
        if unsafe { libc::madvise(start, len, MADV_GUARD_INSTALL) } != 0 {
            let error = io::Error::last_os_error();
            if error.kind() == io::ErrorKind::OutOfMemory {
                return Err(error);
            }
        } else if IS_ADVICE_PROVEN.load(Relaxed) {
            return Ok(());
        } else if is_unreadable(guard.start) {
            IS_ADVICE_PROVEN.store(true, Relaxed);
            return Ok(());
        }
        MPROTECT.store(true, Relaxed);
    }
    let mut budget = budget();
    // SAFETY: the caller's promise.
    if *budget > 0 && unsafe { libc::mprotect(start, len, libc::PROT_NONE) } == 0 {
        *budget -= 1;
        return Ok(());
    }
    Err(io::Error::new(
        io::ErrorKind::OutOfMemory,
        "out of memory mappings: before Linux 6.13 each stack takes two; \
         raise the sysctl vm.max_map_count",
    ))
}

/// Call it when `count` guards have been mapped over.
pub(super) fn note_removed(count: usize) {
    if MPROTECT.load(Relaxed) {
        *budget() += count;
    }
}

/// Whether guards may be installed [in batches](super::batch).
pub(super) fn are_advised() -> bool {
    IS_ADVICE_PROVEN.load(Relaxed) && !MPROTECT.load(Relaxed)
}
