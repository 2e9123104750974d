//! Calls the runtime's policy, and stops the program if it breaks its contract. It runs under a run
//! queue's lock, in the middle of a switch, so there is nothing sound to unwind to.

use std::any::Any;

use gt_sched::host::{Fault, rotate_mlfq};
use gt_sched::{Clock, Mlfq, Nanos, Policy, Ready, Scope, Stop, Task};

use crate::base::report;

pub(crate) struct AnyPolicy {
    kind: Kind,
    name: &'static str,
}

#[allow(clippy::large_enum_variant, reason = "there is one for each run queue")]
#[repr(u8)]
enum Kind {
    /// The default is called directly, so that it is inlined into the switch.
    Mlfq(Mlfq),
    Other(Box<dyn Policy>),
}

impl AnyPolicy {
    pub(crate) fn new<P: Policy>(policy: P) -> AnyPolicy {
        let name = policy.name();
        let kind = match (&policy as &dyn Any).downcast_ref::<Mlfq>() {
            Some(mlfq) => Kind::Mlfq(mlfq.clone()),
            None => Kind::Other(Box::new(policy)),
        };
        AnyPolicy { kind, name }
    }

    #[inline(always)]
    pub(crate) fn rotate(&mut self, task: Task, ran: Nanos, clock: Clock) -> Option<(Task, Nanos)> {
        match &mut self.kind {
            Kind::Mlfq(policy) => rotate_mlfq(policy, task, ran, clock),
            Kind::Other(_) => None,
        }
    }
}

#[cold]
pub(crate) fn fail(name: &str, fault: Fault) -> ! {
    report::abort(format_args!("the scheduling policy `{name}` {fault}"))
}

/// Dropped only by unwinding.
struct Blame<'a>(&'a &'static str);

impl Drop for Blame<'_> {
    #[cold]
    fn drop(&mut self) {
        report::abort(format_args!("the scheduling policy `{}` panicked", self.0))
    }
}

macro_rules! call {
    ($name:expr, $kind:expr, $hook:ident($($argument:expr),*)) => {{
        let blame = Blame(&$name);
        let answer = match $kind {
            Kind::Mlfq(policy) => policy.$hook($($argument),*),
            Kind::Other(policy) => policy.$hook($($argument),*),
        };
        std::mem::forget(blame);
        answer
    }};
}

impl Policy for AnyPolicy {
    #[inline(always)]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        call!(self.name, &mut self.kind, enqueue(task, why, clock))
    }

    #[inline(always)]
    fn pick(&mut self, clock: Clock) -> Option<Task> {
        call!(self.name, &mut self.kind, pick(clock))
    }

    fn remove(&mut self, task: Task) {
        call!(self.name, &mut self.kind, remove(task))
    }

    #[inline(always)]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        call!(self.name, &mut self.kind, slice(task, clock))
    }

    #[inline(always)]
    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        call!(self.name, &self.kind, preempts(running, why, clock))
    }

    fn steal(&mut self, clock: Clock) -> Option<Task> {
        call!(self.name, &mut self.kind, steal(clock))
    }

    #[inline(always)]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        call!(self.name, &mut self.kind, stopped(task, ran, why, clock))
    }

    #[inline(always)]
    fn joining(&mut self, target: Task, clock: Clock) {
        call!(self.name, &mut self.kind, joining(target, clock))
    }

    fn scope(&self) -> Scope {
        call!(self.name, &self.kind, scope())
    }

    fn is_strict(&self) -> bool {
        call!(self.name, &self.kind, is_strict())
    }

    fn name(&self) -> &'static str {
        self.name
    }
}
