//! Where the default policy's threads wait: in the line of a level, or among the running chain's
//! forks.
//!
//! Between its turns a chain stands in line as a *head*, the thread that runs next, with its forks
//! behind it. So any number of chains keep their forks apart without allocating. A fork whose head
//! has been removed goes with the thread before it, which does no harm: every turn of that thread's
//! chain ages its forks too.

use std::hint::cold_path;
use std::mem;

use super::account::{Account, LEVELS, Mark, Parent};
use crate::fifo::Fifo;
use crate::policies::levels::{LevelSet, Levels};
use crate::policies::mlfq::rank::rank;
use crate::policy::Clock;
use crate::task::Task;

/// The quanta that a fork waits beside one chain. Each fork that gives up starts a chain, which
/// needs stacks, so the wait grows with the square of their number: that then grows as the root of
/// time.
const FORK_PATIENCE: u64 = 25;
/// A longer chain is split, since each turn moves all of its forks.
const MOST_FORKS: usize = 512;

const MEMBER: Account = Account::NEW.with(Mark::Member);

/// An end of a line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Front,
    Back,
}

#[derive(Debug, Default)]
pub(super) struct Lines {
    levels: Levels<LEVELS>,
    /// The forks of the chain whose turn it is. The last one runs first.
    forks: Fifo,
    heads: u64,
    /// How many of the threads are heads or members, as every fork is.
    in_chains: usize,
}

/// The level in whose line `task` waits.
#[inline(always)]
pub(super) fn line_of(task: Task) -> u8 {
    rank(task, task.level())
}

impl Lines {
    #[inline]
    pub fn occupied(&self) -> LevelSet {
        self.levels.occupied()
    }

    /// Whether the lines of all levels but one are empty.
    #[inline(always)]
    pub fn has_one_level(&self) -> bool {
        self.occupied().without_top().is_empty()
    }

    pub fn front(&self, level: u8) -> Option<Task> {
        self.levels.level(level).front()
    }

    #[inline]
    pub fn last_fork(&self) -> Option<Task> {
        self.forks.back()
    }

    #[inline]
    pub fn has_fork_of(&self, parent: Parent) -> bool {
        self.last_fork().is_some_and(|fork| Account::of(fork).parent() == parent)
    }

    /// Whether there is no chain, and no thread on another level than `level`.
    #[inline(always)]
    pub fn is_plain_on(&self, level: u8) -> bool {
        self.in_chains == 0 && self.occupied().without(level).is_empty()
    }

    /// Takes the next thread, with its level, if there is nothing to weigh: one level and no chain.
    #[inline(always)]
    pub fn pop_if_plain(&mut self) -> Option<(Task, u8)> {
        let level = self.plain_level()?;
        Some((self.levels.pop()?, level))
    }

    /// The level of every thread, if there is only one and no chain.
    #[inline(always)]
    pub fn plain_level(&self) -> Option<u8> {
        (self.in_chains == 0 && self.has_one_level()).then(|| self.occupied().top())
    }

    /// The most urgent level that has a thread, if there is no chain.
    #[inline(always)]
    pub fn top_without_chains(&self) -> Option<u8> {
        self.occupied().iter().next().filter(|_| self.in_chains == 0)
    }

    /// For a short cut: takes the first thread of that level.
    #[inline(always)]
    pub fn pop_own(&mut self) -> Option<Task> {
        self.levels.pop_own()
    }

    /// For a short cut: takes a thread that is in no chain, if it is the first of the most urgent
    /// level. Returns whether it was.
    #[inline(always)]
    pub fn take_first_own(&mut self, task: Task) -> bool {
        self.levels.first() == Some(task) && self.levels.pop_own().is_some()
    }

    /// For a short cut: puts at the back a thread that is in no chain.
    #[inline(always)]
    pub fn push_own(&mut self, level: u8, task: Task) -> bool {
        self.levels.push_own(level, task)
    }

    /// For a short cut: puts a thread that is in no chain at the back, and takes the first.
    #[inline(always)]
    pub fn rotate(&mut self, level: u8, task: Task) -> Option<Task> {
        self.levels.rotate(level, task)
    }

    /// Puts in line a thread whose saved account is `account`.
    #[inline(always)]
    pub fn push(&mut self, task: Task, account: Account, end: End) {
        self.in_chains += usize::from(account.is_in_chain());
        match end {
            End::Front => self.levels.push_front(line_of(task), task),
            End::Back => self.levels.push_back(line_of(task), task),
        }
    }

    #[inline(always)]
    pub fn push_fork(&mut self, task: Task, account: Account) {
        account.save(task);
        self.forks.push_back(task);
        self.in_chains += 1;
    }

    /// Makes a member of a thread in line, in the place that it has.
    pub fn enlist(&mut self, task: Task) {
        let account = Account::of(task);
        self.in_chains += usize::from(!account.is_in_chain());
        account.with(Mark::Member).save(task);
    }

    /// Takes `task` from wherever it waits, and returns the account that it should have now.
    #[inline(always)]
    #[must_use]
    pub fn remove(&mut self, task: Task) -> Account {
        let account = Account::of(task);
        if account.is(Mark::Fork) {
            self.forks.remove(task);
            self.in_chains -= 1;
            return MEMBER;
        }
        self.levels.remove(line_of(task), task);
        if !account.is_in_chain() {
            return account;
        }
        cold_path();
        self.in_chains -= 1;
        self.heads -= u64::from(account.is(Mark::Head));
        if account.is(Mark::Tail) { MEMBER } else { account.without(Mark::Head) }
    }

    pub fn pop_fork(&mut self) -> Option<Task> {
        self.last_fork().inspect(|&fork| self.remove(fork).save(fork))
    }

    /// Makes ordinary threads of `parent`'s forks, in the order of their spawns, and counts them.
    #[cold]
    pub fn free_forks(&mut self, parent: Parent) -> usize {
        let mut own = self.take_forks(parent);
        let count = own.len();
        while let Some(task) = own.pop_back() {
            Account::NEW.save(task);
            self.in_chains -= 1;
            self.push(task, Account::NEW, End::Back);
        }
        count
    }

    /// Has `parent`'s other forks run before the fork `last`, in the order of their spawns.
    #[cold]
    pub fn put_last(&mut self, last: Task, parent: Parent) {
        self.forks.remove(last);
        let mut own = self.take_forks(parent);
        self.forks.push_back(last);
        self.forks.append(&mut own);
    }

    /// The newest comes first.
    fn take_forks(&mut self, parent: Parent) -> Fifo {
        let mut own = Fifo::new();
        while self.has_fork_of(parent)
            && let Some(fork) = self.forks.pop_back()
        {
            own.push_back(fork);
        }
        own
    }

    /// Ends the turn of the chain in which `head` runs next, and puts it in line.
    pub fn suspend(&mut self, head: Task, end: End) {
        // A thread that is demoted leaves its chain.
        if self.last_fork().is_none_or(|fork| fork.level() != line_of(head)) {
            return self.push(head, Account::of(head), end);
        }
        while self.forks.len() > MOST_FORKS {
            let mut oldest = Fifo::new();
            for fork in (0..MOST_FORKS / 2).filter_map(|_| self.forks.pop_front()) {
                oldest.push_back(fork);
            }
            let rest = mem::replace(&mut self.forks, oldest);
            self.suspend_forks();
            self.forks = rest;
        }
        self.line_up(head, end);
    }

    /// Puts in line the forks that have no thread to run before them.
    fn suspend_forks(&mut self) {
        if let Some(head) = self.pop_fork() {
            self.line_up(head, End::Back);
        }
    }

    fn line_up(&mut self, head: Task, end: End) {
        if end == End::Back {
            self.push_head(head, end);
        }
        let pop = if end == End::Back { Fifo::pop_front } else { Fifo::pop_back };
        while let Some(fork) = pop(&mut self.forks) {
            let account = Account::of(fork).without(Mark::Fork).with(Mark::Tail);
            account.save(fork);
            self.in_chains -= 1;
            self.push(fork, account, end);
        }
        if end == End::Front {
            self.push_head(head, end);
        }
    }

    fn push_head(&mut self, head: Task, end: End) {
        let account = Account::of(head).with(Mark::Head);
        account.save(head);
        self.heads += 1;
        self.push(head, account, end);
    }

    /// Begins the turn of the first thread of `level`, with the forks that stand behind it.
    pub fn resume(&mut self, level: u8, clock: Clock) -> Option<Task> {
        let (head, chains) = (self.front(level)?, self.heads.max(1));
        // Otherwise each thread near the root of a tree would start its children side by side.
        let is_beside_chain = self.heads > 0 && head.cpu_time().get() == 0;
        let account = self.remove(head);
        if is_beside_chain { account.with(Mark::Member) } else { account }.save(head);
        while let Some(fork) = self.front(level).filter(|&task| Account::of(task).is(Mark::Tail)) {
            self.levels.remove(level, fork);
            Account::of(fork).without(Mark::Tail).with(Mark::Fork).save(fork);
            self.forks.push_back(fork);
        }
        let patience = clock.quantum() * FORK_PATIENCE * (chains * (chains + 1) / 2);
        if let Some(first) = self.forks.front()
            && Account::of(first).age(clock.now()) >= patience
        {
            self.remove(first).save(first);
            self.push_head(first, End::Back);
        }
        Some(head)
    }

    /// A chain's first fork, which is nearest the root and so has the most work under it, or else
    /// the next thread in line.
    pub fn best_to_steal(&self) -> Option<Task> {
        self.forks.front().or_else(|| {
            let line = self.levels.level(self.occupied().iter().next()?);
            line.iter().nth(1).filter(|&task| Account::of(task).is(Mark::Tail)).or(line.front())
        })
    }
}
