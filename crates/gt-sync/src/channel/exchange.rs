//! Passing messages, for any bound and any number of senders and receivers.
//!
//! Whoever ends a wait also does the waiter's work: a sender puts its message in a waiting
//! receiver's parcel, and a receiver empties a waiting sender's. So a woken thread never takes the
//! lock again, nobody can overtake it, and a timeout or a cancellation that comes too late changes
//! nothing. A thread that is woken and not served knows that the other side is gone.
//!
//! Receivers wait only while the buffer is empty, and senders only while it is at its bound.

use std::pin::Pin;
use std::sync::mpsc::{RecvTimeoutError, TryRecvError, TrySendError};
use std::time::Instant;
use std::{iter, mem};

use gt_rt::{Interrupt, Line, Ticket, WaitGuard, WaitKind, Waitable, checkpoint, unwind_cancelled};

use super::buffer::{self, Buffer};
use super::error::SendTimeoutError;
use super::parcel::{Decision, Parcel};
use super::timer::Timer;
use crate::dropping::drop_each;

/// Every waiter in either line has a `Parcel<T>`.
const RECEIVERS: Line = Line(0);
const SENDERS: Line = Line(1);

/// A bound that no buffer can reach.
const UNBOUNDED: usize = usize::MAX;

pub(crate) struct Channel<T> {
    /// If it is lost to the child of a `fork`, it is never freed there, since the thread that was using
    /// it still has an end. So the ends need no counting.
    state: Waitable<State<T>, 2>,
    bound: usize,
    /// A channel that has one stays empty and connected, and its receivers turn to the timer.
    pub(crate) timer: Option<Box<Timer<T>>>,
}

struct State<T> {
    buffer: Buffer<T>,
    /// Each also counts in an `Arc`, which aborts before these could overflow.
    senders: usize,
    receivers: usize,
}

type Locked<'a, T> = WaitGuard<'a, State<T>, 2>;

/// Which operations are worth an attempt.
#[derive(Clone, Copy)]
pub(crate) struct Readiness {
    pub(crate) to_send: bool,
    pub(crate) to_receive: bool,
}

/// A channel that nobody can change until this is dropped. It is a spin lock's guard.
pub(crate) struct Frozen<'a, T> {
    _state: Locked<'a, T>,
}

/// How an attempt that does not wait ended.
enum Attempt<'a, T, Done, Kept> {
    Done(Done),
    Disconnected(Kept),
    /// The lock is still held, so the caller may wait.
    WouldBlock(Locked<'a, T>, Kept),
}

/// Calls `serve` with the parcel of the first waiter in `line` that still wants it, if any.
#[inline(always)]
fn serve_one<T, R>(
    state: &mut Locked<'_, T>,
    line: Line,
    serve: impl FnOnce(&Parcel<T>) -> R,
) -> Option<R> {
    // SAFETY: each waiter keeps its parcel and its decision in place, and leaves them alone, until
    // it is out of the line.
    state.serve_one(line, |address| unsafe { Parcel::claim(address) }, serve)
}

impl<T> Channel<T> {
    /// A channel with one sender and one receiver.
    pub(crate) fn new(bound: Option<usize>) -> Channel<T> {
        let bound = bound.unwrap_or(UNBOUNDED);
        let state = State { buffer: Buffer::new(bound), senders: 1, receivers: 1 };
        Channel { state: Waitable::fragile(state), bound, timer: None }
    }

    pub(crate) fn bound(&self) -> Option<usize> {
        (self.bound != UNBOUNDED).then_some(self.bound)
    }

    pub(crate) fn len(&self) -> usize {
        match &self.timer {
            Some(timer) => timer.is_due().into(),
            None => self.state.lock().buffer.len(),
        }
    }

    #[inline(always)]
    fn attempt_send(&self, mut message: T) -> Attempt<'_, T, (), T> {
        loop {
            let Some(mut state) = self.state.lock_unless_lost() else {
                // It might as well be in the buffer, which nobody can receive from or drop.
                mem::forget(message);
                return Attempt::Done(());
            };
            if state.receivers == 0 {
                return Attempt::Disconnected(message);
            }
            let mut unsent = Some(message);
            serve_one(&mut state, RECEIVERS, |parcel| parcel.put(unsent.take()));
            let Some(unsent) = unsent else { return Attempt::Done(()) };
            message = if state.buffer.len() < self.bound {
                let Err(unsent) = state.buffer.push(unsent) else { return Attempt::Done(()) };
                unsent
            } else if state.buffer.can_rotate() {
                return Attempt::WouldBlock(state, unsent);
            } else {
                unsent
            };
            let block_len = state.buffer.block_len();
            drop(state);
            self.add_block(block_len);
        }
    }

    #[cold]
    fn add_block(&self, len: usize) {
        let block = buffer::block(len);
        self.state.lock().buffer.add(block);
    }

    #[cold]
    fn free_surplus(mut state: Locked<'_, T>) {
        let surplus = state.buffer.take_surplus();
        drop(state);
        drop(surplus);
    }

    #[inline(always)]
    fn attempt_recv(&self) -> Attempt<'_, T, T, ()> {
        let mut state = self.state.lock();
        if state.buffer.len() == 0 && !state.has_waiters(SENDERS) && state.senders > 0 {
            return Attempt::WouldBlock(state, ());
        }
        let oldest = state.buffer.pop();
        let offered = serve_one(&mut state, SENDERS, Parcel::take).flatten();
        let message = match (oldest, offered) {
            (None, None) if state.senders == 0 => return Attempt::Disconnected(()),
            (None, None) => return Attempt::WouldBlock(state, ()),
            (Some(message), None) | (None, Some(message)) => message,
            (Some(oldest), Some(newest)) => {
                let is_kept = state.buffer.push(newest).is_ok();
                assert!(is_kept, "a sender waits only if the buffer can rotate");
                oldest
            }
        };
        if state.buffer.has_surplus() {
            Self::free_surplus(state);
        }
        Attempt::Done(message)
    }

    #[inline]
    pub(crate) fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        match self.attempt_send(message) {
            Attempt::Done(()) => Ok(()),
            Attempt::Disconnected(message) => Err(TrySendError::Disconnected(message)),
            Attempt::WouldBlock(_, message) => Err(TrySendError::Full(message)),
        }
    }

    #[inline]
    pub(crate) fn try_recv(&self) -> Result<T, TryRecvError> {
        match self.attempt_recv() {
            Attempt::Done(message) => Ok(message),
            Attempt::Disconnected(()) => Err(TryRecvError::Disconnected),
            Attempt::WouldBlock(state, ()) => {
                drop(state);
                self.timer.as_deref().and_then(Timer::try_recv).ok_or(TryRecvError::Empty)
            }
        }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn send(
        &self,
        message: T,
        deadline: Option<Instant>,
    ) -> Result<(), SendTimeoutError<T>> {
        if self.bound != UNBOUNDED {
            checkpoint();
        }
        let (state, parcel) = match self.attempt_send(message) {
            Attempt::Done(()) => return Ok(()),
            Attempt::Disconnected(message) => return Err(SendTimeoutError::Disconnected(message)),
            Attempt::WouldBlock(state, message) => (state, Parcel::new(Some(message))),
        };
        let waited = state.wait_with(SENDERS, WaitKind::Send, deadline, parcel.address());
        let Some(message) = parcel.into_message() else { return Ok(()) };
        match waited {
            Ok(()) => Err(SendTimeoutError::Disconnected(message)),
            Err(Interrupt::TimedOut) => Err(SendTimeoutError::Timeout(message)),
            Err(Interrupt::Cancelled) => unwind_cancelled(),
        }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn recv(&self, deadline: Option<Instant>) -> Result<T, RecvTimeoutError> {
        checkpoint();
        if let Some(timer) = &self.timer {
            return timer.recv(deadline);
        }
        let state = match self.attempt_recv() {
            Attempt::Done(message) => return Ok(message),
            Attempt::Disconnected(()) => return Err(RecvTimeoutError::Disconnected),
            Attempt::WouldBlock(state, ()) => state,
        };
        let parcel = Parcel::new(None);
        match state.wait_with(RECEIVERS, WaitKind::Receive, deadline, parcel.address()) {
            Ok(()) => parcel.into_message().ok_or(RecvTimeoutError::Disconnected),
            Err(Interrupt::TimedOut) => Err(RecvTimeoutError::Timeout),
            Err(Interrupt::Cancelled) => unwind_cancelled(),
        }
    }

    fn readiness(&self, state: &mut Locked<'_, T>) -> Readiness {
        let len = state.buffer.len();
        Readiness {
            to_send: state.receivers == 0 || len < self.bound || state.has_other_waiters(RECEIVERS),
            to_receive: state.senders == 0 || len > 0 || state.has_other_waiters(SENDERS),
        }
    }

    /// Whoever freezes several channels does so in the order of their addresses.
    pub(crate) fn freeze(&self) -> (Frozen<'_, T>, Readiness) {
        let mut state = self.state.lock();
        let readiness = self.readiness(&mut state);
        (Frozen { _state: state }, readiness)
    }

    /// Puts a select in line to send from `parcel`. Returns `false`, and does not, if `try_send` is
    /// worth another call.
    ///
    /// # Safety
    /// `parcel` and `decision` stay in place, and unused, until the ticket has been withdrawn,
    /// which it is within `'a`.
    pub(crate) unsafe fn enlist_sender<'a>(
        &'a self,
        ticket: Pin<&Ticket<'a>>,
        parcel: &Parcel<T>,
        decision: &Decision,
    ) -> bool {
        parcel.share(decision);
        let mut state = self.state.lock();
        let must_wait = !self.readiness(&mut state).to_send && state.buffer.can_rotate();
        if must_wait {
            // SAFETY: the caller's promise.
            unsafe { state.enlist_with(SENDERS, ticket, parcel.address()) };
        }
        must_wait
    }

    /// Puts a select in line to receive into `parcel`. Returns `false`, and does not, if `try_recv`
    /// is worth another call.
    ///
    /// # Safety
    /// As for `enlist_sender`.
    pub(crate) unsafe fn enlist_receiver<'a>(
        &'a self,
        ticket: Pin<&Ticket<'a>>,
        parcel: &Parcel<T>,
        decision: &Decision,
    ) -> bool {
        parcel.share(decision);
        let mut state = self.state.lock();
        let must_wait = !self.readiness(&mut state).to_receive;
        if must_wait {
            // SAFETY: the caller's promise.
            unsafe { state.enlist_with(RECEIVERS, ticket, parcel.address()) };
        }
        must_wait
    }

    pub(crate) fn add_sender(&self) {
        let Some(mut state) = self.state.lock_unless_lost() else { return };
        state.senders += 1;
    }

    pub(crate) fn add_receiver(&self) {
        let Some(mut state) = self.state.lock_unless_lost() else { return };
        state.receivers += 1;
    }

    pub(crate) fn remove_sender(&self) {
        let Some(mut state) = self.state.lock_unless_lost() else { return };
        state.senders -= 1;
        if state.senders == 0 {
            state.wake_all(RECEIVERS);
        }
    }

    /// The last one drops the messages that are left.
    pub(crate) fn remove_receiver(&self) {
        let Some(mut state) = self.state.lock_unless_lost() else { return };
        state.receivers -= 1;
        if state.receivers == 0 {
            state.wake_all(SENDERS);
            let mut unread = mem::replace(&mut state.buffer, Buffer::new(0));
            drop(state);
            if mem::needs_drop::<T>() {
                drop_each(iter::from_fn(|| unread.pop()));
            }
        }
    }
}
