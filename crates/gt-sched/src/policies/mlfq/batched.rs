//! The preset that visits every level in each cycle: `batched`.
//!
//! A cycle's threads are chosen when it begins. One that becomes ready during it, or runs in it and
//! is still ready, waits for a later one.
//!
//! The threads that reach a level in the same cycle form a cohort, and rise together by one splice.
//! Each thread notes the cycle in which it was enqueued, which is enough to find it again.

use std::mem;

use super::rank::rank;
use crate::fifo::Fifo;
use crate::nanos::Nanos;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

pub(super) const LEVELS: usize = 4;
const COHORTS: u64 = 16;
pub(super) const MAX_PATIENCE: u32 = COHORTS as u32 - 1;
/// What a thread of the current cycle notes. No cycle has this number.
const CHOSEN: u64 = 0;

#[derive(Clone, Debug)]
pub(super) struct Batched {
    /// Quanta a slice, for each level.
    pub slices: [u32; LEVELS],
    /// Threads a cycle, for each level.
    pub batches: [u32; LEVELS],
    /// A thread that waits more than this many cycles rises.
    pub patience: u32,
    /// The top level has nowhere to rise to, so it is one queue.
    top: Fifo,
    /// For each lower level, a ring of cohorts indexed by cycle.
    lower: [[Fifo; COHORTS as usize]; LEVELS - 1],
    /// Starts at `COHORTS`, so that looking back never goes below zero.
    cycle: u64,
    /// The threads that have yet to run in this cycle, in order.
    chosen: Fifo,
}

impl Batched {
    pub fn new() -> Batched {
        Batched {
            slices: [1, 2, 4, 8],
            batches: [38, 17, 7, 2],
            patience: 5,
            top: Fifo::new(),
            lower: Default::default(),
            cycle: COHORTS,
            chosen: Fifo::new(),
        }
    }

    /// How many cycles begin between a thread's reaching a level and its rising from it.
    fn stay(&self) -> u64 {
        u64::from(self.patience) + 1
    }

    fn cohort(&mut self, level: u8, cycle: u64) -> &mut Fifo {
        match usize::from(level).checked_sub(1) {
            None => &mut self.top,
            Some(lower) => &mut self.lower[lower][(cycle % COHORTS) as usize],
        }
    }

    fn pop(&mut self, level: u8) -> Option<Task> {
        let oldest = self.cycle - if level == 0 { 0 } else { self.patience.into() };
        let task = (oldest..=self.cycle).find_map(|cycle| self.cohort(level, cycle).pop_front())?;
        if !task.inherits() {
            task.set_level(level);
        }
        Some(task)
    }

    fn begin_cycle(&mut self) {
        self.cycle += 1;
        for level in 1..LEVELS as u8 {
            let mut risen = mem::take(self.cohort(level, self.cycle - self.stay()));
            self.cohort(level - 1, self.cycle).append(&mut risen);
        }
        for level in 0..LEVELS as u8 {
            for _ in 0..self.batches[usize::from(level)] {
                let Some(task) = self.pop(level) else { break };
                task.set_scratch([CHOSEN, 0]);
                self.chosen.push_back(task);
            }
        }
    }
}

impl Policy for Batched {
    fn enqueue(&mut self, task: Task, why: Ready, _: Clock) {
        // It was removed only for the change, and still belongs to this cycle.
        if why == Ready::Reprioritized && task.scratch()[0] == CHOSEN {
            let push = if task.inherits() { Fifo::push_front } else { Fifo::push_back };
            return push(&mut self.chosen, task);
        }
        task.set_scratch([self.cycle, 0]);
        self.cohort(rank(task, task.level()), self.cycle).push_back(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        if self.chosen.is_empty() {
            self.begin_cycle();
        }
        self.chosen.pop_front()
    }

    fn steal(&mut self, _: Clock) -> Option<Task> {
        self.chosen.pop_front().or_else(|| (0..LEVELS as u8).find_map(|level| self.pop(level)))
    }

    fn remove(&mut self, task: Task) {
        if task.scratch()[0] == CHOSEN {
            self.chosen.remove(task);
            return;
        }
        let (entered, level) = (task.scratch()[0], rank(task, task.level()));
        let rises = ((self.cycle - entered) / self.stay()).min(level.into());
        self.cohort(level - rises as u8, entered + rises * self.stay()).remove(task);
        task.set_level(task.level() - rises as u8);
    }

    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        clock.quantum() * self.slices[usize::from(rank(task, task.level()))].into()
    }

    fn preempts(&self, running: Task, why: Ready, _: Clock) -> bool {
        let Some(between) = usize::from(rank(running, running.level())).checked_sub(1) else {
            return false;
        };
        let mut above = self.lower[..between].iter().flatten().chain([&self.top]);
        let is_above = |next: Task| usize::from(rank(next, next.level())) <= between;
        why == Ready::Reprioritized
            && (self.chosen.front().is_some_and(is_above) || above.any(|cohort| !cohort.is_empty()))
    }

    fn stopped(&mut self, task: Task, _: Nanos, why: Stop, _: Clock) {
        if why == Stop::Expired && !task.inherits() {
            task.set_level((task.level() + 1).min(LEVELS as u8 - 1));
        }
    }

    fn name(&self) -> &'static str {
        "mlfq-batched"
    }
}
