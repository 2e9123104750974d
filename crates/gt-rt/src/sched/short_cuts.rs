//! The commonest decisions under the default policy, each in one step. If anything is out of the
//! ordinary a short cut changes nothing, and the caller goes the long way of `decisions.rs`.
//!
//! A debug build does not inline them, since it would add their frames up on every thread's stack.

use std::hint::cold_path;

use gt_sched::host::{Adaptive, Running};
use gt_sched::{Clock, Nanos, Stop, Task};

use super::decisions::effective;
use super::event::{self, Pick};
use super::locked::Locked;
use super::queue::Overtime;
use crate::thread::record::Record;

impl Locked<'_> {
    /// `end_turn` and then `choose`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pass_quickly(
        &mut self,
        record: &'static Record,
        why: Stop,
    ) -> Option<&'static Record> {
        self.pass_by(
            record,
            why,
            #[inline(always)]
            |policy, ran, clock| policy.pass(record.task(), ran, why, clock),
        )
    }

    /// The same with `note_preemption`, for a thread that was asked to give way.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn give_way_quickly(&mut self, record: &'static Record) -> Option<&'static Record> {
        if self.has_expired(record) {
            return None;
        }
        let next = self.pass_quickly(record, Stop::Displaced)?;
        self.count_preemption(record);
        Some(next)
    }

    /// The same for a thread that joins `target`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn join_quickly(
        &mut self,
        record: &'static Record,
        target: &'static Record,
    ) -> Option<&'static Record> {
        if !self.ready.holds(target.task()) {
            return None;
        }
        self.pass_by(
            record,
            Stop::Blocked,
            #[inline(always)]
            |policy, ran, clock| policy.pass_to_target(record.task(), ran, target.task(), clock),
        )
    }

    #[inline(always)]
    fn pass_by(
        &mut self,
        record: &'static Record,
        why: Stop,
        short_cut: impl FnOnce(&mut Adaptive, Nanos, Clock) -> Option<Task>,
    ) -> Option<&'static Record> {
        let may_inherit = why != Stop::Blocked && record.urgency.get().level() != u8::MAX;
        if self.has_rescues() || may_inherit || event::is_tracing() {
            cold_path();
            return None;
        }
        // A turn starts at the queue's time, which never goes back.
        let now = self.ready.now();
        let ran = Nanos::new(now.get() - self.worker().started.get());
        let next = self.ready.pass(
            record.task(),
            ran,
            why,
            #[inline(always)]
            |policy, clock| short_cut(policy.as_default()?, ran, clock),
        )?;
        self.counters.switches += u64::from(why != Stop::Yielded || next != record.task());
        Some(self.go_on_with(next, now))
    }

    /// `push` and then `choose`, for the joiner of the thread whose turn has just ended.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn resume_quickly(&mut self, joiner: &'static Record) -> Option<&'static Record> {
        if self.has_rescues() || event::is_tracing() {
            return None;
        }
        let (priority, inherits) = effective(joiner);
        joiner.entry.set_urgency(priority, inherits);
        let next = self.ready.resume(
            joiner.task(),
            #[inline(always)]
            |policy, clock| policy.as_default()?.resume_joiner(joiner.task(), clock),
        )?;
        self.counters.switches += 1;
        Some(self.go_on_with(next, self.ready.now()))
    }

    /// `begin_turn`, straight after another.
    #[inline(always)]
    fn go_on_with(&mut self, next: Task, now: Nanos) -> &'static Record {
        // SAFETY: the queue has checked the task, and only records are pushed.
        let next = unsafe { Record::of_task(next) };
        // The monitor knows of the last turn, so it looks within a tick, and no slice is shorter.
        self.wake_monitor_by(self.timers.unannounced());
        self.give_worker(next, now, None, Pick::Policy);
        next
    }

    /// `push`, for a thread that the running one wakes. It needs no `offer` if that one goes on.
    #[inline(always)]
    pub(crate) fn wake_quickly(&mut self, record: &'static Record) -> Option<Running> {
        let (priority, inherits) = effective(record);
        record.entry.set_urgency(priority, inherits);
        self.add_by(
            record,
            #[inline(always)]
            |policy, running, clock| policy.wake(record.task(), running, clock),
        )
    }

    /// The same for a thread that it spawns.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn spawn_quickly(&mut self, record: &'static Record) -> Option<Running> {
        self.add_by(
            record,
            #[inline(always)]
            |policy, running, clock| policy.spawn(record.task(), running, clock),
        )
    }

    #[inline(always)]
    fn add_by(
        &mut self,
        record: &'static Record,
        short_cut: impl FnOnce(&mut Adaptive, Task, Clock) -> Option<Running>,
    ) -> Option<Running> {
        let (Some(running), Overtime::No) = (self.worker().running, self.worker().overtime) else {
            return None;
        };
        if event::is_tracing() {
            return None;
        }
        let running = self.ready.add(
            record.task(),
            #[inline(always)]
            |policy, clock| short_cut(policy.as_default()?, running.task(), clock),
        )?;
        self.wake_thief();
        Some(running)
    }
}
