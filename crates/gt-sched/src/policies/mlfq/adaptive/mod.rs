//! The default policy. [`Mlfq::default`](super::Mlfq::default) states its rules.

mod account;
mod chain;
mod fairness;
mod lines;
mod short_cuts;

use std::hint::cold_path;

use self::account::{Account, Ladder, Mark, Parent, STEPS, band};
use self::chain::{Forked, MOST_LEFT, Turn};
use self::fairness::{Fairness, boost_slice};
use self::lines::{End, Lines, line_of};
use super::rank::rank;
use crate::nanos::Nanos;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

/// What [`Mlfq::default`](super::Mlfq::default) holds.
#[derive(Debug)]
pub struct Adaptive {
    lines: Lines,
    /// The thread that a join has made next.
    next: Option<Task>,
    turn: Turn,
    /// How much of the turn was used when its last thread stopped.
    used: Nanos,
    /// The member that is running, or ran last.
    parent: Parent,
    /// Whether the last new thread came from the running one, which then need not give way to it.
    is_spawner_running: bool,
    ladder: Ladder,
    fairness: Fairness,
}

impl Adaptive {
    /// Every thread's level is less than this.
    pub const LEVELS: usize = account::LEVELS;

    fn new(ladder: Ladder, period: u32) -> Adaptive {
        Adaptive {
            lines: Lines::default(),
            next: None,
            turn: Turn::on(u8::MAX),
            used: Nanos::ZERO,
            parent: Parent::default(),
            is_spawner_running: true,
            ladder,
            fairness: Fairness::new(period),
        }
    }

    pub(super) fn set_slices(&mut self, slices: [u32; STEPS]) {
        self.ladder = Ladder::new(slices, Nanos::ZERO);
    }

    pub(super) fn set_period(&mut self, quanta: u32) {
        self.fairness.period = quanta;
    }

    #[inline(always)]
    fn spawned(&mut self, task: Task, clock: Clock) {
        let level = band(task);
        task.set_level(level);
        self.is_spawner_running = !task.is_from_outside();
        if self.is_spawner_running {
            if self.turn.forking == Some(level) && !task.inherits() {
                return self.fork(task, clock);
            }
            self.turn.left = self.turn.left.wrapping_add(1);
            if level > self.turn.level {
                cold_path();
                self.turn.has_sunk = true;
            }
        }
        self.lines.push(task, Account::NEW, End::Back);
    }

    #[inline(always)]
    fn unblocked(&self, task: Task, clock: Clock) -> Account {
        let account = self.ladder.refund(Account::of(task), clock.now());
        task.set_level(account.level(task));
        account.new_turn()
    }

    /// Takes back a thread that did not choose to stop, and with it its chain.
    #[cold]
    fn interrupted(&mut self, task: Task, why: Ready, clock: Clock) {
        // A loop whose targets preempt it never has to join one.
        if self.turn.forked == Forked::Again {
            self.free_forks(Parent::new(task));
        }
        let account = Account::of(task);
        let turn = self.ladder.turn(account);
        // A thread that has changed level has no place to go back to.
        let keeps_place = why == Ready::Displaced
            && account.time < turn
            && line_of(task) == self.turn.level
            && self.fairness.keeps_place(task, turn, &self.lines, clock.now());
        if !keeps_place {
            account.new_turn().save(task);
        }
        self.lines.suspend(task, if keeps_place { End::Front } else { End::Back });
        self.used = Nanos::MAX;
    }

    #[inline(always)]
    fn begin_plain_turn(&mut self, level: u8) {
        self.turn = Turn::on(level);
        self.fairness.none_is_passed_over();
    }

    /// Picks when there are levels or chains to weigh.
    fn choose(&mut self, clock: Clock) -> Option<Task> {
        if let Some(task) = self.carry_on(clock) {
            return Some(task);
        }
        let top = self.lines.occupied().iter().next()?;
        let backlog = self.fairness.backlog(&self.lines, top);
        let first = self.lines.front(top)?;
        let may_add = first.cpu_time() == Nanos::ZERO || Account::of(first).is(Mark::Sinks);
        let boosted = self.fairness.boost(&self.lines, top, clock).or(backlog.filter(|_| may_add));
        let task = self.lines.resume(boosted.unwrap_or(top), clock)?;
        self.turn = Turn { is_boost: boosted.is_some(), ..Turn::on(line_of(task)) };
        if backlog.is_some() {
            // So that a new thread cannot get past the backlog by being joined.
            self.turn.left = MOST_LEFT + 1;
        }
        if self.turn.is_boost {
            // A boost is the last quarter of a turn, which a chain can share like any other.
            self.used = clock.quantum() - boost_slice(clock);
            return Some(self.share_turn(task, self.turn.level));
        }
        if Account::of(task).is(Mark::Member) {
            self.run_as_member(task);
        }
        Some(task)
    }
}

impl Default for Adaptive {
    fn default() -> Adaptive {
        Adaptive::new(Ladder::new([1, 2, 4, 8], Nanos::ZERO), 2)
    }
}

impl Clone for Adaptive {
    /// The same settings, and no threads.
    fn clone(&self) -> Adaptive {
        Adaptive::new(self.ladder, self.fairness.period)
    }
}

impl Policy for Adaptive {
    #[inline(always)]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        self.ladder.fit(clock);
        let account = match why {
            Ready::Yielded => Account::of(task).new_turn().out_of_chain(),
            Ready::Woken => self.unblocked(task, clock).out_of_chain(),
            Ready::Spawned => return self.spawned(task, clock),
            Ready::Joined if self.next.is_none() => {
                self.unblocked(task, clock).save(task);
                (self.next, self.turn.left) = (Some(task), self.turn.left.max(0));
                return;
            }
            Ready::Joined => self.unblocked(task, clock),
            Ready::Expired | Ready::Displaced => return self.interrupted(task, why, clock),
            Ready::Reprioritized | Ready::Stolen => {
                let account = Account::of(task).new_turn();
                task.set_level(account.level(task));
                account
            }
        };
        account.save(task);
        self.lines.push(task, account, End::Back);
    }

    #[inline(always)]
    fn pick(&mut self, clock: Clock) -> Option<Task> {
        if let Some(task) = self.next {
            if let Some(level) = self.level_to_share(task, clock) {
                self.next = None;
                return Some(self.share_turn(task, level));
            }
        } else if let Some((task, level)) = self.lines.pop_if_plain() {
            self.begin_plain_turn(level);
            return Some(task);
        }
        cold_path();
        self.choose(clock)
    }

    fn remove(&mut self, task: Task) {
        if self.next.take_if(|next| *next == task).is_none() {
            self.lines.remove(task).save(task);
        }
    }

    #[inline(always)]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        self.ladder.fit(clock);
        if self.turn.is_boost {
            return boost_slice(clock);
        }
        if task.inherits() {
            cold_path();
            return self.ladder.turn(Account::NEW);
        }
        let account = Account::of(task);
        (self.ladder.turn(account) - account.time).max(clock.quantum())
    }

    #[inline(always)]
    fn preempts(&self, running: Task, why: Ready, _: Clock) -> bool {
        // `Task::level` is stale if the priority has changed during this run.
        let level = match why {
            Ready::Spawned if self.is_spawner_running => band(running),
            _ => Account::of(running).level(running),
        };
        let outranks = |fork: Task| fork.level() < rank(running, band(running));
        let is_outranked = self.lines.occupied().top() < rank(running, level)
            || (why == Ready::Reprioritized && self.lines.last_fork().is_some_and(outranks));
        is_outranked && !self.turn.is_boost
    }

    fn steal(&mut self, _: Clock) -> Option<Task> {
        self.lines.best_to_steal().or(self.next).inspect(|&task| self.remove(task))
    }

    #[inline(always)]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        let mut account = Account::of(task);
        self.turn.forking = None;
        self.used = account.time + ran;
        if let Stop::Exited | Stop::Yielded = why {
            self.free_forks(Parent::new(task));
        }
        if self.turn.has_sunk && !self.lines.is_plain_on(task.level()) {
            account = account.with(Mark::Sinks);
            self.fairness.note_sinking(task, self.turn.is_boost);
        }
        if why == Stop::Exited {
            return;
        }
        if !task.inherits() {
            self.ladder.fit(clock);
            account = self.ladder.charge(account, ran);
        }
        let level = account.level(task);
        if level > task.level() {
            cold_path();
            account = account.out_of_chain();
            self.free_forks(Parent::new(task));
            self.fairness.note_sinking(task, self.turn.is_boost);
        }
        account.time = if why == Stop::Blocked { clock.now() } else { self.used };
        account.save(task);
        task.set_level(level);
    }

    #[inline(always)]
    fn joining(&mut self, target: Task, clock: Clock) {
        self.join(target, clock);
    }

    fn name(&self) -> &'static str {
        "mlfq"
    }
}
