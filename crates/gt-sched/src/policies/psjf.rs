//! Preemptive shortest job first.

use crate::heap::Heap;
use crate::policy::{Clock, Policy, Ready};
use crate::task::Task;

/// Preemptive shortest job first: the thread that has run least so far runs next, for one quantum.
///
/// Ties go to the thread that became ready first, and a thread that wakes waits for the end of the
/// quantum. A steady supply of new threads starves the old ones.
#[derive(Clone, Debug, Default)]
pub struct Psjf {
    ready: Heap,
}

impl Policy for Psjf {
    #[inline]
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.ready.push(task, task.cpu_time().get());
    }

    #[inline]
    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.ready.pop()
    }

    fn remove(&mut self, task: Task) {
        self.ready.remove(task);
    }

    fn name(&self) -> &'static str {
        "psjf"
    }
}
