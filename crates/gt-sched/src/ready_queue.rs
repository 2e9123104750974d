//! Drives a policy and checks its answers. The runtime and the simulator both go through it.

use std::fmt;
use std::hint::cold_path;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::nanos::Nanos;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

/// Tells one queue from every other in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct QueueId(NonZeroUsize);

impl QueueId {
    fn unique() -> QueueId {
        static ISSUED: AtomicUsize = AtomicUsize::new(0);
        QueueId(NonZeroUsize::MIN.saturating_add(ISSUED.fetch_add(1, Relaxed)))
    }
}

/// A thread that was picked, and how long it may run.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    /// The thread.
    pub task: Task,
    /// Its slice.
    pub slice: Nanos,
}

/// What becomes of the running thread when a short cut has made another ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Running {
    /// It keeps the worker.
    GoesOn,
    /// It should give way, as [`preempts`](ReadyQueue::preempts) would say.
    IsOutranked,
}

/// How a policy broke its contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It returned the thread with this id, which it did not hold.
    NotReady(u64),
    /// It returned no thread while it held this many.
    Withheld(usize),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::NotReady(id) => write!(f, "returned thread {id}, which is not ready"),
            Fault::Withheld(ready) => write!(f, "returned no thread while {ready} were ready"),
        }
    }
}

/// A policy, with the count and the marks that show which threads it holds.
#[repr(C)] // Side by side, the two counts would be added to as one vector, which stalls.
pub struct ReadyQueue<P: ?Sized> {
    len: usize,
    id: QueueId,
    arrivals: u64,
    clock: Clock,
    /// The running thread's urgency has changed, which the policy learns only when that one stops.
    /// No short cut is taken until then.
    is_behind: bool,
    policy: P,
}

impl<P: Policy> ReadyQueue<P> {
    /// An empty queue at time zero.
    pub fn new(policy: P, quantum: Nanos) -> ReadyQueue<P> {
        let clock = Clock { now: Nanos::ZERO, quantum };
        ReadyQueue { id: QueueId::unique(), len: 0, arrivals: 0, clock, is_behind: false, policy }
    }
}

impl<P: Policy + ?Sized> ReadyQueue<P> {
    /// The policy.
    #[inline]
    pub fn policy(&self) -> &P {
        &self.policy
    }

    /// How many threads are ready.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no thread is ready.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether `task` is ready in this queue.
    #[inline]
    pub fn holds(&self, task: Task) -> bool {
        task.0.queue.load(Relaxed) == self.id.0.get()
    }

    /// The time that the hooks see.
    #[inline]
    pub fn now(&self) -> Nanos {
        self.clock.now
    }

    /// Moves the time forward to `now`, unless it is past that already.
    #[inline]
    pub fn advance(&mut self, now: Nanos) {
        // A branch, which is predicted, where all that follows would wait for a `max`.
        if now < self.clock.now {
            return cold_path();
        }
        self.clock.now = now;
    }

    /// Hands a ready thread to the policy.
    #[inline(always)]
    pub fn push(&mut self, task: Task, why: Ready) {
        self.admit(task);
        self.policy.enqueue(task, why, self.clock);
    }

    /// Ends the run of `task`, and enqueues it again if it is still ready.
    #[inline(always)]
    pub fn stop(&mut self, task: Task, ran: Nanos, why: Stop) {
        task.0.charge(ran);
        self.is_behind = false;
        self.policy.stopped(task, ran, why, self.clock);
        if let Some(why) = why.requeue() {
            self.push(task, why);
        }
    }

    /// `stop` and then `pick`, if `short_cut` can do the policy's part in one step. It returns the
    /// next thread, whose [`slice`](Self::slice) is at least a quantum.
    ///
    /// A thread that is not ready is refused like no answer. The caller then goes the long way,
    /// where a policy that has taken `task` already, or has lost a thread, is found out.
    #[inline(always)]
    pub fn pass(
        &mut self,
        task: Task,
        ran: Nanos,
        why: Stop,
        short_cut: impl FnOnce(&mut P, Clock) -> Option<Task>,
    ) -> Option<Task> {
        let next = self.take_short_cut(short_cut)?;
        let stays_ready = why.requeue().is_some();
        if !(self.holds(next) || (stays_ready && next == task)) {
            cold_path();
            return None;
        }
        task.0.charge(ran);
        if stays_ready {
            self.mark(task);
        } else {
            self.len -= 1;
        }
        next.0.queue.store(0, Relaxed);
        Some(next)
    }

    /// `push` and then `pick`, if `short_cut` finds that `task` runs at once.
    #[inline(always)]
    pub fn resume(
        &mut self,
        task: Task,
        short_cut: impl FnOnce(&mut P, Clock) -> Option<Task>,
    ) -> Option<Task> {
        short_cut(&mut self.policy, self.clock)
            .filter(|&next| next == task)
            .inspect(|_| self.note_arrival(task))
    }

    /// `push` and then `preempts`, for a thread that the running one wakes or spawns, if `short_cut`
    /// can do the policy's part.
    #[inline(always)]
    pub fn add(
        &mut self,
        task: Task,
        short_cut: impl FnOnce(&mut P, Clock) -> Option<Running>,
    ) -> Option<Running> {
        let running = self.take_short_cut(short_cut)?;
        self.admit(task);
        Some(running)
    }

    #[inline(always)]
    fn take_short_cut<T>(
        &mut self,
        short_cut: impl FnOnce(&mut P, Clock) -> Option<T>,
    ) -> Option<T> {
        if self.is_behind {
            cold_path();
            return None;
        }
        short_cut(&mut self.policy, self.clock)
    }

    /// How long the turn of `running` may last, after a short cut has begun it. Most such turns end
    /// before anybody needs to know. Ask before the thread's urgency changes.
    pub fn slice(&mut self, running: Task) -> Nanos {
        self.policy.slice(running, self.clock)
    }

    /// Tells the policy that the thread that just stopped joins `target`, if `target` is ready here.
    #[inline(always)]
    pub fn joining(&mut self, target: Task) {
        if self.holds(target) {
            self.policy.joining(target, self.clock);
        }
    }

    /// The next thread to run, if any is ready.
    #[inline(always)]
    pub fn pick(&mut self) -> Result<Option<Turn>, Fault> {
        if self.is_empty() {
            return Ok(None);
        }
        let answer = self.policy.pick(self.clock);
        let task = self.accept(answer)?;
        Ok(Some(Turn { task, slice: self.policy.slice(task, self.clock) }))
    }

    /// A thread for another worker, if any is ready.
    pub fn steal(&mut self) -> Result<Option<Task>, Fault> {
        if self.is_empty() {
            return Ok(None);
        }
        let answer = self.policy.steal(self.clock);
        self.accept(answer).map(Some)
    }

    /// Takes `task` out of turn. Returns whether it was ready here.
    pub fn remove(&mut self, task: Task) -> bool {
        let held = self.holds(task);
        if held {
            self.policy.remove(task);
            self.release(task);
        }
        held
    }

    /// Changes the effective priority and inheritance of `task`, which is ready here or nowhere.
    pub fn reprioritize(&mut self, task: Task, priority: u8, inherits: bool) {
        let held = self.remove(task);
        task.0.set_urgency(priority, inherits);
        if held {
            self.push(task, Ready::Reprioritized);
        } else {
            self.is_behind = true;
        }
    }

    /// Whether `running` should give way now.
    #[inline(always)]
    pub fn preempts(&self, running: Task, why: Ready) -> bool {
        !self.is_empty() && self.policy.preempts(running, why, self.clock)
    }

    #[inline(always)]
    fn accept(&mut self, answer: Option<Task>) -> Result<Task, Fault> {
        let task = answer.ok_or(Fault::Withheld(self.len))?;
        // The entry of a thread that has exited may be ready here for another.
        if !self.holds(task) || task.0.has_exited() {
            return Err(Fault::NotReady(task.id()));
        }
        self.release(task);
        Ok(task)
    }

    #[inline(always)]
    fn admit(&mut self, task: Task) {
        self.len += 1;
        self.mark(task);
    }

    #[inline(always)]
    fn mark(&mut self, task: Task) {
        self.note_arrival(task);
        task.0.queue.store(self.id.0.get(), Relaxed);
    }

    #[inline(always)]
    fn note_arrival(&mut self, task: Task) {
        self.arrivals += 1;
        task.0.arrival.store(self.arrivals, Relaxed);
    }

    #[inline]
    fn release(&mut self, task: Task) {
        task.0.queue.store(0, Relaxed);
        self.len -= 1;
    }
}
