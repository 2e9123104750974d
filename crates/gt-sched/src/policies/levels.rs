//! One queue a level, with a bitmap that finds the most urgent in constant time.

use std::{fmt, iter, mem};

use crate::fifo::Fifo;
use crate::task::Task;

/// A set of levels from 0, the most urgent, to 63.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct LevelSet(u64);

impl LevelSet {
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The most urgent level, or 64 if there is none.
    #[inline]
    pub fn top(self) -> u8 {
        self.0.trailing_zeros() as u8
    }

    #[inline]
    pub fn without_top(self) -> LevelSet {
        LevelSet(self.0 & self.0.wrapping_sub(1))
    }

    #[inline]
    pub fn contains(self, level: u8) -> bool {
        self.0 & (1 << level) != 0
    }

    #[inline]
    pub fn with(self, level: u8) -> LevelSet {
        LevelSet(self.0 | (1 << level))
    }

    #[inline]
    pub fn without(self, level: u8) -> LevelSet {
        LevelSet(self.0 & !(1 << level))
    }

    pub fn iter(mut self) -> impl Iterator<Item = u8> {
        iter::from_fn(move || {
            let rest = self.without_top();
            (!self.is_empty()).then(|| mem::replace(&mut self, rest).top())
        })
    }
}

/// `N` queues. A clone is empty, as a [`Fifo`]'s is.
pub(super) struct Levels<const N: usize> {
    occupied: LevelSet,
    queues: [Fifo; N],
}

impl<const N: usize> Levels<N> {
    /// The levels that hold a thread.
    #[inline]
    pub fn occupied(&self) -> LevelSet {
        self.occupied
    }

    #[inline]
    pub fn level(&self, level: u8) -> &Fifo {
        &self.queues[usize::from(level)]
    }

    #[inline]
    pub fn push_back(&mut self, level: u8, task: Task) {
        self.queues[usize::from(level)].push_back(task);
        self.occupied = self.occupied.with(level);
    }

    #[inline]
    pub fn push_front(&mut self, level: u8, task: Task) {
        self.queues[usize::from(level)].push_front(task);
        self.occupied = self.occupied.with(level);
    }

    /// Takes the first thread of the most urgent level.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Task> {
        let queue = self.queues.get_mut(usize::from(self.occupied.top()))?;
        let task = queue.pop_front();
        if queue.is_empty() {
            self.occupied = self.occupied.without_top();
        }
        task
    }

    /// The thread that `pop_own` would take.
    #[inline(always)]
    pub fn first(&self) -> Option<Task> {
        self.queues.get(usize::from(self.occupied.top()))?.front_own()
    }

    /// `pop`, where no task is lent.
    #[inline(always)]
    pub fn pop_own(&mut self) -> Option<Task> {
        let occupied = self.occupied;
        let queue = self.queues.get_mut(usize::from(occupied.top()))?;
        queue.pop_own(|| self.occupied = occupied.without_top())
    }

    /// `push_back`, where no task is lent. Returns whether there is such a level.
    #[inline(always)]
    pub fn push_own(&mut self, level: u8, task: Task) -> bool {
        let Some(queue) = self.queues.get_mut(usize::from(level)) else { return false };
        queue.push_own(task);
        self.occupied = self.occupied.with(level);
        true
    }

    /// `push_own`, and then takes that level's first thread.
    #[inline(always)]
    pub fn rotate(&mut self, level: u8, task: Task) -> Option<Task> {
        Some(self.queues.get_mut(usize::from(level))?.rotate(task))
    }

    #[inline(always)]
    pub fn remove(&mut self, level: u8, task: Task) {
        let queue = &mut self.queues[usize::from(level)];
        queue.remove(task);
        if queue.is_empty() {
            self.occupied = self.occupied.without(level);
        }
    }

    /// Moves every thread of level `from` to the back of level `to`.
    pub fn merge(&mut self, from: u8, to: u8) {
        if self.occupied.contains(from) {
            let mut moved = mem::take(&mut self.queues[usize::from(from)]);
            self.queues[usize::from(to)].append(&mut moved);
            self.occupied = self.occupied.without(from).with(to);
        }
    }
}

impl<const N: usize> Default for Levels<N> {
    fn default() -> Self {
        Levels { occupied: LevelSet::default(), queues: [const { Fifo::new() }; N] }
    }
}

impl<const N: usize> Clone for Levels<N> {
    fn clone(&self) -> Self {
        Levels::default()
    }
}

impl<const N: usize> fmt::Debug for Levels<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.occupied.iter().map(|at| (at, self.level(at)))).finish()
    }
}
