//! Round robin.

use crate::fifo::Fifo;
use crate::policy::{Clock, Policy, Ready};
use crate::task::Task;

/// First in, first out, one quantum each.
///
/// Priorities do not affect the order, and a thread that wakes waits for its turn.
#[derive(Clone, Debug, Default)]
pub struct RoundRobin {
    ready: Fifo,
}

impl Policy for RoundRobin {
    #[inline]
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.ready.push_back(task);
    }

    #[inline]
    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.ready.pop_front()
    }

    fn remove(&mut self, task: Task) {
        self.ready.remove(task);
    }

    fn name(&self) -> &'static str {
        "round-robin"
    }
}
