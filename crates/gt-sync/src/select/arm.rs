//! One of a select's operations, with its type hidden.

use std::cell::Cell;
use std::pin::Pin;
use std::ptr;
use std::sync::mpsc::{RecvError, SendError, TryRecvError, TrySendError};
use std::time::Instant;

use gt_rt::Ticket;

use crate::channel::{Channel, Decision, Frozen, Parcel, Readiness, Timer};
use crate::dropping::drop_quietly;

const FINISHES_ONCE: &str = "an arm finishes once";

/// An arm's channel, with its type hidden.
pub(super) trait AnyChannel {
    fn address(&self) -> usize;

    /// Holds the channel's lock until `thaw`.
    fn freeze(&self) -> Readiness;

    /// It does nothing unless this very arm has frozen the channel.
    fn thaw(&self);
}

/// The guard is kept here, because nothing can be allocated for it under another channel's lock.
struct Freezer<'a, T> {
    channel: &'a Channel<T>,
    frozen: Cell<Option<Frozen<'a, T>>>,
}

impl<'a, T> Freezer<'a, T> {
    fn new(channel: &'a Channel<T>) -> Self {
        Freezer { channel, frozen: Cell::new(None) }
    }
}

impl<T> AnyChannel for Freezer<'_, T> {
    fn address(&self) -> usize {
        ptr::from_ref(self.channel).addr()
    }

    fn freeze(&self) -> Readiness {
        let (frozen, readiness) = self.channel.freeze();
        self.frozen.set(Some(frozen));
        readiness
    }

    fn thaw(&self) {
        self.frozen.set(None);
    }
}

pub(super) trait Arm<'a, R> {
    fn channel(&self) -> &dyn AnyChannel;

    /// Whether an attempt is worthwhile, when its channel is in that state.
    fn is_ready(&self, channel: Readiness) -> bool;

    /// When the arm will be ready without anybody's doing.
    fn due(&self) -> Option<Instant> {
        None
    }

    /// Does the operation if that needs no wait. Returns whether the arm can now finish.
    fn attempt(&self) -> bool;

    /// Joins the channel's line. Returns `false`, and does not, if another attempt is worthwhile.
    ///
    /// # Safety
    /// The arm and `decision` stay in place, and unused, until the ticket has been withdrawn.
    unsafe fn enlist(&self, ticket: Pin<&Ticket<'a>>, decision: &Decision) -> bool;

    /// Whether the other side has done the operation while the arm was in line.
    fn is_served(&self) -> bool;

    /// Calls the user's closure, once. That leaves nothing of the user's in the arm.
    fn finish(&self) -> R;
}

/// A message stays here only if another arm's destructor has panicked. The closure beside it may
/// panic too, and two panics from one arm would abort.
struct Inbox<T>(Parcel<T>);

impl<T> Drop for Inbox<T> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(drop_quietly);
    }
}

pub(super) struct Receiving<'a, T, F> {
    end: Freezer<'a, T>,
    inbox: Inbox<T>,
    then: Cell<Option<F>>,
}

impl<'a, T, F> Receiving<'a, T, F> {
    pub(super) fn new(channel: &'a Channel<T>, then: F) -> Self {
        Receiving {
            end: Freezer::new(channel),
            inbox: Inbox(Parcel::new(None)),
            then: Cell::new(Some(then)),
        }
    }
}

impl<'a, T, R, F: FnOnce(Result<T, RecvError>) -> R> Arm<'a, R> for Receiving<'a, T, F> {
    fn channel(&self) -> &dyn AnyChannel {
        &self.end
    }

    fn is_ready(&self, channel: Readiness) -> bool {
        channel.to_receive || self.end.channel.timer.as_deref().is_some_and(Timer::is_due)
    }

    fn due(&self) -> Option<Instant> {
        self.end.channel.timer.as_ref()?.due()
    }

    fn attempt(&self) -> bool {
        let outcome = self.end.channel.try_recv().map(|message| self.inbox.0.put(Some(message)));
        outcome != Err(TryRecvError::Empty)
    }

    unsafe fn enlist(&self, ticket: Pin<&Ticket<'a>>, decision: &Decision) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.end.channel.enlist_receiver(ticket, &self.inbox.0, decision) }
    }

    fn is_served(&self) -> bool {
        self.inbox.0.is_full()
    }

    fn finish(&self) -> R {
        let then = self.then.take().expect(FINISHES_ONCE);
        then(self.inbox.0.take().ok_or(RecvError))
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
    end: Freezer<'a, T>,
    loan: Loan<'a, T>,
    then: Cell<Option<F>>,
}

impl<'a, T, F> Sending<'a, T, F> {
    pub(super) fn new(channel: &'a Channel<T>, home: &'a mut Option<T>, then: F) -> Self {
        let loan = Loan { parcel: Parcel::new(home.take()), home };
        Sending { end: Freezer::new(channel), loan, then: Cell::new(Some(then)) }
    }
}

impl<'a, T, R, F: FnOnce(Result<(), SendError<T>>) -> R> Arm<'a, R> for Sending<'a, T, F> {
    fn channel(&self) -> &dyn AnyChannel {
        &self.end
    }

    fn is_ready(&self, channel: Readiness) -> bool {
        channel.to_send
    }

    fn attempt(&self) -> bool {
        let outcome = self.loan.parcel.take().map(|message| self.end.channel.try_send(message));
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
        unsafe { self.end.channel.enlist_sender(ticket, &self.loan.parcel, decision) }
    }

    fn is_served(&self) -> bool {
        !self.loan.parcel.is_full()
    }

    fn finish(&self) -> R {
        let then = self.then.take().expect(FINISHES_ONCE);
        then(self.loan.parcel.take().map_or(Ok(()), |message| Err(SendError(message))))
    }
}
