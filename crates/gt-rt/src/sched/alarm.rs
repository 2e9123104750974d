//! When the monitor will next look, and how to make that sooner.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use gt_arch::Doorbell;
use gt_sched::Nanos;

/// The monitor announces a time, then looks at the queues and timers under their locks. Whoever
/// changes those afterwards sees the time, and rings if it is too late.
pub(crate) struct Alarm {
    /// Zero while a look is certain to come.
    next_look: AtomicU64,
    doorbell: Doorbell,
}

impl Alarm {
    pub(crate) fn new() -> io::Result<Alarm> {
        Ok(Alarm { next_look: AtomicU64::new(0), doorbell: Doorbell::new()? })
    }

    #[inline(always)]
    pub(crate) fn is_later_than(&self, time: Nanos) -> bool {
        self.next_look.load(Relaxed) > time.get()
    }

    pub(crate) fn ring(&self) {
        if self.next_look.swap(0, SeqCst) != 0 {
            self.doorbell.ring();
        }
    }

    pub(crate) fn announce(&self, time: Nanos) {
        self.next_look.store(time.get(), SeqCst);
    }

    /// Sleeps from `now` to `until`, which is no later than was announced. Returns whether `also`
    /// became readable.
    pub(crate) fn sleep(&self, now: Nanos, until: Nanos, also: Option<RawFd>) -> bool {
        self.next_look.fetch_min(until.get(), SeqCst);
        let timeout = (until != Nanos::MAX).then(|| Duration::from(until - now));
        let readable = self.doorbell.wait(timeout, also);
        self.next_look.store(0, SeqCst);
        readable
    }
}
