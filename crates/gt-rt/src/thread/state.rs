//! A thread's states, and every transition between them. `docs/architecture.md` draws them.
//!
//! | From | To | Transition | Made by |
//! |---|---|---|---|
//! | Nothing | Ready | [`reset`](State::reset) | Its spawner |
//! | Ready | Running | [`begin_turn`](State::begin_turn) | The worker that picks it |
//! | Running | Asked to give way | [`ask_to_give_way`](State::ask_to_give_way) | The monitor, or a waker |
//! | Running or asked | Ready | None: the run queue takes it back | Itself; its carrier after [`interrupt`](State::interrupt) |
//! | Running or asked | Parked | [`commit`](State::commit) | The next context on its carrier |
//! | Parked | Ready | [`notify`](State::notify) | A waker |
//! | Running or asked | Handed off | [`hand_off`](State::hand_off) | The monitor |
//! | Handed off | Asked, and at once ready or parked | [`rejoin`](State::rejoin) | Itself, or its carrier |
//! | Running for the first time | Without a stack | [`await_stack`](State::await_stack) | Its carrier |
//! | Without a stack | Ready | [`get_stack`](State::get_stack) | The keeper |
//! | Running, asked or handed off | Finished | [`Life::finish`](super::life::Life::finish) | Itself |
//!
//! Two things are kept elsewhere, so that a switch need not write them twice. Whether a thread is
//! ready or running is which part of a run queue has it. That it has finished is a bit in its count
//! of references, because both must change at once.
//!
//! # Parking
//! A waker may come before the thread has parked, so this part has a third value, and no lock.
//!
//! ```text
//!            commit              notify
//!   ACTIVE ----------> PARKED ------------> ACTIVE, and the notifier makes the thread ready
//!     |  ^
//!     |  | consume, or a failed commit
//!     v  |
//!   NOTIFIED
//! ```
//!
//! A green thread's park is committed only after it has been switched out, so whoever wakes it may
//! run it at once. Every wait checks its own condition in a loop, so a stray notification does no
//! harm, not even one that reaches a record after it has been reused.

use std::cell::Cell;
use std::hint::cold_path;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::base::sync::{AtomicU8, fence_after_exchange};

const ACTIVE: u8 = 0;
const NOTIFIED: u8 = 1;
pub(crate) const PARKED: u8 = 2;

/// Zeroes are a value, that of a free record (rule 7).
#[derive(Default)]
#[repr(C)]
pub(crate) struct State {
    /// First, for the debugger.
    park: AtomicU8,
    /// A [`Standing`]. It is changed under the lock of the thread's run queue, or by its only
    /// holder. A signal handler reads it.
    standing: std::sync::atomic::AtomicU8,
    /// It is suspended inside the preemption signal's handler. This belongs to its holder.
    is_interrupted: Cell<bool>,
}

/// How a thread stands with its worker.
#[derive(Clone, Copy)]
#[repr(u8)]
enum Standing {
    Undisturbed,
    Asked,
    HandedOff,
    WithoutStack,
}

/// What a thread is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ThreadState {
    /// It has a worker.
    Running,
    /// It waits for a worker.
    Ready,
    /// It waits in a gt call.
    Blocked,
    /// It has lost its worker, because it blocked in the kernel or could not be preempted.
    InKernel,
}

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Notified {
    /// The thread was parked, and the caller must make it run.
    Wake,
    /// Its next attempt to park will fail.
    Noted,
}

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Committed {
    Parked,
    /// A notification came first, and the thread must run on.
    Refused,
}

impl State {
    #[inline(always)]
    fn stand(&self, standing: Standing) {
        self.standing.store(standing as u8, Relaxed);
    }

    #[inline(always)]
    fn stands(&self, standing: Standing) -> bool {
        self.standing.load(Relaxed) == standing as u8
    }

    /// The record now stands for a new thread, or for one that no runtime schedules.
    #[inline]
    pub(crate) fn reset(&self) {
        self.stand(Standing::Undisturbed);
    }

    #[inline(always)]
    pub(crate) fn begin_turn(&self) {
        self.stand(Standing::Undisturbed);
    }

    /// The thread, which has a worker, is to call the scheduler as soon as it may (rule 3).
    #[inline]
    pub(crate) fn ask_to_give_way(&self) {
        self.stand(Standing::Asked);
    }

    /// Whether the thread, if it runs, should call the scheduler: it is asked to, or has no worker.
    #[inline(always)]
    pub(crate) fn must_give_way(&self) -> bool {
        !self.stands(Standing::Undisturbed)
    }

    /// The thread runs on, and its worker goes to another carrier (rule 4).
    pub(crate) fn hand_off(&self) {
        self.stand(Standing::HandedOff);
    }

    #[inline]
    pub(crate) fn is_handed_off(&self) -> bool {
        self.stands(Standing::HandedOff)
    }

    /// A thread that was handed off has come back to the scheduler.
    pub(crate) fn rejoin(&self) {
        self.stand(Standing::Asked);
    }

    /// The thread has been picked, and no stack can be had for it.
    pub(crate) fn await_stack(&self) {
        self.stand(Standing::WithoutStack);
    }

    pub(crate) fn get_stack(&self) {
        self.stand(Standing::Undisturbed);
    }

    /// Calls `suspend`, which switches away from inside the preemption signal's handler.
    pub(crate) fn interrupt(&self, suspend: impl FnOnce()) {
        self.is_interrupted.set(true);
        suspend();
        self.is_interrupted.set(false);
    }

    /// Whether the thread may be in the middle of using its thread-locals (rule 1).
    #[inline(always)]
    pub(crate) fn is_interrupted(&self) -> bool {
        self.is_interrupted.get()
    }

    /// The state as users see it, for a live thread. `has_worker` comes from its run queue.
    pub(crate) fn summary(&self, has_worker: bool) -> ThreadState {
        if self.is_handed_off() {
            ThreadState::InKernel
        } else if self.is_parked() || self.stands(Standing::WithoutStack) {
            ThreadState::Blocked
        } else if has_worker {
            ThreadState::Running
        } else {
            ThreadState::Ready
        }
    }

    /// Ends the current or the next park.
    #[inline]
    pub(crate) fn notify(&self) -> Notified {
        // It always writes, so that the thread acquires whatever the caller did before.
        let exchange = |from, to| self.park.compare_exchange(from, to, AcqRel, Relaxed);
        while let Err(seen) = exchange(PARKED, ACTIVE) {
            cold_path();
            if exchange(seen, NOTIFIED).is_ok() {
                return Notified::Noted;
            }
        }
        // A donor that saw the thread parked leaves its new urgency for the caller to read.
        fence_after_exchange();
        Notified::Wake
    }

    /// Takes a pending notification.
    #[inline]
    pub(crate) fn consume(&self) -> bool {
        self.park.load(Relaxed) == NOTIFIED && {
            cold_path();
            self.park.swap(ACTIVE, Acquire) == NOTIFIED
        }
    }

    #[inline]
    pub(crate) fn commit(&self) -> Committed {
        if self.park.compare_exchange(ACTIVE, PARKED, AcqRel, Relaxed).is_ok() {
            return Committed::Parked;
        }
        self.park.swap(ACTIVE, Acquire);
        Committed::Refused
    }

    /// An OS thread stops being parked, whether or not it was notified.
    pub(crate) fn resume(&self) {
        self.park.swap(ACTIVE, Acquire);
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.park.load(Relaxed) == PARKED
    }
}

#[cfg(all(test, loom))]
mod models {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::SeqCst;

    use super::*;
    use crate::base::sync::{fence, model};

    #[test]
    fn a_donation_is_seen_by_the_waker_or_finds_the_thread_awake() {
        model(3, || {
            let thread = Arc::new((State::default(), AtomicU8::new(0)));
            assert_eq!(thread.0.commit(), Committed::Parked);
            let same = thread.clone();
            let donor = loom::thread::spawn(move || {
                same.1.store(1, Relaxed);
                fence(SeqCst);
                !same.0.is_parked()
            });
            assert_eq!(thread.0.notify(), Notified::Wake);
            let waker_sees = thread.1.load(Relaxed) == 1;
            assert!(donor.join().unwrap() || waker_sees);
        });
    }
}
