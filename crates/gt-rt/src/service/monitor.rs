//! The monitor: fires busy workers' timers, ends slices, notices stuck workers, and polls when no worker does.
//!
//! It never allocates, prints or takes a lock that a preempted thread could hold (rule 2), and it
//! sleeps for as long as nothing runs and no timer is due (rule 5).

use std::sync::atomic::Ordering::Relaxed;

use gt_arch::{Activity, Host, Probe};
use gt_sched::{Nanos, Ready};

use super::backstop::{Backstop, Plan};
use super::hand_off::{HandOff, Waiter, rescue_suspects};
use super::relief::{DESPERATE, Stall};
use super::search;
use super::watch::{Need, SOON, Verdict, Watch, micros};
use crate::sched::carrier::WorkerId;
use crate::sched::event;
use crate::sched::idle::Sleep;
use crate::sched::locked::Locked;
use crate::sched::queue::Remark;
use crate::sched::rescue::RESCUE_SLICE;
use crate::sched::shared::{Phase, Shared};
use crate::sched::wake::{JUST_BEGUN, REPRIEVE};
use crate::thread::waiting::WaitKind;
use crate::wait::intercept::Duties;

const BRISK: Nanos = micros(5_000);
/// The workers with no thread waiting that one look asks the kernel about.
const MOST_IDLE_PROBES: usize = 8;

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
    has_reprieves: bool,
    idle_probes: usize,
    first_unprobed: Option<WorkerId>,
    shortest: Option<(usize, WorkerId)>,
    longest: Option<(usize, WorkerId)>,
}

impl Look {
    fn again_at(&mut self, time: Nanos) {
        self.next = self.next.min(time);
    }
}

pub(crate) struct Monitor<'a> {
    shared: &'a Shared,
    duties: Duties<'a>,
    watches: Vec<(Watch, Probe)>,
    /// For each worker, the sleep in which the monitor last found it with nothing to watch.
    sleeps: Vec<Option<Sleep>>,
    /// The time between looks. It drops after a hand-off, since one block is often followed by more.
    pace: Nanos,
    /// Until then, and for the same reason, a blocked worker gets no time to come back by itself.
    brisk_until: Nanos,
    sockets: Backstop,
    balanced_at: Nanos,
    /// Where a look starts, so that workers take turns at a scarce spare, and at being probed.
    first_to_look_at: usize,
}

impl<'a> Monitor<'a> {
    /// Makes every allocation that the monitor needs. Call it on the monitor's thread.
    pub(crate) fn new(shared: &'a Shared) -> Monitor<'a> {
        gt_arch::favour_latency();
        let watches = shared.workers().map(|_| Default::default()).collect();
        let (brisk_until, sockets, balanced_at, first_to_look_at) = Default::default();
        let duties = Duties::new(shared);
        Monitor {
            shared,
            duties,
            watches,
            sleeps: vec![None; shared.config.workers],
            pace: shared.tick,
            brisk_until,
            sockets,
            balanced_at,
            first_to_look_at,
        }
    }

    pub(crate) fn run(mut self) {
        let shared = self.shared;
        let (mut was_active, mut has_events) = (false, false);
        let mut reading = shared.clock.first_reading();
        loop {
            self.sockets.poll(shared, has_events);
            let now = Nanos::new(shared.clock.keep_up(&mut reading));
            let horizon = if was_active { now + self.pace } else { Nanos::MAX };
            shared.alarm.announce(horizon);
            if shared.has_reached(Phase::Unwatched) {
                return;
            }
            let duty = self.duties.attend(now);
            let mut look = self.look(now, horizon.min(duty));
            if look.has_reprieves {
                self.pace = self.pace.min(REPRIEVE);
            }
            if look.is_active {
                look.again_at(now + self.pace);
                self.balance(&look);
            }
            // A turn that was seen in progress may have ended since, with nothing to show for it.
            if (look.is_active || was_active) && event::is_tracing() {
                shared.wake_tracer();
            }
            was_active = look.is_active;
            self.pace = (self.pace * 2).min(shared.tick).min(if look.has_reprieves {
                REPRIEVE
            } else {
                Nanos::MAX
            });
            let is_brisk = look.is_active && !look.is_occupied;
            let sockets = match self.sockets.plan(shared, now, look.ready, is_brisk) {
                Plan::Listen => shared.poller.fd(),
                Plan::NotBefore(time) => {
                    look.again_at(time);
                    None
                }
            };
            has_events = shared.alarm.sleep(shared.now().max(now), look.next, sockets);
        }
    }

    fn look(&mut self, now: Nanos, horizon: Nanos) -> Look {
        let mut look = Look { now, next: horizon, ..Look::default() };
        let (first, count) = (self.first_to_look_at, self.shared.config.workers);
        (first..first + count).for_each(|index| self.look_at(WorkerId(index % count), &mut look));
        if let Some(worker) = look.first_unprobed.filter(|_| self.first_to_look_at == first) {
            self.first_to_look_at = worker.0;
        }
        look
    }

    fn look_at(&mut self, worker: WorkerId, look: &mut Look) {
        let (shared, now) = (self.shared, look.now);
        let sleep = shared.idle.sleep_of(worker);
        if sleep.is_some() && sleep == self.sleeps[worker.0] {
            return;
        }
        let mut queue = Locked::new(shared, worker);
        look.again_at(queue.watch_timers(now));
        self.sleeps[worker.0] = sleep.filter(|_| queue.timers.is_worker_waiting);
        let (watch, probe) = &mut self.watches[worker.0];
        let ready = queue.ready.len();
        look.ready += ready;
        look.has_reprieves |= std::mem::take(&mut queue.has_reprieved);
        let running = queue.seat().running;
        let is_outranked =
            running.is_some_and(|r| queue.ready.preempts(r.task(), Ready::Displaced));
        let seat = queue.seat();
        if seat.turn != watch.turn {
            *watch = Watch::new(seat.turn);
            look.is_active = true;
        }
        let (Some(running), Some(holder)) = (running, seat.holder) else { return };
        look.is_active = true;
        look.shortest = look.shortest.filter(|(len, _)| *len <= ready).or(Some((ready, worker)));
        look.longest = look.longest.filter(|(len, _)| *len >= ready).or(Some((ready, worker)));
        let is_reprieved = seat.remark == Remark::Reprieved;
        let allowed = if is_reprieved { JUST_BEGUN } else { shared.tick };
        if is_outranked && now - seat.started >= allowed {
            queue.displace(running);
        } else if is_outranked && is_reprieved {
            look.again_at(now + REPRIEVE);
        }
        queue.suspects.rescue_starving(running, now, shared.tick);
        // A rescue must not wait for the end of a long slice.
        if queue.suspects.has_round() && now - queue.seat().started >= RESCUE_SLICE {
            running.preempt.store(true, Relaxed);
        }
        let seat = queue.seat();
        if now < seat.slice_end {
            look.again_at(seat.slice_end);
        } else if ready > 0 {
            running.preempt.store(true, Relaxed);
        } else {
            seat.remark = Remark::Overdue;
        }
        let is_expired = now >= seat.slice_end;
        let is_asked = running.preempt.load(Relaxed);
        let is_young = now - seat.started < SOON;
        if watch.is_blocked() && seat.remark != Remark::Overdue {
            seat.remark = Remark::Stalled;
        }
        let lock_waiter = queue.lock_waiter.take();
        drop(queue);
        // SAFETY: this is the monitor, and the carrier holds the worker until it hands it off.
        let host = unsafe { holder.host() };
        // That is how std's channels, crossbeam and spin locks wait for a thread in mid-step.
        if host.was_yielding() {
            rescue_suspects(shared, Waiter::Requeued);
        }
        if lock_waiter.is_some_and(|w| w.park.is_parked() && w.wait_kind.load() == WaitKind::Futex)
        {
            rescue_suspects(shared, Waiter::Absent);
            look.again_at(now + RESCUE_SLICE);
        }
        look.is_occupied |= !is_young || is_asked;
        if is_young && !is_asked {
            return;
        }

        // Each question costs system calls, and with nobody waiting the answer is not urgent.
        if ready == 0 && !is_asked && !watch.is_blocked() {
            if look.idle_probes == MOST_IDLE_PROBES {
                look.first_unprobed.get_or_insert(worker);
                return;
            }
            look.idle_probes += 1;
        }
        let activity = host.activity(probe);
        let need = match (is_asked, ready) {
            (true, _) if is_expired && !is_outranked && !shared.is_strict => Need::Turn,
            (true, _) => Need::Urgent,
            (false, 0) => Need::Nobody,
            (false, _) if now < self.brisk_until => Need::Urgent,
            (false, _) => Need::Someone,
        };
        match watch.judge(host, running, activity, need, now) {
            Verdict::LookAgain(time) => look.again_at(time),
            Verdict::Stuck => self.relieve(worker, host, activity, look),
        }
    }

    fn relieve(&mut self, worker: WorkerId, host: &Host, activity: Activity, look: &mut Look) {
        let watch = &self.watches[worker.0].0;
        let lasted = watch.stuck_for(look.now);
        let heir = search::others(self.shared, worker)
            .find(|other| self.watches[other.0].0.activity != Some(Activity::Blocked));
        let stall = Stall { worker, turn: watch.turn, host, activity, lasted, heir };
        if stall.relieve(self.shared) == HandOff::Settled {
            self.pace = SOON.min(self.shared.tick);
            self.first_to_look_at = worker.0 + 1;
            self.brisk_until = look.now + BRISK;
            look.again_at(look.now + self.pace);
        } else {
            look.again_at(look.now + (lasted / 2).clamp(SOON, DESPERATE));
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
            if let Some(mut queue) = search::transfer(Locked::new(self.shared, from), 1, to) {
                queue.offer(Ready::Stolen, None);
            }
        }
    }
}
