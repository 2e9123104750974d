//! The monitor: ends slices, notices stuck workers, and stands in for busy ones at timers and sockets.
//!
//! It never allocates, prints or takes a lock that a preempted thread could hold (rule 2), and it
//! sleeps for as long as nothing runs and no timer is due (rule 5).

use gt_arch::{Activity, Carrier, Probe};
use gt_sched::{Nanos, Ready};

use super::hand_off::{HandOff, Waiter, rescue_preempted};
use super::polling::Polling;
use super::search;
use super::stuck::Stuck;
use super::watch::{Need, Verdict, Watch};
use crate::sched::carrier::WorkerId;
use crate::sched::event;
use crate::sched::idle::Sleep;
use crate::sched::locked::Locked;
use crate::sched::queue::{Overtime, WakeUps};
use crate::sched::shared::{Phase, Shared};
use crate::sched::timing::{
    AFTER_HAND_OFF, AFTER_SIGNAL, JUST_BEGUN, NO_SPARE_FOR_FUTEX, OVERTIME, RESCUE_SLICE,
    REST_FOR_EACH_WORKER, SOON,
};
use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;
use crate::wait::intercept::Duties;

/// The workers that one look asks the kernel about although they could wait.
const MOST_EARLY_PROBES: usize = 8;

/// What one look at every worker found.
#[derive(Default)]
struct Look {
    now: Nanos,
    next: Nanos,
    /// Some worker is running a thread, or has run one since the last look.
    is_active: bool,
    ready: usize,
    /// Some worker has been on one thread for a while, and will not poll soon.
    is_occupied: bool,
    has_overtime: bool,
    /// It has asked a thread that is on a CPU to give way.
    is_preempting: bool,
    /// The workers that are running a thread.
    busy: usize,
    /// The workers whose queues it locked.
    visits: u64,
    early_probes: usize,
    first_unprobed: Option<WorkerId>,
    shortest: Option<(usize, WorkerId)>,
    longest: Option<(usize, WorkerId)>,
}

impl Look {
    fn again_at(&mut self, time: Nanos) {
        self.next = self.next.min(time);
    }

    /// When a monitor that has no CPU to itself looks again, given that this look ends at `end`. If it
    /// woke before the worker on its CPU had caught up with it, Linux would leave it waiting for
    /// the kernel's next tick, which is milliseconds away, and every timer would wait too.
    fn next_on_shared_cpu(&self, end: Nanos) -> Nanos {
        self.next.max((end + (end - self.now) * 2).min(self.now + AFTER_SIGNAL))
    }
}

/// What the monitor keeps about one worker.
#[derive(Default)]
struct Notes {
    watch: Watch,
    probe: Probe,
    /// The sleep in which it last found the worker with nothing to watch.
    sleep: Option<Sleep>,
}

pub(crate) struct Monitor<'a> {
    shared: &'a Shared,
    duties: Duties<'a>,
    workers: Vec<Notes>,
    /// The time between looks. It drops after a hand-off, since one block is often followed by more.
    pace: Nanos,
    /// Until then, and for the same reason, a blocked worker gets no time to come back by itself.
    hasty_until: Nanos,
    sockets: Polling<'a>,
    balanced_at: Nanos,
    /// Where a look starts, so that workers take turns at a scarce spare, and at being probed.
    first_to_look_at: usize,
}

impl<'a> Monitor<'a> {
    /// Makes every allocation that the monitor needs. Call it on the monitor's thread.
    pub(crate) fn new(shared: &'a Shared) -> Monitor<'a> {
        gt_arch::favour_latency();
        Monitor {
            shared,
            duties: Duties::new(shared),
            workers: shared.workers().map(|_| Notes::default()).collect(),
            pace: shared.tick,
            hasty_until: Nanos::ZERO,
            sockets: Polling::new(shared),
            balanced_at: Nanos::ZERO,
            first_to_look_at: 0,
        }
    }

    pub(crate) fn run(mut self) {
        let shared = self.shared;
        let mut was_active = false;
        let mut reading = shared.clock.first_reading();
        loop {
            self.sockets.poll();
            let now = Nanos::new(shared.clock.keep_up(&mut reading));
            let horizon = if was_active { now + self.pace } else { Nanos::MAX };
            shared.alarm.announce(horizon);
            if shared.has_reached(Phase::Unwatched) {
                return;
            }
            let duty = self.duties.attend(now);
            let mut look = self.look(now, horizon.min(duty));
            let slowest = if look.has_overtime { OVERTIME.min(shared.tick) } else { shared.tick };
            self.pace = self.pace.min(slowest);
            if look.is_active {
                look.again_at(now + self.pace);
                self.balance(&look);
            }
            // A turn that was seen in progress may have ended since, with nothing to show for it.
            if (look.is_active || was_active) && event::is_tracing() {
                shared.wake_tracer();
            }
            was_active = look.is_active;
            self.pace = (self.pace * 2).min(slowest);
            let is_switching = look.is_active && !look.is_occupied;
            look.again_at(self.sockets.plan(now, look.ready, is_switching));
            let end = shared.now().max(now);
            if look.is_preempting && look.busy >= shared.config.cpus {
                look.next = look.next_on_shared_cpu(end);
            }
            shared.alarm.sleep(end, look.next, self.sockets.listened());
        }
    }

    fn look(&mut self, now: Nanos, horizon: Nanos) -> Look {
        let mut look = Look { now, next: horizon, ..Look::default() };
        let (first, count) = (self.first_to_look_at, self.shared.config.workers);
        (first..first + count).for_each(|index| self.look_at(WorkerId(index % count), &mut look));
        if let Some(worker) = look.first_unprobed.filter(|_| self.first_to_look_at == first) {
            self.first_to_look_at = worker.0;
        }
        look.next = look.next.max(horizon.min(now + REST_FOR_EACH_WORKER * look.visits));
        look
    }

    fn look_at(&mut self, worker: WorkerId, look: &mut Look) {
        let (shared, now, notes) = (self.shared, look.now, &mut self.workers[worker.0]);
        let sleep = shared.idle.sleep_of(worker);
        if sleep.is_some() && sleep == notes.sleep {
            return;
        }
        let mut queue = Locked::promptly(shared, worker);
        look.visits += 1;
        look.again_at(queue.watch_timers(now));
        notes.sleep = sleep.filter(|_| queue.timers.is_worker_waiting);
        let Notes { watch, probe, .. } = notes;
        let ready = queue.ready.len();
        look.ready += ready;
        look.has_overtime |= std::mem::take(&mut queue.has_given_overtime);
        let own = queue.worker();
        if own.turn != watch.turn {
            *watch = Watch::new(own.turn, own.started);
            look.is_active = true;
        }
        let (Some(running), Some(holder)) = (own.running, own.holder) else { return };
        look.is_active = true;
        look.busy += 1;
        look.shortest = look.shortest.filter(|(len, _)| *len <= ready).or(Some((ready, worker)));
        look.longest = look.longest.filter(|(len, _)| *len >= ready).or(Some((ready, worker)));
        let is_outranked = queue.ready.preempts(running.task(), Ready::Displaced);
        end_turn_if_due(&mut queue, running, is_outranked, look);
        let is_expired = now >= queue.slice_end(running);
        let own = queue.worker();
        let is_asked = running.state.must_give_way();
        let is_young = now - own.started < SOON;
        if watch.is_blocked() && own.overtime != Overtime::PastSlice {
            own.overtime = Overtime::InKernel;
        }
        // What its timers call for is done below. In a shared queue it may concern another worker.
        if queue.workers.len() == 1 {
            queue.wake_ups.remove(WakeUps::MONITOR);
        }
        let lock_waiter = queue.lock_waiter.take();
        drop(queue);
        // SAFETY: this is the monitor, and the carrier holds the worker until it hands it off.
        let carrier = unsafe { holder.os() };
        // That is how std's channels, crossbeam and spin locks wait for a thread in mid-step.
        if carrier.was_yielding() {
            rescue_preempted(shared, Waiter::Requeued);
        }
        if lock_waiter.is_some_and(|w| w.state.is_parked() && w.wait_kind.load() == WaitKind::Futex)
        {
            rescue_preempted(shared, Waiter::Absent);
            look.again_at(now + RESCUE_SLICE);
        }
        look.is_occupied |= !is_young || is_asked;
        if is_young && !is_asked {
            return;
        }

        let need = match (is_asked, ready) {
            (true, _) if is_expired && !is_outranked && !shared.is_strict => Need::Turn,
            (true, _) => Need::Urgent,
            (false, 0) => Need::Nobody,
            (false, _) if now < self.hasty_until => Need::Hasty,
            (false, _) => Need::Someone,
        };
        // Each question costs system calls, and most looks are for the sake of another worker.
        if let Some(time) = watch.can_wait(need, now, self.pace) {
            if look.early_probes == MOST_EARLY_PROBES {
                look.first_unprobed.get_or_insert(worker);
                return look.again_at(time);
            }
            look.early_probes += 1;
        }
        let activity = carrier.activity(probe);
        if let Activity::Blocked | Activity::Asleep = activity {
            shared.idle.note_block(now);
        }
        if is_asked && activity == Activity::Running {
            // Its successor then has no need to ring for a timer, just as the monitor falls asleep.
            shared.alarm.bring_forward(now + AFTER_SIGNAL);
            look.again_at(now + AFTER_SIGNAL);
            look.is_preempting = true;
        }
        match watch.judge(carrier, running, activity, need, now) {
            Verdict::LookAgain(time) => look.again_at(time),
            Verdict::Stuck => self.free_worker(worker, carrier, activity, look),
        }
    }

    fn free_worker(
        &mut self,
        worker: WorkerId,
        carrier: &Carrier,
        activity: Activity,
        look: &mut Look,
    ) {
        let watch = &self.workers[worker.0].watch;
        let lasted = watch.stuck_for(look.now);
        let other_worker = search::others(self.shared, worker)
            .find(|other| self.workers[other.0].watch.activity != Some(Activity::Blocked));
        let stuck = Stuck { worker, turn: watch.turn, carrier, activity, lasted, other_worker };
        if stuck.free_worker(self.shared) == HandOff::Settled {
            self.pace = SOON.min(self.shared.tick);
            self.first_to_look_at = worker.0 + 1;
            self.hasty_until = look.now + AFTER_HAND_OFF;
            look.again_at(look.now + self.pace);
        } else {
            look.again_at(look.now + (lasted / 2).clamp(SOON, NO_SPARE_FOR_FUTEX));
        }
    }

    /// Stealing keeps every worker busy, but would leave ten spinning threads on one and a single
    /// one on another. So once a tick, one thread moves from the longest queue to the shortest.
    fn balance(&mut self, look: &Look) {
        if let (Some((fewest, to)), Some((most, from))) = (look.shortest, look.longest)
            && most >= fewest + 2
            && self.shared.queues.len() > 1
            && look.is_occupied
            && look.now >= self.balanced_at + self.shared.tick
        {
            self.balanced_at = look.now;
            if let Some(mut queue) = search::transfer(Locked::promptly(self.shared, from), 1, to) {
                queue.offer(Ready::Stolen, None);
            }
        }
    }
}

/// Asks the running thread to give way to a more urgent one, to a rescue, or at the end of its slice.
fn end_turn_if_due(
    queue: &mut Locked<'_>,
    running: &'static Record,
    is_outranked: bool,
    look: &mut Look,
) {
    let (now, tick) = (look.now, queue.shared.tick);
    let (age, slice_end) = (now - queue.worker().started, queue.slice_end(running));
    let has_overtime = queue.worker().overtime.is_after_wake();
    if is_outranked && age >= if has_overtime { JUST_BEGUN } else { tick } {
        queue.displace(running);
    } else if is_outranked && has_overtime {
        look.again_at(now + OVERTIME);
    }
    if queue.leavers.rescue_from(running) {
        running.state.ask_to_give_way();
        look.again_at(now + RESCUE_SLICE);
    }
    queue.preempted.rescue_starving(running, now, tick);
    // A rescue must not wait for the end of a long slice.
    if queue.preempted.has_round() && age >= RESCUE_SLICE {
        running.state.ask_to_give_way();
    }
    if now < slice_end {
        look.again_at(slice_end);
    } else if queue.ready.is_empty() {
        queue.worker().overtime = Overtime::PastSlice;
    } else {
        running.state.ask_to_give_way();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_shared_cpu_is_left_for_longer_than_the_look_took_but_not_for_long() {
        let micros = |count: u64| Nanos::new(count * 1000);
        let next = |(end, planned)| {
            let look = Look { now: micros(1000), next: micros(planned), ..Look::default() };
            look.next_on_shared_cpu(micros(end))
        };
        let cases = [(1010, 1050), (1040, 1050), (1150, 1050), (1040, 5000)];
        assert_eq!(cases.map(next), [1050, 1120, 1200, 5000].map(micros));
    }
}
