//! What several hooks do in the commonest cases, in one step and with fewer tests. In any other
//! case a short cut changes nothing, and the caller goes the long way.
//!
//! The tasks are gt's own, never lent ones, and have been enqueued here before.

use super::Adaptive;
use super::account::{Account, Mark};
use super::chain::{Forked, MOST_LEFT};
use crate::nanos::Nanos;
use crate::policy::{Clock, Stop};
use crate::task::Task;

impl Adaptive {
    /// `stopped` for a thread that yields or blocks, `enqueue` if it yields, `pick` and `slice`.
    #[inline(always)]
    pub fn pass(
        &mut self,
        task: Task,
        ran: Nanos,
        why: Stop,
        clock: Clock,
    ) -> Option<(Task, Nanos)> {
        let (mut account, level) = (self.charged(task, ran)?, task.level());
        let (next, line) = match why {
            Stop::Yielded if self.lines.is_plain_on(level) => {
                account.new_turn().out_of_chain().save(task);
                (self.lines.rotate(level, task)?, level)
            }
            Stop::Blocked if !self.turn.has_sunk => {
                let next = self.lines.pop_own_if_plain()?;
                account.time = clock.now();
                account.save(task);
                next
            }
            _ => return None,
        };
        self.begin_plain_turn(line);
        Some((next, self.rest_of_turn(next, clock)))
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
        self.lines.remove(target).with(Mark::Member).save(target);
        Some((self.share_turn(target, level), clock.quantum()))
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
        account.save(task);
        self.turn.left = self.turn.left.max(0);
        self.share_turn(task, level);
        Some(clock.quantum())
    }

    /// `enqueue` for a thread that wakes, if `preempts` would then say no. Returns whether it did.
    #[inline(always)]
    pub fn wake(&mut self, task: Task, running: Task, clock: Clock) -> bool {
        let Some(account) = self.ladder.refund_in_place(Account::of(task), clock.now()) else {
            return false;
        };
        let level = account.level(task);
        let is_plain = !task.inherits()
            && self.lines.occupied().with(level).top() >= Account::of(running).level(running)
            && self.lines.push_own(level, task);
        if is_plain {
            task.set_level(level);
            account.new_turn().out_of_chain().save(task);
        }
        is_plain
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
