//! Locking and unlocking.
//!
//! An unlock usually just wakes a waiter, and a running thread may take the mutex first; passing it
//! on every time would cost a switch for each lock. It is granted directly when order matters: to
//! a waiter under a strict policy, to one more urgent than the owner, and to one that has lost before.

use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release, SeqCst};
use std::time::Instant;

use super::block::{self, Interrupt, Wait, unwind_cancelled};
use super::contenders::Signal;
use super::contention::{MutexState, WAITERS};
use super::deadlock::{self, Deadlock};
use super::graph::{self, Edge, Locking};
use super::paths;
use crate::base::sync::fence;
use crate::sched::critical::Critical;
use crate::thread::current::current;
use crate::thread::record::Site;
use crate::thread::waiting::WaitKind;

/// How often a waiter is woken in vain before it is granted the mutex.
const MOST_LOSSES: u8 = 1;

/// A lock without data, whose waiters donate their priority to its owner.
pub struct RawMutex(MutexState);

impl UnwindSafe for RawMutex {}
impl RefUnwindSafe for RawMutex {}

impl Default for RawMutex {
    fn default() -> RawMutex {
        RawMutex::new()
    }
}

enum Failure {
    Interrupted(Interrupt),
    Deadlock(Deadlock),
}

impl RawMutex {
    /// An unlocked mutex.
    pub const fn new() -> RawMutex {
        RawMutex(MutexState::new())
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.0.word.compare_exchange(0, current().key().0, AcqRel, Relaxed).is_ok()
    }

    /// Takes the lock, unless the deadline passes first.
    ///
    /// # Panics
    /// If the caller holds it, or if waiting without a deadline would close a cycle. It unwinds if
    /// the caller is cancelled.
    #[inline(always)]
    #[track_caller]
    pub fn lock(&self, deadline: Option<Instant>) -> bool {
        let me = current();
        block::check(me);
        self.0.word.compare_exchange(0, me.key().0, AcqRel, Relaxed).is_ok()
            || self.lock_contended(deadline)
    }

    #[cold]
    #[track_caller]
    fn lock_contended(&self, deadline: Option<Instant>) -> bool {
        assert!(
            self.0.owner() != Some(current().key()),
            "deadlock: this thread already holds the mutex that it is locking"
        );
        match self.contend(deadline, Location::caller()) {
            Ok(()) => true,
            Err(Failure::Interrupted(Interrupt::TimedOut)) => false,
            Err(Failure::Interrupted(Interrupt::Cancelled)) => unwind_cancelled(),
            Err(Failure::Deadlock(deadlock)) => panic!("{deadlock}"),
        }
    }

    /// Takes the lock if it is free, and otherwise makes sure that its owner will look at the line.
    /// Either way `WAITERS` is set, for `settle` to clear. Call it under the line's lock.
    fn take_or_mark(&self, key: u64) -> bool {
        let marked = |word| Some(if word == 0 { key } else { word } | WAITERS);
        self.0.word.fetch_update(AcqRel, Relaxed, marked) == Ok(0)
    }

    #[inline(always)]
    fn contend(&self, deadline: Option<Instant>, site: Site) -> Result<(), Failure> {
        let mut critical = Critical::enter();
        let (me, state) = (critical.me(), &self.0);
        let locking = Locking::new(state, me);
        let node = &locking.contender;
        let (mut is_listed, mut failure) = (false, None);
        me.wait_site.store(Some(site));
        let outcome = loop {
            let mut waiters = state.waiters();
            if is_listed {
                match node.signal() {
                    Signal::Granted => break Ok(()),
                    Signal::Woken => node.losses.set(node.losses.get().saturating_add(1)),
                    // SAFETY: a node that has not been told is still in the line.
                    Signal::Waiting => unsafe { waiters.line.remove(node) },
                }
                graph::clear_edge(me);
            }
            // Even a thread that gives up takes a free mutex, as it may owe the others a wake-up.
            let outcome =
                if self.take_or_mark(me.key().0) { Some(Ok(())) } else { failure.take().map(Err) };
            if outcome.is_none() {
                Edge::Mutex(&locking).publish(me, deadline.is_none());
                // A donor either sees the edge, or has raised the rank that the line reads next.
                fence(SeqCst);
                // SAFETY: the loop ends only once the node has been told or removed.
                unsafe { waiters.line.push(node) };
                is_listed = true;
            }
            let (owner, changed) = (state.owner(), state.settle(&mut waiters));
            drop(waiters);
            graph::spread(&critical, changed);
            if let Some(outcome) = outcome {
                break outcome;
            }
            if deadline.is_none() && owner.is_some_and(|owner| graph::has_edge(owner.record())) {
                failure = deadlock::find(&critical).map(Failure::Deadlock);
            }
            if failure.is_none() {
                let wait = Wait { kind: WaitKind::Mutex, site, deadline, joining: None };
                let waited = wait.until(&mut critical, || node.signal() != Signal::Waiting);
                failure = waited.err().map(Failure::Interrupted);
            }
        };
        if is_listed {
            graph::outwait_followers(&critical);
            paths::leave(&critical);
        }
        outcome
    }

    /// # Safety
    /// The calling thread holds the lock.
    #[inline(always)]
    pub unsafe fn unlock(&self) {
        if self.0.word.compare_exchange(current().key().0, 0, Release, Relaxed).is_err() {
            self.unlock_contended();
        }
    }

    #[cold]
    fn unlock_contended(&self) {
        let critical = Critical::enter();
        let (me, state) = (critical.me(), &self.0);
        let mut waiters = state.waiters();
        let lowered = state.drop_claim(&mut waiters);
        let Some(chosen) = waiters.line.pop() else {
            state.word.swap(0, AcqRel);
            drop(waiters);
            return graph::spread(&critical, lowered);
        };
        let waiter = chosen.record;
        let grants = waiter.is_strict.load(Relaxed)
            || waiter.rank() > me.own_rank()
            || chosen.losses.get() >= MOST_LOSSES;
        graph::clear_edge(waiter);
        state.word.swap(if grants { waiter.key().0 | WAITERS } else { 0 }, AcqRel);
        let raised = state.settle(&mut waiters);
        chosen.tell(if grants { Signal::Granted } else { Signal::Woken });
        drop(waiters);
        critical.unpark(waiter);
        graph::spread(&critical, raised);
        graph::spread(&critical, lowered);
    }
}
