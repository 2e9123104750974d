//! Every scheduling decision, but for the exceptions in `rescue.rs`. Each is made under a run
//! queue's lock.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::{Nanos, Ready, Stop};

use super::event::{self, Decision, Pick};
use super::fetch_ahead::LONG_QUEUE;
use super::locked::Locked;
use super::policy;
use super::queue::{Overtime, WakeUps, Worker};
use crate::thread::record::{Listed, Record};
use crate::thread::waiting::WaitKind;

impl Locked<'_> {
    /// Makes a thread ready. Call `offer` or `choose` next.
    #[inline(always)]
    pub(crate) fn push(&mut self, record: &'static Record, why: Ready) {
        let (priority, inherits) = effective(record);
        record.entry.set_urgency(priority, inherits);
        self.ready.push(record.task(), why);
        self.trace(record, Decision::Ready(why));
    }

    /// Sees to it that ready threads run: wakes a worker, or preempts a running thread. `caller`
    /// is the thread that holds the lock, if it runs on this worker or is this worker's carrier.
    #[inline(always)]
    pub(crate) fn offer(&mut self, why: Ready, caller: Option<&Record>) {
        if self.workers.len() > 1 {
            cold_path();
            return self.aside(|queue| queue.offer_to_all(why, caller));
        }
        let Some(running) = self.worker().running else {
            if caller.is_none() {
                self.wake_ups.add(WakeUps::OWNER);
            }
            return;
        };
        self.wake_thief();
        let overtime = self.worker().overtime;
        if overtime == Overtime::PastSlice || self.ready.preempts(running.task(), why) {
            self.request_preemption(running, caller);
        } else if overtime == Overtime::InKernel {
            self.wake_ups.add(WakeUps::MONITOR);
        }
    }

    /// For a queue that all workers share. Each pick is followed by another offer, so it is enough
    /// to start one worker moving: an idle one, or else the least urgent that should give way.
    #[inline(never)]
    fn offer_to_all(&mut self, why: Ready, caller: Option<&Record>) {
        if self.workers.iter().any(|worker| worker.running.is_none()) {
            return self.wake_thief();
        }
        let yielders = self.workers.iter().filter_map(|worker| {
            let running = worker.running.filter(|running| !running.state.must_give_way())?;
            let yields =
                worker.overtime == Overtime::PastSlice || self.ready.preempts(running.task(), why);
            yields.then_some(running)
        });
        let is_remote = |running: &Record| !caller.is_some_and(|caller| caller.is(running));
        if let Some(victim) = yielders.min_by_key(|running| (running.rank(), is_remote(running))) {
            self.request_preemption(victim, caller);
        }
        if self.workers.iter().any(|worker| worker.overtime == Overtime::InKernel) {
            self.wake_ups.add(WakeUps::MONITOR);
        }
    }

    /// The monitor has found `running` outranked. In a shared queue that makes only the least
    /// urgent thread give way, and none while another is about to.
    pub(crate) fn displace(&mut self, running: &Record) {
        let is_leaving = |worker: &Worker| {
            worker.overtime != Overtime::InKernel
                && worker.running.is_some_and(|r| r.state.must_give_way())
        };
        if self.workers.len() == 1 {
            running.state.ask_to_give_way();
        } else if !running.state.must_give_way() && !self.workers.iter().any(is_leaving) {
            self.offer_to_all(Ready::Displaced, None);
        }
    }

    #[inline(always)]
    pub(super) fn wake_thief(&mut self) {
        if self.shared.idle.is_wanted() {
            self.wake_ups.add(WakeUps::THIEF);
        }
    }

    /// The caller switches when it leaves its critical section; the monitor signals anyone else.
    #[inline(always)]
    pub(super) fn request_preemption(&mut self, running: &Record, caller: Option<&Record>) {
        let is_new = !running.state.must_give_way();
        running.state.ask_to_give_way();
        if is_new && !caller.is_some_and(|caller| caller.is(running)) {
            self.wake_ups.add(WakeUps::MONITOR);
        }
    }

    /// Ends the running thread's turn at the queue's time. If it is still ready, it is enqueued.
    #[inline(always)]
    pub(crate) fn end_turn(&mut self, record: &'static Record, why: Stop) {
        self.end_turn_because(record, why, record.wait_kind.load());
    }

    /// `end_turn`, with what the thread waits for if it blocks.
    #[inline(always)]
    pub(crate) fn end_turn_because(&mut self, record: &'static Record, why: Stop, wait: WaitKind) {
        let ran = self.ready.now() - self.worker().started;
        (self.worker().running, self.worker().last_thread) = (None, record.id());
        self.ready.stop(record.task(), ran, why);
        self.trace(record, Decision::Stopped(why, wait));
        // A demotion can put a mutex's holder below a thread that was already waiting.
        if record.urgency.get().level() != u8::MAX && self.ready.holds(record.task()) {
            cold_path();
            self.aside(|queue| queue.reprioritize(record));
        }
    }

    /// Why the running thread, which was asked to, gives way.
    pub(crate) fn note_preemption(&mut self, record: &'static Record) -> Stop {
        self.count_preemption(record);
        if self.has_expired(record) { Stop::Expired } else { Stop::Displaced }
    }

    /// Whether the slice of the running thread is over at the queue's time.
    #[inline(always)]
    pub(super) fn has_expired(&mut self, running: &'static Record) -> bool {
        let (now, quantum) = (self.ready.now(), self.shared.config.quantum);
        let worker = self.worker();
        if worker.slice_end.is_none() && now - worker.started < quantum {
            return false;
        }
        now >= self.aside(|queue| queue.slice_end(running))
    }

    /// When the slice of the worker's running thread ends.
    #[inline(never)]
    pub(crate) fn slice_end(&mut self, running: &'static Record) -> Nanos {
        let known = self.worker().slice_end;
        let end = known.unwrap_or_else(|| self.worker().started + self.ready.slice(running.task()));
        *self.worker().slice_end.insert(end)
    }

    #[inline(always)]
    pub(super) fn count_preemption(&mut self, record: &'static Record) {
        self.counters.preemptions += 1;
        self.list_preempted(record);
    }

    /// Picks the worker's next thread, and starts its turn at the queue's time.
    #[inline(always)]
    pub(crate) fn choose(&mut self) -> Option<&'static Record> {
        if self.has_rescues()
            && let Some(record) = self.rescue()
        {
            return Some(record);
        }
        let turn =
            self.ready.pick().unwrap_or_else(|f| policy::fail(self.shared.policy_name, f))?;
        // SAFETY: the queue checked that it held the task, and only records are pushed.
        let record = unsafe { Record::of_task(turn.task) };
        self.begin_turn(record, turn.slice, Pick::Policy);
        if self.workers.len() > 1 && !self.ready.is_empty() {
            self.offer_to_all(Ready::Displaced, None);
        }
        self.trace(record, Decision::Picked(Pick::Policy));
        Some(record)
    }

    #[inline(always)]
    pub(super) fn begin_turn(&mut self, record: &'static Record, slice: Nanos, pick: Pick) {
        let first_look = self.ready.now() + slice.min(self.shared.tick);
        self.wake_monitor_by(first_look.min(self.timers.unannounced()));
        let is_switch = self.worker().last_thread != record.id();
        self.counters.switches += u64::from(is_switch);
        self.give_worker(record, self.ready.now(), Some(slice), pick);
    }

    /// Sees to it that the monitor looks no later than `time`.
    #[inline(always)]
    pub(super) fn wake_monitor_by(&mut self, time: Nanos) {
        if self.shared.alarm.is_later_than(time) {
            cold_path();
            self.wake_ups.add(WakeUps::MONITOR);
        }
    }

    /// `now` is the queue's time, which the caller has at hand.
    #[inline(always)]
    pub(super) fn give_worker(
        &mut self,
        record: &'static Record,
        now: Nanos,
        slice: Option<Nanos>,
        pick: Pick,
    ) {
        let shared = self.shared;
        let worker = self.worker();
        worker.running = Some(record);
        (worker.started, worker.overtime) = (now, Overtime::No);
        worker.slice_end = slice.map(|slice| now + slice);
        worker.turn += 1;
        record.last_worker.store(worker.id.0 as u32, Relaxed);
        record.state.begin_turn();
        if record.listed.load() != Listed::No {
            cold_path();
            self.note_pick(record, pick, shared.tick);
            if (1..LONG_QUEUE).contains(&self.ready.len()) {
                self.fetch_ahead(record, pick);
            }
        }
        if self.ready.is_empty() {
            self.drains += 1;
            return;
        }
        self.wake_thief();
        if self.ready.len() >= LONG_QUEUE {
            self.fetch_ahead(record, pick);
        }
    }

    /// Shows the policy a thread's new urgency, if the thread is ready or running here.
    pub(crate) fn update_urgency(&mut self, record: &'static Record, caller: &Record) {
        let runs_here =
            self.workers.iter().any(|worker| worker.running.is_some_and(|r| r.is(record)));
        if (runs_here || self.ready.holds(record.task()))
            && self.reprioritize(record)
            && !self.ready.is_empty()
        {
            let is_local =
                self.workers.iter().any(|worker| worker.running.is_some_and(|r| r.is(caller)));
            self.offer(Ready::Reprioritized, is_local.then_some(caller));
        }
    }

    /// Returns whether anything changed.
    #[inline(never)]
    fn reprioritize(&mut self, record: &'static Record) -> bool {
        let (task, (priority, inherits)) = (record.task(), effective(record));
        let (priority_changes, inheritance_changes) =
            (task.priority() != priority, task.inherits() != inherits);
        if priority_changes || inheritance_changes {
            if self.worker().running.is_some_and(|running| running.is(record)) {
                self.slice_end(record);
            }
            self.ready.reprioritize(task, priority, inherits);
        }
        if priority_changes {
            self.trace(record, Decision::Ready(Ready::Reprioritized));
        }
        if inheritance_changes {
            self.trace(record, Decision::Inherits(inherits));
        }
        priority_changes || inheritance_changes
    }

    /// Takes a ready thread for another worker.
    pub(crate) fn steal(&mut self) -> Option<&'static Record> {
        let task =
            self.ready.steal().unwrap_or_else(|f| policy::fail(self.shared.policy_name, f))?;
        // SAFETY: the queue checked that it held the task, and only records are pushed.
        let record = unsafe { Record::of_task(task) };
        if record.listed.load() != Listed::No {
            // It keeps the mark, for `adopt`.
            record.listed.store(self.unlist(record));
        }
        Some(record)
    }

    /// Takes in a thread that was ready in another queue.
    pub(crate) fn adopt(&mut self, record: &'static Record) {
        self.counters.steals += 1;
        self.push(record, Ready::Stolen);
        match record.listed.load() {
            Listed::No => {}
            Listed::Preempted => self.preempted.add(record),
            Listed::Woken => self.woken.list.push_back(record),
            Listed::Leaver => self.leavers.add(record),
        }
    }

    #[inline(always)]
    pub(crate) fn trace(&mut self, record: &'static Record, decision: Decision) {
        if event::is_tracing() {
            self.aside(|queue| queue.buffer_event(record, decision));
        }
    }

    #[cold]
    fn buffer_event(&mut self, record: &'static Record, decision: Decision) {
        let (at, worker) = (self.shared.now().max(self.ready.now()), self.worker_id().0 as u32);
        if self.events.add(record, decision, at, worker) {
            self.wake_ups.add(WakeUps::TRACER);
        }
    }
}

/// A thread's effective priority, and whether it inherits.
#[inline(always)]
pub(super) fn effective(record: &'static Record) -> (u8, bool) {
    let urgency = record.urgency.get();
    (urgency.priority(), urgency.level() < record.task().level())
}
