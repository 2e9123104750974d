//! Where the default policy's threads wait: on a level, or among the forks.

use super::account::{Account, BANDS, LEVELS, Mark, band};
use crate::fifo::Fifo;
use crate::nanos::Nanos;
use crate::policies::levels::{LevelSet, Levels};
use crate::policies::mlfq::rank::rank;
use crate::policy::Clock;
use crate::task::Task;

/// Forks are passed over for this many quanta for each suspended chain. Each fork that is let
/// through starts one more chain, so the number of chains grows with the square root of time.
const FORK_PATIENCE: u64 = 25;

/// The ready threads. A [`Mark::Chained`] thread that waits on a level is a suspended chain, and
/// holds back the forks of its priority band.
#[derive(Debug, Default)]
pub(super) struct Lists {
    levels: Levels<LEVELS>,
    /// A fork has never run, so its level is its band.
    forks: Levels<BANDS>,
    /// The number of suspended chains in each band, and the bands that have any.
    suspended: [usize; BANDS],
    held: LevelSet,
    /// Since when there have been forks and none has been let through.
    forks_since: Nanos,
}

impl Lists {
    /// The levels with a thread that may run now.
    #[inline]
    pub fn eligible(&self) -> LevelSet {
        self.levels.occupied().union(self.forks.occupied().minus(self.held))
    }

    /// The same while a chain runs in `band`, whose forks it holds back.
    #[inline]
    pub fn eligible_beside_chain(&self, band: u8) -> LevelSet {
        self.levels.occupied().union(self.forks.occupied().minus(self.held).without(band))
    }

    #[inline]
    pub fn has_suspended_chain(&self, band: u8) -> bool {
        self.held.contains(band)
    }

    /// Whether there is no fork, no chain, and no thread on another level than `level`.
    #[inline(always)]
    pub fn is_plain_on(&self, level: u8) -> bool {
        self.levels
            .occupied()
            .without(level)
            .union(self.forks.occupied())
            .union(self.held)
            .is_empty()
    }

    #[inline(always)]
    pub fn rotate(&mut self, level: u8, task: Task) -> Task {
        self.levels.rotate(level, task)
    }

    /// Takes the next thread if there is nothing to weigh: one level, no fork and no chain.
    #[inline(always)]
    pub fn pop_if_plain(&mut self) -> Option<Task> {
        let others = self.levels.occupied().without_top();
        if others.union(self.forks.occupied()).union(self.held).is_empty() {
            self.levels.pop()
        } else {
            None
        }
    }

    #[inline(always)]
    pub fn push_back(&mut self, task: Task, account: Account) {
        self.admit(task, account);
        self.levels.push_back(rank(task, task.level()), task);
    }

    #[inline]
    pub fn push_front(&mut self, task: Task, account: Account) {
        self.admit(task, account);
        self.levels.push_front(rank(task, task.level()), task);
    }

    #[inline(always)]
    pub fn push_fork(&mut self, task: Task, now: Nanos) {
        if self.forks.occupied().is_empty() {
            self.forks_since = now;
        }
        Account::NEW.with(Mark::Chained).with(Mark::Fork).save(task);
        self.forks.push_back(task.level(), task);
    }

    /// Makes a thread that waits on a level a suspended chain, in the place that it has.
    pub fn chain_in_place(&mut self, task: Task) {
        let account = Account::of(task);
        if !account.is(Mark::Chained) {
            self.admit(task, account.with(Mark::Chained));
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, task: Task) {
        let account = Account::of(task);
        if account.is(Mark::Fork) {
            account.without(Mark::Fork).save(task);
            self.forks.remove(task.level(), task);
            return;
        }
        self.levels.remove(rank(task, task.level()), task);
        if account.is(Mark::Chained) {
            let chains = &mut self.suspended[usize::from(band(task))];
            *chains -= 1;
            if *chains == 0 {
                self.held = self.held.without(band(task));
            }
        }
    }

    /// The thread whose turn it is on `level`: the earlier of its first thread and its first fork.
    #[inline]
    pub fn front(&self, level: u8) -> Option<Task> {
        let first = self.levels.level(level).front();
        if !self.forks.occupied().minus(self.held).contains(level) {
            return first;
        }
        first.into_iter().chain(self.forks.level(level).front()).min_by_key(|task| task.arrival())
    }

    pub fn oldest_fork(&self) -> Option<Task> {
        self.forks.oldest(self.forks.occupied())
    }

    /// Lets the oldest fork that is held back join its level, if forks have waited too long.
    #[inline]
    pub fn age_forks(&mut self, clock: Clock) {
        let held_back = self.forks.occupied().intersection(self.held);
        let Some(fork) = self.forks.oldest(held_back) else { return };
        let chains = self.suspended[usize::from(fork.level())] as u64;
        if clock.now() - self.forks_since >= clock.quantum() * FORK_PATIENCE * chains {
            self.forks_since = clock.now();
            self.remove(fork);
            self.push_back(fork, Account::of(fork));
        }
    }

    /// Makes ordinary threads of the forks that arrived at `arrival` or later. A fork is moved at
    /// most once, so this adds a constant to the cost of its spawn.
    pub fn release_forks(&mut self, arrival: u64) {
        for band in self.forks.occupied().iter() {
            let mut released = Fifo::new();
            while let Some(fork) = self.forks.level(band).back().filter(|f| f.arrival() >= arrival)
            {
                self.forks.remove(band, fork);
                released.push_front(fork);
            }
            while let Some(task) = released.pop_front() {
                self.push_back(task, Account::NEW);
            }
        }
    }

    #[inline(always)]
    fn admit(&mut self, task: Task, account: Account) {
        account.save(task);
        if account.is(Mark::Chained) {
            self.suspended[usize::from(band(task))] += 1;
            self.held = self.held.with(band(task));
        }
    }
}
