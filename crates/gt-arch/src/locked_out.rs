//! Which OS threads are waiting for one of gt's own spin locks.
//!
//! Such a thread sleeps if the holder has no CPU, but it is not stuck: the holder needs no worker
//! to go on. While its turn lasts, handing its worker off would only run other threads out of order.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::header::Activity;
use crate::kernel;

/// The kernel's ids, each in a place that depends on it, and negated for a [`Detour::Possible`]. One
/// that loses its place counts as blocked.
static WAITERS: [AtomicI32; 1024] = [const { AtomicI32::new(0) }; 1024];

fn place(tid: i32) -> &'static AtomicI32 {
    // Windows counts its ids in fours.
    &WAITERS[tid.unsigned_abs() as usize / if cfg!(windows) { 4 } else { 1 } % WAITERS.len()]
}

/// Whether another OS thread could get on with the waiter's work without the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detour {
    /// The waiter counts as [`LockedOut`](Activity::LockedOut).
    Possible,
    /// It counts as [`Delayed`](Activity::Delayed).
    Impossible,
}

/// While this lives, the OS thread that made it does not count as blocked.
#[must_use]
pub struct LockedOut {
    mark: i32,
}

impl LockedOut {
    /// The caller must not change OS threads until it drops this.
    pub fn begin(detour: Detour) -> LockedOut {
        let tid = kernel::own_tid();
        let mark = if detour == Detour::Possible { tid.wrapping_neg() } else { tid };
        place(mark).store(mark, SeqCst);
        LockedOut { mark }
    }
}

impl Drop for LockedOut {
    fn drop(&mut self) {
        let _ = place(self.mark).compare_exchange(self.mark, 0, Relaxed, Relaxed);
    }
}

/// What the OS thread counts as, if it is waiting for a spin lock.
pub(crate) fn activity(tid: i32) -> Option<Activity> {
    match place(tid).load(SeqCst) {
        0 => None,
        mark if mark == tid => Some(Activity::Delayed),
        mark => (mark == tid.wrapping_neg()).then_some(Activity::LockedOut),
    }
}
