//! What several hooks do in the commonest cases, in one step and with fewer tests. In any other
//! case a short cut changes nothing, and the caller goes the long way.
//!
//! The tasks are gt's own, never lent ones, and have been enqueued here before.

use super::Adaptive;
use super::account::Account;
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
        let (account, level) = (Account::of(task), task.level());
        if self.next.is_some() || task.inherits() || account.level(task) != level {
            return None;
        }
        let mut account = self.ladder.charge_in_place(account, ran)?;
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
}
