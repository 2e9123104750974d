//! Readies several slots at once: one system call installs their guards, and another gets the pages
//! that each thread would otherwise fault in.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::place::Place;
use super::{guards, valgrind};
use crate::kernel;

/// The most slots in a batch.
pub(super) const LEN: usize = 16;
/// Linux 6.15: stands for the caller's own pidfd.
const PIDFD_SELF: libc::c_long = -10000;

static IS_REFUSED: AtomicBool = AtomicBool::new(false);

/// Whether [`prepare`] is worth trying. Valgrind warns of its system call.
pub(super) fn is_possible() -> bool {
    guards::are_advised()
        && !IS_REFUSED.load(Relaxed)
        && !valgrind::is_running()
        && !kernel::has_filter()
}

/// Returns whether the places now have their guards.
///
/// # Safety
/// The caller owns the places, and [`is_possible`] holds.
pub(super) unsafe fn prepare(places: impl Iterator<Item = Place> + Clone) -> bool {
    // SAFETY: the caller's promise. The second advice changes no value, so it may as well fail.
    unsafe {
        if !advise(places.clone().map(|place| place.guard()), guards::MADV_GUARD_INSTALL) {
            IS_REFUSED.store(true, Relaxed);
            return false;
        }
        advise(places.filter_map(|place| place.first_pages()), libc::MADV_POPULATE_WRITE);
    }
    true
}

/// Returns whether the kernel took the advice for every range.
///
/// # Safety
/// The caller owns the ranges.
unsafe fn advise(ranges: impl Iterator<Item = Range<usize>>, advice: libc::c_int) -> bool {
    let mut vectors = [libc::iovec { iov_base: std::ptr::null_mut(), iov_len: 0 }; LEN];
    let (mut count, mut bytes) = (0usize, 0);
    for range in ranges {
        vectors[count] = libc::iovec { iov_base: range.start as *mut _, iov_len: range.len() };
        (count, bytes) = (count + 1, bytes + range.len());
    }
    let (vectors, advice) = (vectors.as_ptr(), libc::c_long::from(advice));
    // SAFETY: the caller's promise, and the kernel only reads the vectors.
    let advised = unsafe {
        libc::syscall(libc::SYS_process_madvise, PIDFD_SELF, vectors, count, advice, 0usize, 0usize)
    };
    usize::try_from(advised) == Ok(bytes)
}
