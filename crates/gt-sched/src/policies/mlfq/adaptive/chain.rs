//! How the default policy runs fork-join.
//!
//! Taking spawned threads in order of arrival walks a fork-join tree breadth first, and needs a
//! stack for every inner node at once. So threads that join each other form a *chain*, which takes
//! turns in line as a single thread does. A thread becomes a *member* by being joined, or by
//! starting while a chain waits. What a member spawns is a *fork*: it waits in that chain, and
//! holds up no other.
//!
//! 1. In a chain's turn a joined thread runs next, and its joiner after it; failing that, the last
//!    fork.
//! 2. A member keeps its forks only while it joins. If it exits, yields, is demoted, or blocks soon
//!    after spawning them, they become ordinary threads.
//! 3. A loop cannot outrun what it leaves behind. A member that spawns again has its earlier forks
//!    run before its target, and a turn ends once it has added `MOST_LEFT` threads to the lines.
//! 4. Each turn, a chain's first fork leaves if it has waited too long.

use std::hint::cold_path;

use super::Adaptive;
use super::account::{Account, Mark, Parent, band};
use super::lines::{End, line_of};
use crate::nanos::Nanos;
use crate::policy::Clock;
use crate::task::Task;

/// Rule 3. A few, so that a loop which joins several threads in each lap keeps its turn.
pub(super) const MOST_LEFT: i16 = 8;

/// The time on the worker that one thread has, or that a chain shares.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // Beginning a turn writes it whole.
pub(super) struct Turn {
    /// The most urgent level of the threads that have shared it.
    pub level: u8,
    pub is_boost: bool,
    /// The band of the running thread, if it is a member.
    pub forking: Option<u8>,
    pub forked: Forked,
    /// Whether it has spawned a thread on a less urgent level.
    pub has_sunk: bool,
    /// How many threads it has added to the lines since a join first returned. Until then it is far
    /// below zero, so that one batch of any size is joined in order.
    pub left: i16,
}

impl Turn {
    #[inline(always)]
    pub fn on(level: u8) -> Turn {
        Turn {
            level,
            is_boost: false,
            forking: None,
            forked: Forked::Nothing,
            has_sunk: false,
            left: i16::MIN / 2,
        }
    }
}

/// What the running thread has forked in this run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Forked {
    Nothing,
    Afresh,
    /// While its forks from an earlier run wait.
    Again,
}

impl Adaptive {
    /// Takes a thread that the running member has spawned.
    #[inline(always)]
    pub(super) fn fork(&mut self, task: Task, clock: Clock) {
        if self.turn.forked == Forked::Nothing {
            let is_again = self.lines.has_fork_of(self.parent);
            self.turn.forked = if is_again { Forked::Again } else { Forked::Afresh };
        }
        self.lines.push_fork(task, Account::fork(self.parent, clock.now()));
    }

    /// Makes `target` next, as far as rules 1 and 3 allow.
    #[inline(always)]
    pub(super) fn join(&mut self, target: Task, clock: Clock) {
        if self.next.is_some() {
            return;
        }
        if self.turn.left > MOST_LEFT {
            cold_path();
            self.used = Nanos::MAX;
        }
        let account = Account::of(target);
        let has_forked_again = self.turn.forked == Forked::Again;
        if account.is(Mark::Fork) {
            if has_forked_again {
                self.lines.put_last(target, self.parent);
                self.next = self.lines.pop_fork();
                return;
            }
        } else if has_forked_again || !self.may_leave_line(target, clock) {
            cold_path();
            if has_forked_again {
                self.free_forks(self.parent);
            }
            // Being joined must not cost a thread its place in line.
            return self.lines.enlist(target);
        } else {
            self.turn.left = self.turn.left.wrapping_sub(1);
        }
        self.lines.remove(target).new_turn().with(Mark::Member).save(target);
        self.next = Some(target);
    }

    /// The thread that carries on the turn. If there is none, what is left of the chain goes in
    /// line.
    pub(super) fn carry_on(&mut self, clock: Clock) -> Option<Task> {
        // Older forks stay: their parent is likely to be joining one that has left the chain.
        let is_young = |fork| Account::of(fork).age(clock.now()) < clock.quantum();
        if self.next.is_none() && self.lines.last_fork().is_some_and(is_young) {
            self.free_forks(self.parent);
        }
        if let Some(task) = self.next.take().or_else(|| self.lines.pop_fork()) {
            if let Some(level) = self.level_to_share(task, clock) {
                return Some(self.share_turn(task, level));
            }
            self.lines.suspend(task, End::Back);
        }
        // The forks that a demoted thread has left go on without it.
        if let Some(task) = self.lines.pop_fork() {
            self.lines.suspend(task, End::Back);
        }
        None
    }

    /// Rule 2.
    #[inline(always)]
    pub(super) fn free_forks(&mut self, parent: Parent) {
        if self.lines.has_fork_of(parent) {
            let freed = self.lines.free_forks(parent).min(MOST_LEFT as usize + 1);
            self.turn.left = self.turn.left.wrapping_add(freed as i16);
        }
    }

    /// The level on which `task` would carry on the turn, if it may.
    #[inline(always)]
    pub(super) fn level_to_share(&self, task: Task, clock: Clock) -> Option<u8> {
        self.level_to_share_from(band(task), line_of(task), clock)
    }

    /// The same for a thread of `band` that waits in `line`.
    #[inline(always)]
    pub(super) fn level_to_share_from(&self, band: u8, line: u8, clock: Clock) -> Option<u8> {
        // A turn can excuse a thread's demotion, but not its priority.
        let level = self.turn.level.max(band).min(line);
        let is_outranked = self.lines.occupied().top() < level && !self.turn.is_boost;
        (self.used < clock.quantum() && !is_outranked).then_some(level)
    }

    /// Whether `task`, which is in line, may carry on the turn. Nothing outranks the only level.
    #[inline(always)]
    fn may_leave_line(&self, task: Task, clock: Clock) -> bool {
        if self.lines.has_one_level() {
            return self.used < clock.quantum();
        }
        cold_path();
        self.level_to_share(task, clock).is_some()
    }

    #[inline(always)]
    pub(super) fn share_turn(&mut self, task: Task, level: u8) -> Task {
        self.share_turn_with(task, Account::of(task), level)
    }

    /// `share_turn`, for a thread whose account has yet to be saved.
    #[inline(always)]
    pub(super) fn share_turn_with(&mut self, task: Task, account: Account, level: u8) -> Task {
        let mut account = account.with(Mark::Shared);
        account.time = self.used;
        account.save(task);
        (self.turn.level, self.turn.forked) = (level, Forked::Nothing);
        if account.is(Mark::Member) {
            self.run_as_member(task);
        }
        task
    }

    #[inline(always)]
    pub(super) fn run_as_member(&mut self, task: Task) {
        (self.turn.forking, self.parent) = (Some(band(task)), Parent::new(task));
    }
}
