//! Strict priorities.

use super::levels::Levels;
use crate::entry::MAX_PRIORITY;
use crate::nanos::Nanos;
use crate::policy::{Clock, Policy, Ready, Scope, Stop};
use crate::task::Task;

/// The highest effective priority runs, at once and runtime-wide. Equals take turns of one quantum.
///
/// A yield never gives way to a lower thread. A thread that a higher one displaces keeps its place
/// and the rest of its turn. Lower threads starve for as long as higher ones are ready.
#[derive(Clone, Debug, Default)]
pub struct StrictPriority {
    ready: Levels<{ MAX_PRIORITY as usize + 1 }>,
}

#[inline]
fn rank(task: Task) -> u8 {
    MAX_PRIORITY.saturating_sub(task.priority())
}

/// How much of its turn the thread has had.
#[inline]
fn used(task: Task) -> Nanos {
    Nanos::new(task.scratch()[0])
}

#[inline]
fn set_used(task: Task, used: Nanos) {
    task.set_scratch([used.get(), 0]);
}

impl Policy for StrictPriority {
    #[inline]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        if why == Ready::Displaced && used(task) < clock.quantum() {
            self.ready.push_front(rank(task), task);
        } else {
            set_used(task, Nanos::ZERO);
            self.ready.push_back(rank(task), task);
        }
    }

    #[inline]
    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.ready.pop()
    }

    fn remove(&mut self, task: Task) {
        self.ready.remove(rank(task), task);
    }

    #[inline]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        clock.quantum() - used(task)
    }

    #[inline]
    fn preempts(&self, running: Task, _: Ready, _: Clock) -> bool {
        self.ready.occupied().top() < rank(running)
    }

    #[inline]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, _: Clock) {
        if why == Stop::Displaced {
            set_used(task, used(task) + ran);
        }
    }

    fn scope(&self) -> Scope {
        Scope::RuntimeWide
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn name(&self) -> &'static str {
        "strict-priority"
    }
}
