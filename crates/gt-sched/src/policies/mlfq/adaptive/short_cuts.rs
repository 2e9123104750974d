//! What several hooks do in the commonest cases, in one step and with fewer tests. In any other
//! case a short cut changes nothing, and the caller goes the long way.
//!
//! The tasks are gt's own, never lent ones, and the running one has the priority with which it was
//! picked. No short cut asks for a slice: see [`ReadyQueue::slice`](crate::host::ReadyQueue::slice).

use std::hint::cold_path;

use super::Adaptive;
use super::account::{Account, Mark, band};
use super::chain::{Forked, MOST_LEFT, Turn};
use super::lines::End;
use crate::nanos::Nanos;
use crate::policy::{Clock, Stop};
use crate::ready_queue::Running;
use crate::task::Task;

impl Adaptive {
    /// `stopped` for a thread that yields, blocks or is displaced, `enqueue` unless it blocks, and
    /// `pick`.
    #[inline(always)]
    pub fn pass(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) -> Option<Task> {
        let (mut account, level) = (self.charged(task, ran)?, task.level());
        match why {
            Stop::Yielded if self.lines.is_plain_on(level) => {
                account.new_turn().out_of_chain().save(task);
                self.begin_plain_turn(level);
                self.lines.rotate(level, task)
            }
            Stop::Yielded if !self.turn.has_sunk && self.lines.occupied().top() == level => {
                cold_path();
                let next = self.pass_over_others(clock)?;
                account.new_turn().out_of_chain().save(task);
                self.lines.push_own(level, task).then_some(next)
            }
            Stop::Blocked if !self.turn.has_sunk => {
                let next = if let Some(line) = self.lines.plain_level() {
                    let next = self.lines.pop_own()?;
                    self.begin_plain_turn(line);
                    next
                } else {
                    cold_path();
                    self.pass_over_others(clock)?
                };
                account.time = clock.now();
                account.save(task);
                Some(next)
            }
            Stop::Displaced if !self.turn.has_sunk && self.will_wait_alone(level) => {
                account.time += ran;
                if account.time >= self.ladder.turn(account) || level != self.turn.level {
                    account = account.new_turn();
                }
                let next = self.pass_over_others(clock)?;
                account.save(task);
                if account.is_in_chain() || !self.lines.push_own(level, task) {
                    cold_path();
                    self.lines.push(task, account, End::Back);
                }
                Some(next)
            }
            _ => None,
        }
    }

    /// Whether a thread of `level` is outranked, and has nobody to keep its place against.
    #[inline(always)]
    fn will_wait_alone(&self, level: u8) -> bool {
        let occupied = self.lines.occupied();
        occupied.top() < level && !occupied.contains(level)
    }

    /// Begins a turn for the most urgent level, while others wait or are about to.
    #[inline(always)]
    fn pass_over_others(&mut self, clock: Clock) -> Option<Task> {
        let top = self.lines.top_without_chains()?;
        if !self.fairness.owes_nothing(&self.lines, top, clock) {
            return None;
        }
        self.fairness.pass_over(top, clock);
        self.turn = Turn::on(top);
        self.lines.pop_own()
    }

    /// `stopped`, `joining` and `pick` for a thread that joins `target`, which is ready here,
    /// if that is to run next.
    #[inline(always)]
    pub fn pass_to_target(
        &mut self,
        task: Task,
        ran: Nanos,
        target: Task,
        clock: Clock,
    ) -> Option<Task> {
        let mut account = self.charged(task, ran)?;
        if self.turn.has_sunk || self.turn.left > MOST_LEFT || self.turn.forked == Forked::Again {
            return None;
        }
        // The long way begins by setting this too.
        self.used = account.time + ran;
        let level = self.level_to_share_plainly(target, band(target), clock)?;
        account.time = clock.now();
        account.save(task);
        let waiting = Account::of(target);
        self.turn.left = self.turn.left.wrapping_sub((!waiting.is(Mark::Fork)).into());
        let member = if !waiting.is_in_chain() && self.lines.take_first_own(target) {
            waiting
        } else {
            self.lines.remove(target)
        };
        Some(self.share_turn_with(target, member.with(Mark::Member), level))
    }

    /// `enqueue` and `pick` for a thread whose join has just ended, if it is to run next.
    #[inline(always)]
    pub fn resume_joiner(&mut self, task: Task, clock: Clock) -> Option<Task> {
        let account = self.ladder.refund_in_place(Account::of(task), clock.now())?;
        let band = band(task);
        if self.next.is_some() || account.level_in(band) != task.level() {
            return None;
        }
        let level = self.level_to_share_plainly(task, band, clock)?;
        self.turn.left = self.turn.left.max(0);
        Some(self.share_turn_with(task, account, level))
    }

    /// `enqueue` and `preempts` for a thread that wakes.
    #[inline(always)]
    pub fn wake(&mut self, task: Task, running: Task, clock: Clock) -> Option<Running> {
        let account = self.ladder.refund_in_place(Account::of(task), clock.now())?;
        let level = account.level(task);
        if task.inherits() || !self.lines.push_own(level, task) {
            return None;
        }
        task.set_level(level);
        account.new_turn().out_of_chain().save(task);
        Some(self.weigh(running, running.level()))
    }

    /// The same for a thread that `running` spawns.
    #[inline(always)]
    pub fn spawn(&mut self, task: Task, running: Task, clock: Clock) -> Option<Running> {
        self.spawned(task, clock);
        Some(self.weigh(running, band(running)))
    }

    /// `preempts`, for a thread that counts as being on `level`.
    #[inline(always)]
    fn weigh(&self, running: Task, level: u8) -> Running {
        let is_outranked =
            self.lines.occupied().top() < level && !running.inherits() && !self.turn.is_boost;
        if is_outranked { Running::IsOutranked } else { Running::GoesOn }
    }

    /// The account of a thread that stops after `ran`, if it keeps its level and has no successor yet.
    #[inline(always)]
    fn charged(&self, task: Task, ran: Nanos) -> Option<Account> {
        let account = Account::of(task);
        debug_assert_eq!(account.level(task), task.level());
        if self.next.is_some() || task.inherits() {
            return None;
        }
        self.ladder.charge_in_place(account, ran)
    }

    /// `level_to_share`, if the thread's slice would then be a quantum.
    #[inline(always)]
    fn level_to_share_plainly(&self, task: Task, band: u8, clock: Clock) -> Option<u8> {
        let is_plain = !task.inherits() && !self.turn.is_boost;
        is_plain.then(|| self.level_to_share_from(band, task.level(), clock))?
    }
}
