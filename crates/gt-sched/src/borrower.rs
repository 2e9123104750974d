//! Stands between the runtime and a policy from outside gt, which must see only lent tasks.

use std::any::TypeId;

use crate::nanos::Nanos;
use crate::policies::{LongestFirst, Mlfq, Psjf, RoundRobin, StrictPriority};
use crate::policy::{Clock, Policy, Ready, Scope, Stop};
use crate::task::{Handle, Task, entry_of};

/// `policy`, fit to be given the runtime's own tasks. As each thread exits, the runtime must see to
/// [`Entry::end_loan`](crate::host::Entry::end_loan).
pub fn confine<P: Policy>(policy: P) -> Box<dyn Policy> {
    if is_built_in::<P>() { Box::new(policy) } else { Box::new(Borrower(policy)) }
}

/// Whether `P` is one of gt's policies. They let no task out, so they are spared the cost of loans.
pub fn is_built_in<P: Policy>() -> bool {
    [
        TypeId::of::<LongestFirst>(),
        TypeId::of::<Mlfq>(),
        TypeId::of::<Psjf>(),
        TypeId::of::<RoundRobin>(),
        TypeId::of::<StrictPriority>(),
    ]
    .contains(&TypeId::of::<P>())
}

struct Borrower<P>(P);

#[inline]
fn lent(task: Task) -> Task {
    let entry = entry_of(task);
    Task(Handle::lent(entry, entry.loan.serial()))
}

// A hook that is left to its default here would hide the policy's own.
#[deny(clippy::missing_trait_methods)]
impl<P: Policy> Policy for Borrower<P> {
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        // This is the first hook to see any thread.
        self.0.enqueue(entry_of(task).lend(), why, clock);
    }

    fn pick(&mut self, clock: Clock) -> Option<Task> {
        self.0.pick(clock)
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(lent(task));
    }

    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        self.0.slice(lent(task), clock)
    }

    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        self.0.preempts(lent(running), why, clock)
    }

    fn steal(&mut self, clock: Clock) -> Option<Task> {
        self.0.steal(clock)
    }

    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        self.0.stopped(lent(task), ran, why, clock);
    }

    fn joining(&mut self, target: Task, clock: Clock) {
        self.0.joining(lent(target), clock);
    }

    fn scope(&self) -> Scope {
        self.0.scope()
    }

    fn is_strict(&self) -> bool {
        self.0.is_strict()
    }

    fn name(&self) -> &'static str {
        self.0.name()
    }
}
