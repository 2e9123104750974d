//! Which OS threads are waiting for one of gt's own spin locks.
//!
//! Such a thread sleeps if the holder has no CPU, but it is not stuck: the holder needs no worker
//! to go on. Handing its worker off would only run other threads out of order.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::kernel;

/// The kernel's ids, each in a place that depends on it. One that loses its place counts as blocked.
static WAITERS: [AtomicI32; 1024] = [const { AtomicI32::new(0) }; 1024];

fn place(tid: i32) -> &'static AtomicI32 {
    // Windows counts its ids in fours.
    &WAITERS[tid.cast_unsigned() as usize / if cfg!(windows) { 4 } else { 1 } % WAITERS.len()]
}

/// While this lives, the OS thread that made it counts as [`Delayed`](crate::Activity::Delayed).
#[must_use]
pub struct LockedOut {
    tid: i32,
}

impl LockedOut {
    /// The caller must not change OS threads until it drops this.
    pub fn begin() -> LockedOut {
        let tid = kernel::own_tid();
        place(tid).store(tid, SeqCst);
        LockedOut { tid }
    }
}

impl Drop for LockedOut {
    fn drop(&mut self) {
        let _ = place(self.tid).compare_exchange(self.tid, 0, Relaxed, Relaxed);
    }
}

pub(crate) fn is_locked_out(tid: i32) -> bool {
    tid != 0 && place(tid).load(SeqCst) == tid
}
