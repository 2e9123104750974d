//! What the monitor does about a stuck worker, with a spare OS thread or without (rules 4 and 9).

use std::sync::atomic::Ordering::Relaxed;

use gt_arch::{Activity, Backend, Carrier, Reach};
use gt_sched::{Nanos, Ready};

use super::hand_off::{HandOff, Waiter, hand_off, rescue_preempted};
use super::search;
use crate::sched::carrier::WorkerId;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::sched::timing::{NO_SPARE_COMING, NO_SPARE_FOR_FUTEX, NO_SPARE_WARNING};

/// One turn of a worker that does not end by itself.
pub(crate) struct Stuck<'a> {
    pub(crate) worker: WorkerId,
    pub(crate) turn: u64,
    pub(crate) carrier: &'a Carrier,
    pub(crate) activity: Activity,
    pub(crate) lasted: Nanos,
    /// The next worker with a queue of its own that runs, or could be made to.
    pub(crate) other_worker: Option<WorkerId>,
}

impl Stuck<'_> {
    /// Only the monitor calls this.
    pub(crate) fn free_worker(&self, shared: &Shared) -> HandOff {
        let is_green = shared.config.backend == Backend::Green;
        let is_spare_late = is_green && self.lasted >= NO_SPARE_COMING;
        let is_at_limit = shared.has_all_os_threads.load(Relaxed);
        let is_keeper_held_up = is_spare_late && !is_at_limit && shared.may_hold_any_lock();
        let may_interrupt = match self.activity {
            Activity::Futex => is_green && self.lasted >= NO_SPARE_FOR_FUTEX,
            // Some calls fail with `EINTR`, so this is not done merely for a limit on OS threads.
            Activity::Blocked => is_keeper_held_up,
            Activity::Asleep => {
                is_keeper_held_up || (is_spare_late && shared.suspended.load(Relaxed) > 0)
            }
            Activity::Running | Activity::Delayed | Activity::LockedOut | Activity::Allocating => {
                false
            }
        };
        // If the thread keeps its worker and then gets its lock, nobody may run out of turn.
        let may_want_lock = matches!(self.activity, Activity::Futex | Activity::Asleep);
        if may_want_lock && shared.spares.lock().len() > 0 {
            rescue_preempted(shared, Waiter::Absent);
        } else if may_interrupt {
            rescue_preempted(shared, Waiter::Requeued);
        }
        let outcome = hand_off(shared, self.worker, self.turn);
        if outcome == HandOff::NoSpare {
            if is_at_limit && self.lasted >= NO_SPARE_WARNING && self.has_waiters(shared) {
                shared.has_stalled.store(true, Relaxed);
            }
            if may_interrupt {
                self.interrupt(shared);
            }
            if is_spare_late && let Some(other_worker) = self.other_worker {
                self.pass_on(shared, other_worker);
            }
        }
        outcome
    }

    fn has_waiters(&self, shared: &Shared) -> bool {
        !Locked::promptly(shared, self.worker).ready.is_empty()
    }

    /// Every OS thread may be waiting for a thread in this queue. A system call can be interrupted
    /// and taken up again later, which frees this one.
    fn interrupt(&self, shared: &Shared) {
        let mut queue = Locked::promptly(shared, self.worker);
        if !queue.ready.is_empty()
            && queue.worker().turn == self.turn
            && let Some(running) = queue.worker().running
        {
            running.state.ask_to_give_way();
            drop(queue);
            self.carrier.interrupt(Reach::SystemCalls);
        }
    }

    /// Moves ready threads to another worker, as this one may be where no signal frees it. The other
    /// would not steal them while it has a thread of its own, even one that waits for them.
    fn pass_on(&self, shared: &Shared, to: WorkerId) {
        let from = Locked::promptly(shared, self.worker);
        if let Some(mut queue) = search::transfer(from, usize::MAX, to) {
            queue.offer(Ready::Stolen, None);
        }
    }
}
