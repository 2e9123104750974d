//! The hooks that make a scheduler.

use crate::nanos::Nanos;
use crate::task::Task;

/// Decides which ready thread runs next, and for how long.
///
/// Each worker gets its own clone of the policy, unless [`scope`](Policy::scope) says otherwise.
/// Three hooks are required; the rest refine them.
///
/// Hooks run with the run queue locked, while a preempted thread may hold any other lock. So a hook
/// must not block, print or call gt, and should not allocate: [`Fifo`](crate::Fifo) and
/// [`Heap`](crate::Heap) never do. A policy that panics, returns a thread that it does not hold, or
/// returns none while it holds some, stops the program with a message that names it.
///
/// ```
/// # mod gt { pub use gt_sched as sched; }
/// use gt::sched::sim::{Script, Simulation};
/// use gt::sched::{Clock, Fifo, Policy, Ready, Task};
///
/// /// The thread that became ready last runs first.
/// #[derive(Clone, Default)]
/// struct Newest(Fifo);
///
/// impl Policy for Newest {
///     fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
///         self.0.push_back(task);
///     }
///
///     fn pick(&mut self, _: Clock) -> Option<Task> {
///         self.0.pop_back()
///     }
///
///     fn remove(&mut self, task: Task) {
///         self.0.remove(task);
///     }
/// }
///
/// let report = Simulation::new(Newest::default()).threads(["a", "b"].map(Script::new)).run()?;
/// assert_eq!(report.order(), ["b", "a"]);
/// # Ok::<(), gt::sched::sim::Error>(())
/// ```
pub trait Policy: Send + 'static {
    /// Takes a thread that has become ready.
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock);

    /// Gives up the thread that runs next. Called only while the policy holds a thread.
    fn pick(&mut self, clock: Clock) -> Option<Task>;

    /// Gives up `task`, which the policy holds, out of turn: its priority is about to change, or it
    /// may hold a lock on which a worker is blocked.
    fn remove(&mut self, task: Task);

    /// How long `task`, just picked, may run while others are ready. One quantum by default.
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        let _ = task;
        clock.quantum()
    }

    /// Whether `running` should give way at once to a thread that the policy holds. Asked after a
    /// thread became ready for the reason `why`, after `running` lost priority
    /// ([`Ready::Reprioritized`]), and now and then during a long run ([`Ready::Displaced`]).
    /// Never, by default.
    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        let _ = (running, why, clock);
        false
    }

    /// Gives up a thread for another worker to run. The next in line, by default.
    fn steal(&mut self, clock: Clock) -> Option<Task> {
        self.pick(clock)
    }

    /// Notice that `task` stopped after running for `ran`, which its
    /// [`cpu_time`](Task::cpu_time) already includes. If it is still ready, `enqueue` follows.
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        let _ = (task, ran, why, clock);
    }

    /// Notice that the thread that just stopped waits for `target` to exit. The policy holds
    /// `target`, and `pick` follows.
    fn joining(&mut self, target: Task, clock: Clock) {
        let _ = (target, clock);
    }

    /// Whether each worker has its own queue, the default, or all share one.
    fn scope(&self) -> Scope {
        Scope::PerWorker
    }

    /// Whether priorities are absolute. If so, a mutex always passes straight to its highest waiter.
    /// If not, the default, a running thread may take it first, and no waiter is passed over for ever.
    fn is_strict(&self) -> bool {
        false
    }

    /// The name in statistics, dumps and error messages. The type's name, by default.
    fn name(&self) -> &'static str {
        std::any::type_name::<Self>()
    }
}

/// The time at which a hook is called.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub(crate) now: Nanos,
    pub(crate) quantum: Nanos,
}

impl Clock {
    /// The time since the scheduler's clock started. It never goes back within one queue.
    ///
    /// Reading the clock is dear, so this can be as old as the start of the run in progress.
    #[inline]
    pub fn now(self) -> Nanos {
        self.now
    }

    /// The runtime's quantum.
    #[inline]
    pub fn quantum(self) -> Nanos {
        self.quantum
    }
}

/// Why a thread is enqueued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ready {
    /// It is new.
    Spawned,
    /// What it was blocked on has happened.
    Woken,
    /// The thread that it joins, which was running here, has just exited.
    Joined,
    /// It called `yield_now`.
    Yielded,
    /// It used up its slice.
    Expired,
    /// It gave way before the end of its slice, because [`Policy::preempts`] said so.
    Displaced,
    /// It was removed, and its priority or inheritance changed.
    Reprioritized,
    /// It was ready in another worker's queue.
    Stolen,
}

/// Why a thread stopped running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It called `yield_now`.
    Yielded,
    /// It used up its slice.
    Expired,
    /// It gave way before the end of its slice, because [`Policy::preempts`] said so.
    Displaced,
    /// It waits for something.
    Blocked,
    /// It finished.
    Exited,
}

impl Stop {
    /// Why the thread is enqueued again, if it is still ready.
    #[inline]
    pub(crate) fn requeue(self) -> Option<Ready> {
        match self {
            Stop::Yielded => Some(Ready::Yielded),
            Stop::Expired => Some(Ready::Expired),
            Stop::Displaced => Some(Ready::Displaced),
            Stop::Blocked | Stop::Exited => None,
        }
    }
}

/// Which workers one instance of a policy serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// One each. An idle worker steals from the others; the order is exact within a worker.
    PerWorker,
    /// All of them. The order is exact runtime-wide, and the workers contend for one lock.
    RuntimeWide,
}
