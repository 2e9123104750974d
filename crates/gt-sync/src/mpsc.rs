//! Channels with many senders and one receiver, like [`std::sync::mpsc`], and with its error types.
//!
//! ```
//! use gt::sync::mpsc;
//!
//! let (sender, receiver) = mpsc::channel();
//! for n in 1..=3 {
//!     let sender = sender.clone();
//!     gt::spawn(move || sender.send(n * n).unwrap());
//! }
//! drop(sender);
//! assert_eq!(receiver.iter().sum::<i32>(), 14);
//! ```
//!
//! These are [`mpmc`]'s channels, and wake and cancel in the same way. As in std, a receiver cannot
//! be shared:
//!
//! ```compile_fail,E0277
//! fn shared<T: Sync>() {}
//! shared::<gt::sync::mpsc::Receiver<u8>>();
//! ```

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::panic::RefUnwindSafe;
#[doc(no_inline)]
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::time::{Duration, Instant};

use crate::mpmc;
#[doc(no_inline)]
pub use crate::mpmc::SendTimeoutError;

/// A channel without a bound. A send never waits.
#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = mpmc::channel();
    (Sender(sender), Receiver(receiver, PhantomData))
}

/// A channel that holds at most `bound` messages; then a send waits. With a bound of zero each send
/// waits for the receiver. Memory is taken as messages need it, whatever the bound.
///
/// ```
/// use gt::sync::mpsc::{self, TrySendError};
///
/// let (sender, receiver) = mpsc::sync_channel(1);
/// sender.send('a').unwrap();
/// assert_eq!(sender.try_send('b'), Err(TrySendError::Full('b')));
/// assert_eq!(receiver.recv(), Ok('a'));
/// ```
#[must_use]
pub fn sync_channel<T>(bound: usize) -> (SyncSender<T>, Receiver<T>) {
    let (sender, receiver) = mpmc::sync_channel(bound);
    (SyncSender(sender), Receiver(receiver, PhantomData))
}

/// A sending end of a [`channel`], which is disconnected when the last clone is dropped.
pub struct Sender<T>(pub(crate) mpmc::Sender<T>);

/// A sending end of a [`sync_channel`], which is disconnected when the last clone is dropped.
pub struct SyncSender<T>(pub(crate) mpmc::Sender<T>);

/// The receiving end. Dropping it disconnects the channel and drops its messages.
pub struct Receiver<T>(pub(crate) mpmc::Receiver<T>, PhantomData<Cell<()>>);

impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Sender<T> {
    /// Sends `message`. It never waits, and so a cancelled thread does not unwind here.
    ///
    /// # Errors
    /// If the receiver is gone. The error holds the message.
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.try_send(message).map_err(|error| match error {
            TrySendError::Full(message) | TrySendError::Disconnected(message) => SendError(message),
        })
    }
}

impl<T> SyncSender<T> {
    /// Waits for room, and sends `message`.
    ///
    /// # Errors
    /// If the receiver is gone. The error holds the message.
    #[inline]
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message)
    }

    /// Sends `message` if there is room or the receiver is waiting.
    ///
    /// # Errors
    /// If not, or if the receiver is gone. The error holds the message.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0.try_send(message)
    }

    /// [`send`](SyncSender::send), which waits at most `timeout`.
    ///
    /// # Errors
    /// If the time passed, or if the receiver is gone. The error holds the message.
    #[track_caller]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        self.0.send_timeout(message, timeout)
    }

    /// [`send`](SyncSender::send), which waits until `deadline` at the latest.
    ///
    /// # Errors
    /// As for [`send_timeout`](SyncSender::send_timeout).
    #[track_caller]
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        self.0.send_deadline(message, deadline)
    }
}

impl<T> Receiver<T> {
    /// Waits for a message.
    ///
    /// # Errors
    /// If the channel is empty and every sender is gone.
    #[inline]
    #[track_caller]
    pub fn recv(&self) -> Result<T, RecvError> {
        self.0.recv()
    }

    /// Takes a message if the channel holds one or a sender is waiting.
    ///
    /// # Errors
    /// If not. The error says whether every sender is gone.
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.try_recv()
    }

    /// Waits at most `timeout` for a message.
    ///
    /// # Errors
    /// If the time passed, or if the channel is empty and every sender is gone.
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.0.recv_timeout(timeout)
    }

    /// Waits for a message until `deadline` at the latest.
    ///
    /// # Errors
    /// As for [`recv_timeout`](Receiver::recv_timeout).
    #[track_caller]
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.0.recv_deadline(deadline)
    }

    /// Waits for each message in turn, until the channel is empty and every sender is gone.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// The messages that can be had without waiting.
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Sender<T> {
        Sender(self.0.clone())
    }
}

impl<T> Clone for SyncSender<T> {
    fn clone(&self) -> SyncSender<T> {
        SyncSender(self.0.clone())
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T> fmt::Debug for SyncSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SyncSender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

crate::channel::iterators!();
