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
//! A waker may come before the thread has parked. It then leaves a *note*, which ends the next park.
//!
//! ```text
//!          begin_parking           commit             notify
//!   ACTIVE -------------> PARKING --------> PARKED ----------> ACTIVE, and the waker makes it ready
//!     ^                      |
//!     '----------------------'
//!      put_off_parking, or a commit that finds a note
//! ```
//!
//! The thread writes `PARKING` and then looks for a note, and a waker writes its note and then looks
//! at the thread, so one sees the other. The thread's fence is usually the exchange that locks its
//! run queue. `PARKING` is like a spin lock, held for one switch: a waker waits for the outcome.
//!
//! A green thread's park is committed only after it has been switched out, so whoever wakes it may
//! run it at once. Every wait checks its own condition in a loop, so a stray notification does no
//! harm, not even one that reaches a record after it has been reused.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::base::sync::{AtomicU8, back_off, fence_after_exchange};

const ACTIVE: u8 = 0;
const PARKING: u8 = 1;
pub(crate) const PARKED: u8 = 2;

/// Zeroes are a value, that of a free record (rule 7).
#[derive(Default)]
#[repr(C)]
pub(crate) struct State {
    /// First, for the debugger.
    park: AtomicU8,
    /// One if a waker has left a note.
    note: AtomicU8,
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

    /// Ends the current or the next park. `is_gone` says whether the thread exists only in the
    /// parent of a `fork`, and so will never finish parking.
    #[inline(always)]
    pub(super) fn notify(&self, is_gone: impl Fn() -> bool) -> Notified {
        if self.claim() { Notified::Wake } else { self.notify_unparked(is_gone) }
    }

    #[inline(always)]
    fn claim(&self) -> bool {
        let is_claimed = self.park.compare_exchange(PARKED, ACTIVE, AcqRel, Relaxed).is_ok();
        // A donor that saw the thread parked leaves its new urgency for the caller to read.
        fence_after_exchange();
        is_claimed
    }

    #[inline(never)]
    fn notify_unparked(&self, is_gone: impl Fn() -> bool) -> Notified {
        // It always writes, so that the thread acquires whatever the caller did before.
        self.note.swap(1, AcqRel);
        fence_after_exchange();
        let mut attempt = 0u32;
        loop {
            match self.park.load(Acquire) {
                PARKED if self.claim() => return Notified::Wake,
                PARKING if !is_gone() => back_off(&self.park, attempt),
                _ => return Notified::Noted,
            }
            attempt = attempt.saturating_add(1);
        }
    }

    /// Takes a note, if there is one.
    #[inline]
    pub(crate) fn consume(&self) -> bool {
        self.note.load(Relaxed) != 0 && self.note.swap(0, Acquire) != 0
    }

    /// Spares [`commit`](Self::commit) its atomic exchange. The caller makes one of its own next,
    /// with a `fence_after_exchange`. Wakers spin meanwhile, so before it waits for anything or
    /// wakes anybody, it must [`put_off_parking`](Self::put_off_parking).
    #[inline(always)]
    pub(crate) fn begin_parking(&self) {
        self.park.store(PARKING, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn put_off_parking(&self) {
        self.park.store(ACTIVE, Relaxed);
    }

    /// Parks a green thread that has been switched out.
    #[inline(always)]
    pub(crate) fn commit(&self) -> Committed {
        if self.park.load(Relaxed) != PARKING {
            self.park.swap(PARKING, AcqRel);
            fence_after_exchange();
        }
        if self.consume() {
            self.put_off_parking();
            return Committed::Refused;
        }
        self.park.store(PARKED, Release);
        Committed::Parked
    }

    /// Parks a plain OS thread, which is the caller. Either way it must [`resume`](Self::resume).
    pub(crate) fn commit_in_place(&self) -> Committed {
        self.park.swap(PARKED, AcqRel);
        fence_after_exchange();
        if self.consume() { Committed::Refused } else { Committed::Parked }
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
            assert_eq!(thread.0.notify(|| false), Notified::Wake);
            let waker_sees = thread.1.load(Relaxed) == 1;
            assert!(donor.join().unwrap() || waker_sees);
        });
    }

    /// Each waker raises a flag. The thread parks by `begin` and `commit` until it has seen both.
    fn no_wake_is_lost_or_doubled(begin: fn(&State)) {
        model(3, move || {
            let shared = Arc::new((State::default(), [(); 2].map(|()| AtomicU8::new(0))));
            let made_ready = Arc::new(AtomicU8::new(0));
            let wakers = [0, 1].map(|index| {
                let (shared, made_ready) = (shared.clone(), made_ready.clone());
                let thread = loom::thread::current();
                loom::thread::spawn(move || {
                    shared.1[index].store(1, Relaxed);
                    if shared.0.notify(|| false) == Notified::Wake {
                        assert_eq!(made_ready.swap(1, Release), 0, "two wakers made it ready");
                        thread.unpark();
                    }
                })
            });
            let (state, flags) = &*shared;
            while flags.iter().any(|flag| flag.load(Relaxed) == 0) {
                begin(state);
                if state.commit() == Committed::Parked {
                    while made_ready.swap(0, Acquire) == 0 {
                        loom::thread::park();
                    }
                }
            }
            wakers.into_iter().for_each(|waker| waker.join().unwrap());
            assert_eq!(made_ready.load(Relaxed), 0, "it was made ready while it ran");
        });
    }

    #[test]
    fn a_park_that_begins_early_loses_no_wake() {
        no_wake_is_lost_or_doubled(|state| {
            state.begin_parking();
            fence_after_exchange();
        });
    }

    #[test]
    fn a_park_that_is_put_off_loses_no_wake() {
        no_wake_is_lost_or_doubled(|state| {
            state.begin_parking();
            state.put_off_parking();
        });
    }
}
