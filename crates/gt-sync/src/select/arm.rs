//! One of a select's operations, with its type hidden.

use std::pin::Pin;
use std::sync::mpsc::{RecvError, SendError, TryRecvError, TrySendError};

use gt_rt::Ticket;

use crate::channel::{Channel, Decision, Parcel};

pub(super) trait Arm<'a, R> {
    /// Does the operation if that needs no wait. Returns whether the arm can now finish.
    fn attempt(&self) -> bool;

    /// Joins the channel's line. Returns `false`, and does not, if another attempt is worthwhile.
    ///
    /// # Safety
    /// The arm and `decision` stay in place, and unused, until the ticket has been withdrawn.
    unsafe fn enlist(&self, ticket: Pin<&Ticket<'a>>, decision: &Decision) -> bool;

    /// Whether the other side has done the operation while the arm was in line.
    fn is_served(&self) -> bool;

    /// Calls the user's closure.
    fn finish(self: Box<Self>) -> R;
}

pub(super) struct Receiving<'a, T, F> {
    channel: &'a Channel<T>,
    parcel: Parcel<T>,
    then: F,
}

impl<'a, T, F> Receiving<'a, T, F> {
    pub(super) fn new(channel: &'a Channel<T>, then: F) -> Self {
        Receiving { channel, parcel: Parcel::new(None), then }
    }
}

impl<'a, T, R, F: FnOnce(Result<T, RecvError>) -> R> Arm<'a, R> for Receiving<'a, T, F> {
    fn attempt(&self) -> bool {
        let outcome = self.channel.try_recv().map(|message| self.parcel.put(Some(message)));
        outcome != Err(TryRecvError::Empty)
    }

    unsafe fn enlist(&self, ticket: Pin<&Ticket<'a>>, decision: &Decision) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.channel.enlist_receiver(ticket, &self.parcel, decision) }
    }

    fn is_served(&self) -> bool {
        self.parcel.is_full()
    }

    fn finish(self: Box<Self>) -> R {
        (self.then)(self.parcel.take().ok_or(RecvError))
    }
}

/// A message that goes back to its owner unless it is sent.
struct Loan<'a, T> {
    parcel: Parcel<T>,
    home: &'a mut Option<T>,
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        *self.home = self.parcel.take();
    }
}

pub(super) struct Sending<'a, T, F> {
    channel: &'a Channel<T>,
    loan: Loan<'a, T>,
    then: F,
}

impl<'a, T, F> Sending<'a, T, F> {
    pub(super) fn new(channel: &'a Channel<T>, home: &'a mut Option<T>, then: F) -> Self {
        Sending { channel, loan: Loan { parcel: Parcel::new(home.take()), home }, then }
    }
}

impl<'a, T, R, F: FnOnce(Result<(), SendError<T>>) -> R> Arm<'a, R> for Sending<'a, T, F> {
    fn attempt(&self) -> bool {
        let outcome = self.loan.parcel.take().map(|message| self.channel.try_send(message));
        let (unsent, can_finish) = match outcome {
            Some(Err(TrySendError::Full(message))) => (Some(message), false),
            Some(Err(TrySendError::Disconnected(message))) => (Some(message), true),
            Some(Ok(())) | None => (None, true),
        };
        self.loan.parcel.put(unsent);
        can_finish
    }

    unsafe fn enlist(&self, ticket: Pin<&Ticket<'a>>, decision: &Decision) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.channel.enlist_sender(ticket, &self.loan.parcel, decision) }
    }

    fn is_served(&self) -> bool {
        !self.loan.parcel.is_full()
    }

    fn finish(self: Box<Self>) -> R {
        (self.then)(self.loan.parcel.take().map_or(Ok(()), |message| Err(SendError(message))))
    }
}
