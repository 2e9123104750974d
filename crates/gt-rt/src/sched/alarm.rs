//! When the monitor will next look, and how to make that sooner.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use gt_arch::{BLIND_SLEEP, Doorbell, RawQueue};
use gt_sched::Nanos;

use crate::base::sync::Parker;

/// The monitor announces a time, then looks at the queues under their locks. Whoever
/// changes those afterwards sees the time, and rings if it is too late.
pub(crate) struct Alarm {
    /// Zero while a look is certain to come.
    next_look: AtomicU64,
    bell: Bell,
}

enum Bell {
    Doorbell(Doorbell),
    /// For a process that has no descriptors left.
    Parker(Parker),
}

impl Alarm {
    pub(crate) fn new() -> Alarm {
        let bell = Doorbell::new().map_or_else(|_| Bell::Parker(Parker::default()), Bell::Doorbell);
        Alarm { next_look: AtomicU64::new(0), bell }
    }

    #[inline(always)]
    pub(crate) fn is_later_than(&self, time: Nanos) -> bool {
        self.next_look.load(Relaxed) > time.get()
    }

    pub(crate) fn ring(&self) {
        if self.next_look.swap(0, SeqCst) != 0 {
            match &self.bell {
                Bell::Doorbell(doorbell) => doorbell.ring(),
                Bell::Parker(parker) => parker.unpark(),
            }
        }
    }

    pub(crate) fn announce(&self, time: Nanos) {
        self.next_look.store(time.get(), SeqCst);
    }

    /// Announces `time`, if that is sooner.
    pub(crate) fn bring_forward(&self, time: Nanos) {
        self.next_look.fetch_min(time.get(), SeqCst);
    }

    /// Sleeps from `now` to `until`, which is no later than was announced. It also wakes for any
    /// of `also`, and leaves there those that may be readable.
    pub(crate) fn sleep(&self, now: Nanos, until: Nanos, also: &mut [Option<RawQueue>]) {
        self.bring_forward(until);
        let timeout = (until != Nanos::MAX).then(|| Duration::from(until - now));
        match &self.bell {
            Bell::Doorbell(doorbell) => doorbell.wait(timeout, also),
            Bell::Parker(parker) => {
                parker.park(
                    timeout.into_iter().chain(also.iter().flatten().map(|_| BLIND_SLEEP)).min(),
                );
            }
        }
        self.next_look.store(0, SeqCst);
    }
}
