//! The commonest decisions under the default policy, each in one step. If anything is out of the
//! ordinary a short cut changes nothing, and the caller goes the long way of `decisions.rs`.
//!
//! A debug build does not inline them, since it would add their frames up on every thread's stack.

use std::hint::cold_path;

use gt_sched::host::{Adaptive, Turn, Woken};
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
        if self.ready.now() >= self.worker().slice_end {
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
        short_cut: impl FnOnce(&mut Adaptive, Nanos, Clock) -> Option<(Task, Nanos)>,
    ) -> Option<&'static Record> {
        if self.has_rescues() || record.urgency.get().level() != u8::MAX || event::is_tracing() {
            cold_path();
            return None;
        }
        // A turn starts at the queue's time, which never goes back.
        let now = self.ready.now();
        let ran = Nanos::new(now.get() - self.worker().started.get());
        let turn = self.ready.pass(
            record.task(),
            ran,
            why,
            #[inline(always)]
            |policy, clock| short_cut(policy.as_default()?, ran, clock),
        )?;
        Some(self.go_on_with(turn, now))
    }

    /// `push` and then `choose`, for the joiner of the thread whose turn has just ended.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn resume_quickly(&mut self, joiner: &'static Record) -> Option<&'static Record> {
        if self.has_rescues() || event::is_tracing() {
            return None;
        }
        let (priority, inherits) = effective(joiner);
        joiner.entry.set_urgency(priority, inherits);
        let turn = self.ready.resume(
            joiner.task(),
            #[inline(always)]
            |policy, clock| policy.as_default()?.resume_joiner(joiner.task(), clock),
        )?;
        Some(self.go_on_with(turn, self.ready.now()))
    }

    /// `begin_turn`, straight after another.
    #[inline(always)]
    fn go_on_with(&mut self, turn: Turn, now: Nanos) -> &'static Record {
        // SAFETY: the queue has checked the task, and only records are pushed.
        let next = unsafe { Record::of_task(turn.task) };
        // The monitor knows of the last turn, so it looks within a tick, and no slice is shorter.
        self.wake_monitor_by(self.timers.unannounced());
        self.give_worker(next, now, turn.slice, Pick::Policy);
        next
    }

    /// `push`, for a thread that the running one wakes. One that [`Woken::Waits`] needs no `offer`.
    #[inline(always)]
    pub(crate) fn wake_quickly(&mut self, record: &'static Record) -> Option<Woken> {
        let (Some(running), Overtime::No) = (self.worker().running, self.worker().overtime) else {
            return None;
        };
        if event::is_tracing() {
            return None;
        }
        let (priority, inherits) = effective(record);
        record.entry.set_urgency(priority, inherits);
        let woken = self.ready.wake(
            record.task(),
            #[inline(always)]
            |policy, clock| policy.as_default()?.wake(record.task(), running.task(), clock),
        )?;
        self.wake_thief();
        Some(woken)
    }
}
