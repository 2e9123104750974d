//! Longest job first.

use crate::heap::Heap;
use crate::policy::{Clock, Policy, Ready};
use crate::task::Task;

/// The thread that has run most so far runs next.
///
/// So a thread runs until it blocks or exits, with its data in the cache, which suits matrix work.
/// It starves the others by design, even if it yields. Ties go to the thread that became ready first.
#[derive(Clone, Debug, Default)]
pub struct LongestFirst {
    ready: Heap,
}

impl Policy for LongestFirst {
    #[inline]
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.ready.push(task, u64::MAX - task.cpu_time().get());
    }

    #[inline]
    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.ready.pop()
    }

    fn remove(&mut self, task: Task) {
        self.ready.remove(task);
    }

    fn name(&self) -> &'static str {
        "longest-first"
    }
}
