//! What several hooks do in the commonest cases, in one step and with fewer tests. In any other
//! case a short cut changes nothing, and the caller goes the long way.
//!
//! The tasks are gt's own, never lent ones, and have been enqueued here before.

use super::Adaptive;
use super::account::{Account, Mark};
use super::chain::{Forked, MOST_LEFT, Turn};
use super::lines::End;
use crate::nanos::Nanos;
use crate::policy::{Clock, Stop};
use crate::ready_queue::Woken;
use crate::task::Task;

impl Adaptive {
    /// `stopped` for a thread that yields, blocks or is displaced, `enqueue` unless it blocks, `pick`
    /// and `slice`.
    #[inline(always)]
    pub fn pass(
        &mut self,
        task: Task,
        ran: Nanos,
        why: Stop,
        clock: Clock,
    ) -> Option<(Task, Nanos)> {
        let (mut account, level) = (self.charged(task, ran)?, task.level());
        let next = match why {
            Stop::Yielded if self.lines.is_plain_on(level) => {
                account.new_turn().out_of_chain().save(task);
                self.begin_plain_turn(level);
                self.lines.rotate(level, task)?
            }
            Stop::Blocked if !self.turn.has_sunk => {
                let next = match self.lines.pop_own_if_plain() {
                    Some((next, line)) => {
                        self.begin_plain_turn(line);
                        next
                    }
                    None => self.pass_over_others(clock)?,
                };
                account.time = clock.now();
                account.save(task);
                next
            }
            Stop::Displaced if !self.turn.has_sunk && self.will_wait_alone(level) => {
                account.time += ran;
                if account.time >= self.ladder.turn(account) || level != self.turn.level {
                    account = account.new_turn();
                }
                let next = self.pass_over_others(clock)?;
                account.save(task);
                self.lines.push(task, account, End::Back);
                next
            }
            _ => return None,
        };
        Some((next, self.rest_of_turn(next, clock)))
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

    /// `stopped`, `joining`, `pick` and `slice` for a thread that joins `target`, which is ready here,
    /// if that is to run next.
    #[inline(always)]
    pub fn pass_to_target(
        &mut self,
        task: Task,
        ran: Nanos,
        target: Task,
        clock: Clock,
    ) -> Option<(Task, Nanos)> {
        let mut account = self.charged(task, ran)?;
        if self.turn.has_sunk || self.turn.left > MOST_LEFT || self.turn.forked == Forked::Again {
            return None;
        }
        // The long way begins by setting this too.
        self.used = account.time + ran;
        let level = self.level_to_share_plainly(target, clock)?;
        account.time = clock.now();
        account.save(task);
        let is_from_line = !Account::of(target).is(Mark::Fork);
        self.turn.left = self.turn.left.wrapping_sub(is_from_line.into());
        let member = self.lines.remove(target).with(Mark::Member);
        Some((self.share_turn_with(target, member, level), clock.quantum()))
    }

    /// `enqueue`, `pick` and `slice` for a thread whose join has just ended, if it is to run next.
    /// Returns its slice.
    #[inline(always)]
    pub fn resume_joiner(&mut self, task: Task, clock: Clock) -> Option<Nanos> {
        let account = self.ladder.refund_in_place(Account::of(task), clock.now())?;
        if self.next.is_some() || account.level(task) != task.level() {
            return None;
        }
        let level = self.level_to_share_plainly(task, clock)?;
        self.turn.left = self.turn.left.max(0);
        self.share_turn_with(task, account, level);
        Some(clock.quantum())
    }

    /// `enqueue` for a thread that wakes, and a look at whether `preempts` is worth asking.
    #[inline(always)]
    pub fn wake(&mut self, task: Task, running: Task, clock: Clock) -> Option<Woken> {
        let account = self.ladder.refund_in_place(Account::of(task), clock.now())?;
        let level = account.level(task);
        if task.inherits() || !self.lines.push_own(level, task) {
            return None;
        }
        task.set_level(level);
        account.new_turn().out_of_chain().save(task);
        let is_outranked = self.lines.occupied().top() < Account::of(running).level(running);
        Some(if is_outranked { Woken::MayPreempt } else { Woken::Waits })
    }

    /// The account of a thread that stops after `ran`, if it keeps its level and has no successor yet.
    #[inline(always)]
    fn charged(&self, task: Task, ran: Nanos) -> Option<Account> {
        let account = Account::of(task);
        if self.next.is_some() || task.inherits() || account.level(task) != task.level() {
            return None;
        }
        self.ladder.charge_in_place(account, ran)
    }

    /// `level_to_share`, if the thread's slice would then be one quantum.
    #[inline(always)]
    fn level_to_share_plainly(&self, task: Task, clock: Clock) -> Option<u8> {
        if task.inherits() || self.turn.is_boost { None } else { self.level_to_share(task, clock) }
    }
}
