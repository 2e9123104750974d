//! Calls the runtime's policy, and stops the program if it breaks its contract. It runs under a run
//! queue's lock, in the middle of a switch, so there is nothing sound to unwind to.
//!
//! Whichever thread holds the queue makes the call, and that one's thread-locals may be borrowed or
//! destroyed. So a user's policy has a set of its own (rule 1).

use std::any::Any;
use std::cell::RefCell;

use gt_arch::Locals;
use gt_sched::host::{Adaptive, Fault, confine, default_preset, is_built_in};
use gt_sched::{Clock, Mlfq, Nanos, Policy, Ready, Scope, Stop, Task};

use crate::base::report;

pub(crate) struct AnyPolicy {
    kind: Kind,
    name: &'static str,
    is_built_in: bool,
    /// Present for a user's policy, while the runtime has OS threads.
    pub(crate) locals: RefCell<Option<Locals>>,
}

#[allow(clippy::large_enum_variant, reason = "there is one for each run queue")]
#[repr(u8)]
enum Kind {
    /// The default is called directly, so that it is inlined into the switch.
    Default(Adaptive),
    Other(Box<dyn Policy>),
}

impl AnyPolicy {
    pub(crate) fn new<P: Policy>(policy: P) -> AnyPolicy {
        let name = policy.name();
        let default = (&policy as &dyn Any).downcast_ref::<Mlfq>().and_then(default_preset);
        let kind = default.map_or_else(|| Kind::Other(confine(policy)), Kind::Default);
        AnyPolicy { kind, name, is_built_in: is_built_in::<P>(), locals: RefCell::new(None) }
    }

    pub(crate) fn is_default(&self) -> bool {
        matches!(self.kind, Kind::Default(_))
    }

    pub(crate) fn needs_locals(&self) -> bool {
        !self.is_built_in
    }

    #[inline(always)]
    pub(crate) fn as_default(&mut self) -> Option<&mut Adaptive> {
        match &mut self.kind {
            Kind::Default(policy) => Some(policy),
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

macro_rules! blaming {
    ($name:expr, $call:expr) => {{
        let blame = Blame($name);
        let answer = $call;
        std::mem::forget(blame);
        answer
    }};
}

#[inline(never)]
fn with_locals<R>(locals: &RefCell<Option<Locals>>, mut hook: impl FnMut() -> R) -> R {
    let Some(locals) = &*locals.borrow() else { return hook() };
    let mut answer = None;
    // SAFETY: the caller holds the run queue, a policy is `Send`, and `blaming` ends any unwinding.
    unsafe { locals.call(&mut || answer = Some(hook())) };
    answer.expect("the hook was called")
}

macro_rules! call {
    ($any:ident, $kind:expr, $hook:ident($($argument:expr),*)) => {
        match $kind {
            Kind::Default(policy) => blaming!(&$any.name, policy.$hook($($argument),*)),
            Kind::Other(policy) => {
                std::hint::cold_path();
                let name = &$any.name;
                with_locals(&$any.locals, move || blaming!(name, policy.$hook($($argument),*)))
            }
        }
    };
}

impl Policy for AnyPolicy {
    #[inline(always)]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        call!(self, &mut self.kind, enqueue(task, why, clock))
    }

    #[inline(always)]
    fn pick(&mut self, clock: Clock) -> Option<Task> {
        call!(self, &mut self.kind, pick(clock))
    }

    fn remove(&mut self, task: Task) {
        call!(self, &mut self.kind, remove(task))
    }

    #[inline(always)]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        call!(self, &mut self.kind, slice(task, clock))
    }

    #[inline(always)]
    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        call!(self, &self.kind, preempts(running, why, clock))
    }

    fn steal(&mut self, clock: Clock) -> Option<Task> {
        call!(self, &mut self.kind, steal(clock))
    }

    #[inline(always)]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        call!(self, &mut self.kind, stopped(task, ran, why, clock))
    }

    #[inline(always)]
    fn joining(&mut self, target: Task, clock: Clock) {
        call!(self, &mut self.kind, joining(target, clock))
    }

    fn scope(&self) -> Scope {
        call!(self, &self.kind, scope())
    }

    fn is_strict(&self) -> bool {
        call!(self, &self.kind, is_strict())
    }

    fn name(&self) -> &'static str {
        self.name
    }
}
