//! Moves a worker from an OS thread that is stuck to a spare one (rule 4).

use gt_sched::Stop;

use crate::sched::carrier::{Order, WorkerId};
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::sched::woken::Delay;
use crate::thread::waiting::WaitKind;

#[derive(PartialEq, Eq)]
pub(crate) enum HandOff {
    /// It is done, or the thread has stopped by itself.
    Settled,
    NoSpare,
}

/// Hands `worker` off if it is still in `turn`. Only the monitor calls this.
pub(crate) fn hand_off(shared: &Shared, worker: WorkerId, turn: u64) -> HandOff {
    let mut queue = Locked::promptly(shared, worker);
    let own = queue.worker();
    let (Some(record), Some(holder), true) = (own.running, own.holder, own.turn == turn) else {
        return HandOff::Settled;
    };
    let spare = shared.spares.lock().pop();
    if let Some(spare) = &spare {
        // The thread comes back at its next gt call, or when it has used some CPU time.
        record.state.hand_off();
        // SAFETY: the caller is the monitor, and the carrier still holds the worker.
        unsafe { holder.os() }.start_self_interrupts();
        queue.read_clock();
        queue.end_turn_because(record, Stop::Blocked, WaitKind::Kernel);
        queue.worker().holder = Some(spare.carrier());
        queue.counters.hand_offs += 1;
        queue.note_delay(record, Delay::HandOff);
    }
    drop(queue);
    let outcome = spare.map_or(HandOff::NoSpare, |spare| {
        spare.order(Order::Serve(worker));
        HandOff::Settled
    });
    shared.keeper.unpark();
    outcome
}

/// What becomes of the thread whose wait calls for a rescue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waiter {
    /// It goes on waiting without a worker.
    Absent,
    /// It comes back to the queue, perhaps as a preempted thread itself.
    Requeued,
}

/// Has some threads that were preempted run first, since one may hold the lock for which a
/// worker waits.
pub(crate) fn rescue_preempted(shared: &Shared, waiter: Waiter) {
    for worker in shared.queue_owners() {
        let mut queue = Locked::promptly(shared, worker);
        // Waiters that stay on the list could rescue each other for ever. So a round must end, and
        // the policy must pick, before the next begins, or the holder might never run.
        if waiter == Waiter::Absent || queue.rescued_at != queue.turns() {
            queue.preempted.begin_round();
        }
    }
}
