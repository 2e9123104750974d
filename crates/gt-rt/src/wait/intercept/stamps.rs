//! Counts the changes to descriptors' modes and timeouts that gt sees.
//!
//! Numbers share counters, and a duplicate's change counts for every descriptor that has ever been
//! duplicated. Both only make gt ask the kernel more often.

use std::os::fd::RawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

const COUNTERS: usize = 1 << 14;

static CHANGES: [AtomicU32; COUNTERS] = [const { AtomicU32::new(0) }; COUNTERS];
static IS_DUPLICATED: [AtomicBool; COUNTERS] = [const { AtomicBool::new(false) }; COUNTERS];
static CHANGES_TO_DUPLICATES: AtomicU32 = AtomicU32::new(0);

/// It differs after each change that gt has seen.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    /// Counts those made through this number.
    pub(super) own: u32,
    /// Also counts those that may have been made through a duplicate.
    pub(super) any: u32,
}

#[inline]
fn index(fd: RawFd) -> usize {
    fd as usize % COUNTERS
}

impl Stamp {
    #[inline]
    pub(super) fn of(fd: RawFd) -> Stamp {
        let is_duplicated = IS_DUPLICATED[index(fd)].load(Relaxed);
        let shared = if is_duplicated { CHANGES_TO_DUPLICATES.load(Relaxed) } else { 0 };
        let own = CHANGES[index(fd)].load(Relaxed);
        Stamp { own, any: own.wrapping_add(shared) }
    }
}

/// Call it after the descriptor's blocking mode or one of its timeouts has been set.
pub fn note_mode_change(fd: RawFd) {
    CHANGES[index(fd)].fetch_add(1, Relaxed);
    if IS_DUPLICATED[index(fd)].load(Relaxed) {
        CHANGES_TO_DUPLICATES.fetch_add(1, Relaxed);
    }
}

/// Call it after one descriptor has been made a duplicate of the other.
#[inline]
pub fn note_duplicate(fds: [RawFd; 2]) {
    fds.into_iter().for_each(|fd| IS_DUPLICATED[index(fd)].store(true, Relaxed));
}
