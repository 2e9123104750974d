//! Channels with many senders and many receivers. Each message goes to one receiver.
//!
//! ```
//! use gt::sync::mpmc;
//!
//! let (jobs, queue) = mpmc::channel::<u32>();
//! let workers: Vec<_> = (0..3)
//!     .map(|_| queue.clone())
//!     .map(|queue| gt::spawn(move || queue.iter().sum::<u32>()))
//!     .collect();
//! (1..=100).for_each(|job| jobs.send(job).unwrap());
//! drop(jobs);
//! assert_eq!(workers.into_iter().map(|worker| worker.join().unwrap()).sum::<u32>(), 5050);
//! ```
//!
//! Of the threads that wait to send or to receive, the one with the highest effective priority is
//! served first, and the earliest among equals. A call that has been served returns normally, even
//! if its time is up or its thread is cancelled, so no message is lost.

use std::fmt;
use std::sync::Arc;
#[doc(no_inline)]
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::time::{Duration, Instant};

use gt_rt::deadline_after;

pub use crate::channel::SendTimeoutError;
use crate::channel::{Channel, Timer};

/// A channel without a bound. A send never waits.
#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    ends(None)
}

/// A channel that holds at most `bound` messages; then a send waits. With a bound of zero each send
/// waits for a receiver. Memory is taken as messages need it, whatever the bound.
#[must_use]
pub fn sync_channel<T>(bound: usize) -> (Sender<T>, Receiver<T>) {
    ends(Some(bound))
}

/// A channel that gets one message when `duration` has passed: the time at which it was due.
///
/// Like [`at`], [`tick`] and [`never()`], it needs no thread, and is never disconnected.
///
/// ```
/// use std::time::Duration;
/// use gt::sync::{Select, mpmc};
///
/// let (_sender, inbox) = mpmc::channel::<u32>();
/// let patience = Some(Duration::from_millis(1));
/// let timeout = patience.map_or_else(mpmc::never, mpmc::after);
/// assert_eq!(Select::new().recv(&inbox, Result::ok).recv(&timeout, |_| None).wait(), None);
/// ```
#[must_use]
pub fn after(duration: Duration) -> Receiver<Instant> {
    deadline_after(duration).map_or_else(never, at)
}

/// A channel that gets one message at `when`, which is that time.
#[must_use]
pub fn at(when: Instant) -> Receiver<Instant> {
    timed(1, Timer::new(Some(when), None))
}

/// A channel that gets a message each `period`: the time at which it was due.
///
/// It holds one at most. If that has to wait for a receiver, the next period begins when it is
/// taken. So does each period in a [`Select`](crate::Select).
#[must_use]
pub fn tick(period: Duration) -> Receiver<Instant> {
    let ticking = |first| timed(1, Timer::new(Some(first), Some(period)));
    deadline_after(period).map_or_else(never, ticking)
}

/// A channel that never gets a message. It stands in for an arm of a [`Select`](crate::Select) that
/// is turned off.
#[must_use]
pub fn never<T>() -> Receiver<T> {
    timed(0, Timer::never())
}

fn timed<T>(bound: usize, timer: Timer<T>) -> Receiver<T> {
    let mut channel = Channel::new(Some(bound));
    channel.timer = Some(Box::new(timer));
    Receiver { channel: Arc::new(channel) }
}

fn ends<T>(bound: Option<usize>) -> (Sender<T>, Receiver<T>) {
    let channel = Arc::new(Channel::new(bound));
    (Sender { channel: Arc::clone(&channel) }, Receiver { channel })
}

/// A sending end. The channel is disconnected when the last clone is dropped.
pub struct Sender<T> {
    pub(crate) channel: Arc<Channel<T>>,
}

/// A receiving end. Dropping the last clone disconnects the channel and drops its messages. If
/// their destructors panic, all are dropped, and the first panic goes on.
pub struct Receiver<T> {
    pub(crate) channel: Arc<Channel<T>>,
}

impl<T> Sender<T> {
    /// Sends `message`, and waits for room if the channel has a bound. Only then is it a point at
    /// which a cancelled thread unwinds.
    ///
    /// # Errors
    /// If every receiver is gone. The error holds the message.
    #[inline]
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.channel.send(message, None).map_err(|error| SendError(error.into_inner()))
    }

    /// Sends `message` if there is room or a receiver is waiting.
    ///
    /// # Errors
    /// If not, or if every receiver is gone. The error holds the message.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.channel.try_send(message)
    }

    /// [`send`](Sender::send), which waits at most `timeout`.
    ///
    /// # Errors
    /// If the time passed, or if every receiver is gone. The error holds the message.
    #[track_caller]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        self.channel.send(message, deadline_after(timeout))
    }

    /// [`send`](Sender::send), which waits until `deadline` at the latest.
    ///
    /// # Errors
    /// As for [`send_timeout`](Sender::send_timeout).
    #[track_caller]
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        self.channel.send(message, Some(deadline))
    }

    /// How many messages the channel holds.
    pub fn len(&self) -> usize {
        self.channel.len()
    }

    /// Whether the channel holds no message.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the channel holds as many messages as its bound, which one of zero always does.
    pub fn is_full(&self) -> bool {
        self.capacity() == Some(self.len())
    }

    /// The channel's bound. One of `usize::MAX` counts as none.
    pub fn capacity(&self) -> Option<usize> {
        self.channel.bound()
    }

    /// Whether both send to one channel.
    pub fn same_channel(&self, other: &Sender<T>) -> bool {
        Arc::ptr_eq(&self.channel, &other.channel)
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
        self.channel.recv(None).map_err(|_| RecvError)
    }

    /// Takes a message if the channel holds one or a sender is waiting.
    ///
    /// # Errors
    /// If not. The error says whether every sender is gone.
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.channel.try_recv()
    }

    /// Waits at most `timeout` for a message.
    ///
    /// # Errors
    /// If the time passed, or if the channel is empty and every sender is gone.
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.channel.recv(deadline_after(timeout))
    }

    /// Waits for a message until `deadline` at the latest.
    ///
    /// # Errors
    /// As for [`recv_timeout`](Receiver::recv_timeout).
    #[track_caller]
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.channel.recv(Some(deadline))
    }

    /// Waits for each message in turn, until the channel is empty and every sender is gone.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// The messages that can be had without waiting.
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }

    /// How many messages the channel holds.
    pub fn len(&self) -> usize {
        self.channel.len()
    }

    /// Whether the channel holds no message.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the channel holds as many messages as its bound, which one of zero always does.
    pub fn is_full(&self) -> bool {
        self.capacity() == Some(self.len())
    }

    /// The channel's bound. One of `usize::MAX` counts as none.
    pub fn capacity(&self) -> Option<usize> {
        self.channel.bound()
    }

    /// Whether both receive from one channel. Every [`never()`] counts as the same.
    pub fn same_channel(&self, other: &Receiver<T>) -> bool {
        let is_never = |end: &Receiver<T>| end.channel.timer.is_some() && end.capacity() == Some(0);
        Arc::ptr_eq(&self.channel, &other.channel) || (is_never(self) && is_never(other))
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Sender<T> {
        let channel = Arc::clone(&self.channel);
        channel.add_sender();
        Sender { channel }
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Receiver<T> {
        let channel = Arc::clone(&self.channel);
        channel.add_receiver();
        Receiver { channel }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.channel.remove_sender();
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.channel.remove_receiver();
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}

crate::channel::iterators!();
