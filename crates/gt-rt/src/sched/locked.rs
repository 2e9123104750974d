//! What can be done with a locked run queue: every scheduling decision is made here, but for
//! the exceptions in `rescue.rs`.

use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::{Nanos, Ready, Stop};

use super::carrier::{Carrier, CarrierRef, Post, WorkerId};
use super::event::{self, Decision, Pick};
use super::policy::{self, AnyPolicy};
use super::queue::{Calls, Remark, RunQueue, Seat};
use super::shared::Shared;
use crate::base::report;
use crate::base::spin::{SpinGuard, SpinLock};
use crate::thread::record::{Record, Rolled};
use crate::thread::waiting::WaitKind;

/// A run queue, locked on behalf of one worker. A green thread must be in a critical section.
pub(crate) struct Locked<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) worker: WorkerId,
    queue: ManuallyDrop<SpinGuard<'a, RunQueue>>,
    /// The worker's seat in `queue`, which a switch consults many times.
    seat: *mut Seat,
}

impl<'a> Locked<'a> {
    #[inline(always)]
    fn lock(shared: &Shared, queue: &'a SpinLock<RunQueue>) -> SpinGuard<'a, RunQueue> {
        queue.lock_or_complain(|| {
            report::warn(format_args!(
                "a run queue has been locked for seconds: a hook of the scheduling policy `{}` \
                 is probably looping, blocking or allocating",
                shared.policy_name
            ));
        })
    }

    #[inline(always)]
    pub(crate) fn new(shared: &'a Shared, worker: WorkerId) -> Locked<'a> {
        let mut queue = Locked::lock(shared, &shared.queues[worker.0 & shared.queue_mask]);
        let seat = queue.seats.as_mut_ptr().wrapping_add(worker.0 & !shared.queue_mask);
        Locked { shared, worker, queue: ManuallyDrop::new(queue), seat }
    }

    /// Says that `carrier` serves this worker from now on.
    pub(crate) fn post(&self, carrier: &Carrier) {
        let queue = &*self.shared.queues[self.worker.0 & self.shared.queue_mask];
        carrier.post.set(Post { worker: self.worker, queue, seat: self.seat });
    }

    /// The queue of the worker that `carrier` holds or last held.
    ///
    /// # Safety
    /// The caller runs on `carrier`, which has been posted in `shared`.
    #[inline(always)]
    pub(crate) unsafe fn of(shared: &'a Shared, carrier: &Carrier) -> Locked<'a> {
        let Post { worker, queue, seat } = carrier.post.get();
        // SAFETY: the queue is one of `shared`'s.
        let queue = Locked::lock(shared, unsafe { &*queue });
        Locked { shared, worker, queue: ManuallyDrop::new(queue), seat }
    }

    /// # Safety
    /// As for `of`, and the context that switched to the caller left this queue locked.
    #[inline(always)]
    pub(crate) unsafe fn inherit(shared: &'a Shared, carrier: &Carrier) -> Locked<'a> {
        let Post { worker, queue, seat } = carrier.post.get();
        // SAFETY: the caller's promise.
        Locked { shared, worker, queue: ManuallyDrop::new(unsafe { (*queue).adopt() }), seat }
    }

    #[inline(always)]
    pub(crate) fn seat(&mut self) -> &mut Seat {
        // SAFETY: every worker has a seat, the lock is held, and `self` is borrowed meanwhile.
        unsafe { &mut *self.seat }
    }

    /// Whether `carrier` still holds the worker.
    #[inline(always)]
    pub(crate) fn is_held_by(&mut self, carrier: &Carrier) -> bool {
        self.seat().holder == Some(CarrierRef::new(carrier))
    }

    /// Brings the queue's time up to date.
    #[inline(always)]
    pub(crate) fn read_clock(&mut self) -> Nanos {
        let now = self.shared.now();
        self.ready.advance(now);
        self.ready.now()
    }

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
        if self.seats.len() > 1 {
            return self.offer_to_all(why, caller);
        }
        let Some(running) = self.seat().running else {
            if caller.is_none() {
                self.calls.add(Calls::OWNER);
            }
            return;
        };
        self.call_thief();
        let remark = self.seat().remark;
        if remark == Remark::Overdue || self.ready.preempts(running.task(), why) {
            self.request_preemption(running, caller);
        } else if remark == Remark::Stalled {
            self.calls.add(Calls::MONITOR);
        }
    }

    /// For a queue that all workers share. Each pick is followed by another offer, so it is enough
    /// to start one worker moving: an idle one, or else the least urgent that should give way.
    #[inline(never)]
    fn offer_to_all(&mut self, why: Ready, caller: Option<&Record>) {
        if self.seats.iter().any(|seat| seat.running.is_none()) {
            return self.call_thief();
        }
        let yielders = self.seats.iter().filter_map(|seat| {
            let running = seat.running.filter(|running| !running.preempt.load(Relaxed))?;
            let yields = seat.remark == Remark::Overdue || self.ready.preempts(running.task(), why);
            yields.then_some(running)
        });
        let is_remote = |running: &Record| !caller.is_some_and(|caller| caller.is(running));
        if let Some(victim) = yielders.min_by_key(|running| (running.rank(), is_remote(running))) {
            self.request_preemption(victim, caller);
        }
        if self.seats.iter().any(|seat| seat.remark == Remark::Stalled) {
            self.calls.add(Calls::MONITOR);
        }
    }

    /// The monitor has found `running` outranked. In a shared queue that makes only the least
    /// urgent thread give way, and none while another is about to.
    pub(crate) fn displace(&mut self, running: &Record) {
        let is_leaving = |seat: &Seat| {
            seat.remark != Remark::Stalled && seat.running.is_some_and(|r| r.preempt.load(Relaxed))
        };
        if self.seats.len() == 1 {
            running.preempt.store(true, Relaxed);
        } else if !running.preempt.load(Relaxed) && !self.seats.iter().any(is_leaving) {
            self.offer_to_all(Ready::Displaced, None);
        }
    }

    #[inline(always)]
    pub(super) fn call_thief(&mut self) {
        if self.shared.idle.is_wanted() {
            self.calls.add(Calls::THIEF);
        }
    }

    /// The caller switches when it leaves its critical section; the monitor signals anyone else.
    fn request_preemption(&mut self, running: &Record, caller: Option<&Record>) {
        let is_new = !running.preempt.load(Relaxed);
        running.preempt.store(true, Relaxed);
        if is_new && !caller.is_some_and(|caller| caller.is(running)) {
            self.calls.add(Calls::MONITOR);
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
        let ran = self.ready.now() - self.seat().started;
        self.seat().running = None;
        self.ready.stop(record.task(), ran, why);
        self.trace(record, Decision::Stopped(why, wait));
        // A demotion can put a mutex's holder below a thread that was already waiting.
        if record.urgency.get().level() != u8::MAX && self.ready.holds(record.task()) {
            self.reprioritize(record);
        }
    }

    /// `end_turn` for a yield and then `choose`, in one step, if nothing is out of the ordinary.
    #[inline(always)]
    pub(crate) fn rotate(&mut self, record: &'static Record) -> Option<&'static Record> {
        if self.has_rescues() || record.urgency.get().level() != u8::MAX || event::is_tracing() {
            return None;
        }
        let ran = self.ready.now() - self.seat().started;
        let turn = self.ready.rotate(record.task(), ran, AnyPolicy::rotate)?;
        // SAFETY: the default policy returns only tasks that were pushed, which are records.
        let next = unsafe { Record::of_task(turn.task) };
        self.begin_turn(next, turn.slice, Pick::Policy);
        Some(next)
    }

    /// Why the running thread, which was asked to, gives way.
    pub(crate) fn note_preemption(&mut self, record: &'static Record) -> Stop {
        self.counters.preemptions += 1;
        self.suspect(record);
        if self.ready.now() >= self.seat().slice_end { Stop::Expired } else { Stop::Displaced }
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
        self.trace(record, Decision::Picked(Pick::Policy));
        Some(record)
    }

    #[inline(always)]
    pub(super) fn begin_turn(&mut self, record: &'static Record, slice: Nanos, pick: Pick) {
        let (now, id) = (self.ready.now(), record.id());
        record.preempt.store(false, Relaxed);
        if record.rolled.load() != Rolled::No
            && self.strike_off(record) == Rolled::Suspect
            && let Pick::Policy = pick
        {
            let tick = self.shared.tick;
            self.suspects.note_pick(record, now, tick);
        }
        record.last_worker.store(self.worker.0 as u32, Relaxed);
        let seat = self.seat();
        seat.running = Some(record);
        (seat.started, seat.slice_end, seat.remark) = (now, now + slice, Remark::None);
        seat.turn += 1;
        let is_switch = mem::replace(&mut seat.last_thread, id) != id;
        self.counters.switches += u64::from(is_switch);
        if self
            .shared
            .alarm
            .is_later_than((now + slice.min(self.shared.tick)).min(self.timers.unannounced()))
        {
            self.calls.add(Calls::MONITOR);
        }
        if self.ready.is_empty() {
            self.drains += 1;
        } else if self.seats.len() == 1 {
            self.call_thief();
        } else if matches!(pick, Pick::Policy) {
            self.offer_to_all(Ready::Displaced, None);
        }
    }

    /// Shows the policy a thread's new urgency, if the thread is ready or running here.
    pub(crate) fn update_urgency(&mut self, record: &'static Record, caller: &Record) {
        let runs_here = self.seats.iter().any(|seat| seat.running.is_some_and(|r| r.is(record)));
        if (runs_here || self.ready.holds(record.task()))
            && self.reprioritize(record)
            && !self.ready.is_empty()
        {
            let is_local = self.seats.iter().any(|seat| seat.running.is_some_and(|r| r.is(caller)));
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
        if record.rolled.load() != Rolled::No {
            // It keeps the mark, for `adopt`.
            record.rolled.store(self.strike_off(record));
        }
        Some(record)
    }

    /// Takes in a thread that was ready in another queue.
    pub(crate) fn adopt(&mut self, record: &'static Record) {
        self.counters.steals += 1;
        match record.rolled.load() {
            Rolled::No => {}
            Rolled::Suspect => self.suspects.add(record),
            Rolled::Sleeper => self.sleepers.roll.push_back(record),
        }
        self.push(record, Ready::Stolen);
    }

    #[inline(always)]
    pub(crate) fn trace(&mut self, record: &'static Record, decision: Decision) {
        if event::is_tracing() {
            self.buffer_event(record, decision);
        }
    }

    #[cold]
    fn buffer_event(&mut self, record: &'static Record, decision: Decision) {
        let (at, worker) = (self.shared.now().max(self.ready.now()), self.worker.0 as u32);
        if self.events.add(record, decision, at, worker) {
            self.calls.add(Calls::TRACER);
        }
    }
}

/// A thread's effective priority, and whether it inherits.
#[inline(always)]
fn effective(record: &'static Record) -> (u8, bool) {
    let urgency = record.urgency.get();
    (urgency.priority(), urgency.level() < record.task().level())
}

impl Deref for Locked<'_> {
    type Target = RunQueue;
    #[inline(always)]
    fn deref(&self) -> &RunQueue {
        &self.queue
    }
}

impl DerefMut for Locked<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut RunQueue {
        &mut self.queue
    }
}

impl Drop for Locked<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let calls = mem::take(&mut self.calls);
        // SAFETY: the guard is not used again.
        unsafe { ManuallyDrop::drop(&mut self.queue) };
        if calls != Calls::NONE {
            make_calls(self.shared, self.worker, calls);
        }
    }
}

#[cold]
fn make_calls(shared: &Shared, worker: WorkerId, calls: Calls) {
    if calls.has(Calls::OWNER) {
        shared.wake_worker(worker);
    }
    if calls.has(Calls::THIEF) {
        shared.wake_thief();
    }
    if calls.has(Calls::MONITOR) {
        shared.alarm.ring();
    }
    if calls.has(Calls::KEEPER) {
        shared.keeper.unpark();
    }
    if calls.has(Calls::TRACER) {
        shared.wake_tracer();
    }
}
