//! The guard below each stack.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::memory::is_unreadable;
use super::place::Place;
use super::valgrind;
use crate::fork::PerProcess;
use crate::kernel;

/// How many guards [`install_batch`] takes.
pub(super) const BATCH: usize = 16;
/// Mappings that guards made with `mprotect` must leave, so that running threads can still allocate.
const SPARE_MAPPINGS: usize = 2048;
/// Linux 6.13: a guard in the page tables, which does not split the mapping.
const MADV_GUARD_INSTALL: libc::c_int = 102;
/// Linux 6.15: stands for the caller's own pidfd.
const PIDFD_SELF: libc::c_long = -10000;

/// Whether guards are made with `mprotect`, at two mappings a stack.
static MPROTECT: LazyLock<AtomicBool> = LazyLock::new(|| {
    AtomicBool::new(std::env::var_os("GT_GUARD").is_some_and(|value| value == "mprotect"))
});
/// An emulator may accept the advice and ignore it, as qemu-user does before version 11.
static IS_ADVICE_PROVEN: AtomicBool = AtomicBool::new(false);
static IS_BATCH_REFUSED: AtomicBool = AtomicBool::new(false);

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

/// Whether [`install_batch`] is worth trying. Valgrind warns of its system call.
pub(super) fn can_batch() -> bool {
    IS_ADVICE_PROVEN.load(Relaxed)
        && !MPROTECT.load(Relaxed)
        && !IS_BATCH_REFUSED.load(Relaxed)
        && !valgrind::is_running()
        && !kernel::has_filter()
}

/// Installs up to [`BATCH`] guards in one system call. Returns whether it did.
///
/// The stacks' first pages could be filled in likewise, but that is no quicker than their faults: the
/// kernel then locks its list of pages for each stack.
///
/// # Safety
/// The caller owns the places, and [`can_batch`] holds.
pub(super) unsafe fn install_batch(places: impl Iterator<Item = Place>) -> bool {
    let mut vectors = [libc::iovec { iov_base: std::ptr::null_mut(), iov_len: 0 }; BATCH];
    let (mut count, mut bytes) = (0usize, 0);
    for guard in places.map(|place| place.guard()) {
        vectors[count] = libc::iovec { iov_base: guard.start as *mut _, iov_len: guard.len() };
        (count, bytes) = (count + 1, bytes + guard.len());
    }
    let (vectors, advice) = (vectors.as_ptr(), libc::c_long::from(MADV_GUARD_INSTALL));
    // SAFETY: the caller's promise, and the kernel only reads the vectors.
    let advised = unsafe {
        libc::syscall(libc::SYS_process_madvise, PIDFD_SELF, vectors, count, advice, 0usize, 0usize)
    };
    let is_done = usize::try_from(advised) == Ok(bytes);
    if !is_done {
        IS_BATCH_REFUSED.store(true, Relaxed);
    }
    is_done
}
