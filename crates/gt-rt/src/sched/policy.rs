//! Stops the program when a policy breaks its contract. It runs under a run queue's lock, in the
//! middle of a switch, so there is nothing sound to unwind to.

use gt_sched::host::{Fault, ReadyQueue};
use gt_sched::{Clock, Nanos, Policy, Ready, Scope, Stop, Task};

use crate::base::report;

pub(crate) type AnyQueue = Box<ReadyQueue<dyn Policy>>;

pub(crate) fn new_queue<P: Policy>(policy: P, quantum: Nanos) -> AnyQueue {
    Box::new(ReadyQueue::new(Watched { name: policy.name(), policy }, quantum))
}

#[cold]
pub(crate) fn fail(name: &str, fault: Fault) -> ! {
    report::abort(format_args!("the scheduling policy `{name}` {fault}"))
}

struct Watched<P> {
    policy: P,
    name: &'static str,
}

/// Dropped only by unwinding.
struct Blame<'a>(&'a &'static str);

impl Drop for Blame<'_> {
    fn drop(&mut self) {
        report::abort(format_args!("the scheduling policy `{}` panicked", self.0))
    }
}

#[inline(always)]
fn watch<R>(name: &&'static str, hook: impl FnOnce() -> R) -> R {
    let blame = Blame(name);
    let answer = hook();
    std::mem::forget(blame);
    answer
}

impl<P: Policy> Policy for Watched<P> {
    #[inline]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        watch(&self.name, || self.policy.enqueue(task, why, clock));
    }

    #[inline]
    fn pick(&mut self, clock: Clock) -> Option<Task> {
        watch(&self.name, || self.policy.pick(clock))
    }

    fn remove(&mut self, task: Task) {
        watch(&self.name, || self.policy.remove(task));
    }

    #[inline]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        watch(&self.name, || self.policy.slice(task, clock))
    }

    #[inline]
    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        watch(&self.name, || self.policy.preempts(running, why, clock))
    }

    fn steal(&mut self, clock: Clock) -> Option<Task> {
        watch(&self.name, || self.policy.steal(clock))
    }

    #[inline]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        watch(&self.name, || self.policy.stopped(task, ran, why, clock));
    }

    #[inline]
    fn joining(&mut self, target: Task, clock: Clock) {
        watch(&self.name, || self.policy.joining(target, clock));
    }

    fn scope(&self) -> Scope {
        self.policy.scope()
    }

    fn is_strict(&self) -> bool {
        self.policy.is_strict()
    }

    fn name(&self) -> &'static str {
        self.name
    }
}
