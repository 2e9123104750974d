//! The presets that move the bottom level to the top now and then: `periodic_boost` and `zoned`.
//!
//! A boost splices one list onto another and touches no thread. Each thread notes how many boosts
//! there had been when it was enqueued, and its level is put right when it leaves the queue.

use super::rank::rank;
use crate::nanos::Nanos;
use crate::policies::levels::Levels;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

pub(super) const MAX_LEVELS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rules {
    /// Demotes after a full slice; the period is in quanta.
    Periodic,
    /// Demotes after every run that leaves the thread ready; the period is in decisions.
    Zoned,
}

#[derive(Clone, Debug)]
pub(super) struct Boosting {
    rules: Rules,
    /// Quanta a slice, for each level.
    pub slices: Vec<u32>,
    pub period: u32,
    ready: Levels<MAX_LEVELS>,
    boosts: u64,
    decisions: u32,
    /// When the period began: at the last boost, or else at the first decision.
    period_began: Option<Nanos>,
}

/// What a thread carries from `enqueue` until it next stops.
struct Ticket {
    boosts: u64,
    inherited: bool,
}

impl Ticket {
    fn of(task: Task) -> Ticket {
        let [boosts, inherited] = task.scratch();
        Ticket { boosts, inherited: inherited != 0 }
    }

    fn give_to(self, task: Task) {
        task.set_scratch([self.boosts, self.inherited.into()]);
    }
}

impl Boosting {
    pub fn periodic() -> Boosting {
        Boosting::new(Rules::Periodic, &[1; 4], 3)
    }

    pub fn zoned() -> Boosting {
        Boosting::new(Rules::Zoned, &[1, 1, 1, 2, 2, 2, 2, 3, 3, 3], 100)
    }

    fn new(rules: Rules, slices: &[u32], period: u32) -> Boosting {
        let (slices, ready) = (slices.to_vec(), Levels::default());
        Boosting { rules, slices, period, ready, boosts: 0, decisions: 0, period_began: None }
    }

    fn bottom(&self) -> u8 {
        self.slices.len() as u8 - 1
    }

    /// Counts a decision, and says whether a boost comes before it.
    fn boost_is_due(&mut self, clock: Clock) -> bool {
        match self.rules {
            Rules::Periodic => {
                let began = self.period_began.get_or_insert(clock.now());
                let due = clock.now() - *began >= clock.quantum() * self.period.into();
                if due {
                    *began = clock.now();
                }
                due
            }
            Rules::Zoned => {
                let due = self.decisions >= self.period;
                self.decisions = if due { 1 } else { self.decisions + 1 };
                due
            }
        }
    }

    /// Applies to a thread in the queue any boost since it was enqueued.
    fn settle(&self, task: Task) {
        if rank(task, task.level()) == self.bottom() && Ticket::of(task).boosts != self.boosts {
            task.set_level(0);
        }
    }
}

impl Policy for Boosting {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        Ticket { boosts: self.boosts, inherited: task.inherits() }.give_to(task);
        self.ready.push_back(rank(task, task.level()), task);
    }

    fn pick(&mut self, clock: Clock) -> Option<Task> {
        if self.boost_is_due(clock) {
            self.ready.merge(self.bottom(), 0);
            self.boosts += 1;
        }
        self.steal(clock)
    }

    fn steal(&mut self, _: Clock) -> Option<Task> {
        self.ready.pop().inspect(|&task| self.settle(task))
    }

    fn remove(&mut self, task: Task) {
        self.settle(task);
        self.ready.remove(rank(task, task.level()), task);
    }

    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        clock.quantum() * self.slices[usize::from(rank(task, task.level()))].into()
    }

    fn preempts(&self, running: Task, why: Ready, _: Clock) -> bool {
        why == Ready::Reprioritized && self.ready.occupied().top() < rank(running, running.level())
    }

    fn stopped(&mut self, task: Task, _: Nanos, why: Stop, _: Clock) {
        let demotes = match why {
            Stop::Expired => true,
            Stop::Yielded => self.rules == Rules::Zoned,
            // Giving way because its inheritance has ended is part of that inheritance.
            Stop::Displaced => self.rules == Rules::Zoned && !Ticket::of(task).inherited,
            Stop::Blocked | Stop::Exited => false,
        };
        if demotes && !task.inherits() {
            task.set_level((task.level() + 1).min(self.bottom()));
        }
    }

    fn name(&self) -> &'static str {
        match self.rules {
            Rules::Periodic => "mlfq-periodic-boost",
            Rules::Zoned => "mlfq-zoned",
        }
    }
}
