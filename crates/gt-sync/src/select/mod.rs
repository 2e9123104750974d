//! Waiting for the first of several channel operations.
//!
//! A select tries its arms in a random order. If none is ready it joins every arm's line, where the
//! other side serves it as it would any waiter, after winning the select's one `Decision`. The
//! select acts itself only when it is in no line, so exactly one operation takes place.
//!
//! Trying the arms in turn cannot show that none is ready, as one may become so behind the select
//! while another ceases to be ahead of it. Standing unserved in every line does show it. A select
//! that must not wait locks all its channels at once instead, so that nobody takes it for a waiter.

mod arm;
mod ends;

use std::cell::Cell;
use std::pin::Pin;
use std::sync::mpsc::{RecvError, SendError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use arm::{Arm, Receiving, Sending};
use ends::Private;
pub use ends::{SelectReceiver, SelectSender};
use gt_rt::{Interrupt, Ticket, WaitKind};

use crate::channel::Decision;
use crate::dropping::{drop_each, drop_quietly};

/// Does exactly one of several channel operations, and returns what that arm's closure returns.
///
/// An arm is ready when its operation would not wait, which includes a disconnected channel. Each
/// ready arm is as likely to be chosen as any other.
///
/// ```
/// use std::time::Duration;
/// use gt::sync::{Select, mpsc};
///
/// let (numbers, number_inbox) = mpsc::channel::<u32>();
/// let (words, word_inbox) = mpsc::sync_channel::<&str>(0);
/// gt::spawn(move || words.send("hello"));
///
/// let heard = Select::new()
///     .recv(&number_inbox, |number| number.unwrap().to_string())
///     .recv(&word_inbox, |word| word.unwrap().to_owned())
///     .wait_timeout(Duration::from_secs(60));
/// assert_eq!(heard.as_deref(), Some("hello"));
/// # drop(numbers);
/// ```
#[must_use = "a select does nothing until it waits"]
pub struct Select<'a, R> {
    arms: Vec<Box<dyn Arm<'a, R> + 'a>>,
}

impl<'a, R> Select<'a, R> {
    /// A select with no arms.
    pub fn new() -> Select<'a, R> {
        Select { arms: Vec::new() }
    }

    /// Adds an arm that receives. If it is chosen, `then` gets what `recv` would have returned.
    pub fn recv<T: 'a>(
        mut self,
        receiver: &'a impl SelectReceiver<T>,
        then: impl FnOnce(Result<T, RecvError>) -> R + 'a,
    ) -> Self {
        self.arms.push(Box::new(Receiving::new(&receiver.shared(Private).channel, then)));
        self
    }

    /// Adds an arm that sends the value in `message`. If it is chosen, `message` becomes `None` and
    /// `then` gets what `send` would have returned. If not, the value stays where it is. A
    /// `message` that is `None` adds no arm.
    ///
    /// ```
    /// use gt::sync::{Select, mpsc};
    ///
    /// let (outbox, receiver) = mpsc::sync_channel(1);
    /// let (mut first, mut second) = (Some("first"), Some("second"));
    /// assert_eq!(Select::new().send(&outbox, &mut first, |sent| sent).try_wait(), Some(Ok(())));
    /// assert_eq!(Select::new().send(&outbox, &mut second, |sent| sent).try_wait(), None);
    /// assert_eq!((first, second), (None, Some("second")));
    /// assert_eq!(receiver.recv(), Ok("first"));
    /// ```
    pub fn send<T>(
        mut self,
        sender: &'a impl SelectSender<T>,
        message: &'a mut Option<T>,
        then: impl FnOnce(Result<(), SendError<T>>) -> R + 'a,
    ) -> Self {
        if message.is_some() {
            self.arms.push(Box::new(Sending::new(&sender.shared(Private).channel, message, then)));
        }
        self
    }

    /// Waits until an arm is ready, and runs it.
    ///
    /// # Panics
    /// If there is no arm.
    #[track_caller]
    pub fn wait(self) -> R {
        assert!(!self.arms.is_empty(), "a select with no arms would wait for ever");
        self.wait_until(None).expect("a wait without a deadline does not time out")
    }

    /// Runs an arm if one is ready now. `None` means that at some instant of the call none was.
    pub fn try_wait(mut self) -> Option<R> {
        loop {
            if let Some(chosen) = self.attempt() {
                return Some(self.finish(chosen));
            }
            if self.arms.len() <= 1 || !self.is_any_ready() {
                return None;
            }
        }
    }

    /// [`wait`](Select::wait), which returns `None` if `timeout` passes first.
    #[track_caller]
    pub fn wait_timeout(self, timeout: Duration) -> Option<R> {
        self.wait_until(gt_rt::deadline_after(timeout))
    }

    /// [`wait`](Select::wait), which returns `None` if `deadline` comes first.
    #[track_caller]
    pub fn wait_deadline(self, deadline: Instant) -> Option<R> {
        self.wait_until(Some(deadline))
    }

    #[track_caller]
    fn wait_until(mut self, deadline: Option<Instant>) -> Option<R> {
        gt_rt::checkpoint();
        let chosen = loop {
            if let Some(chosen) = self.attempt() {
                break chosen;
            }
            let waited = self.stand_in_lines(deadline);
            if let Some(chosen) = self.arms.iter().position(|arm| arm.is_served()) {
                break chosen;
            }
            match waited {
                Ok(()) => {}
                Err(Interrupt::TimedOut) => return None,
                Err(Interrupt::Cancelled) => gt_rt::unwind_cancelled(),
            }
        };
        Some(self.finish(chosen))
    }

    /// Shuffles as it goes. Merely starting at a random arm would favour one that follows idle ones.
    fn attempt(&mut self) -> Option<usize> {
        let count = self.arms.len();
        (0..count).find(|&index| {
            self.arms.swap(index, index + random_below(count - index));
            self.arms[index].attempt()
        })
    }

    /// It looks at all the channels at one instant.
    fn is_any_ready(&mut self) -> bool {
        self.arms.sort_unstable_by_key(|arm| arm.channel().address());
        let mut by_channel =
            self.arms.chunk_by(|a, b| a.channel().address() == b.channel().address());
        let is_any_ready = by_channel.any(|arms| {
            let readiness = arms[0].channel().freeze();
            arms.iter().any(|arm| arm.is_ready(readiness))
        });
        self.arms.iter().for_each(|arm| arm.channel().thaw());
        is_any_ready
    }

    /// Returns, out of every line, when an arm has been served or may be ready.
    #[track_caller]
    fn stand_in_lines(&self, deadline: Option<Instant>) -> Result<(), Interrupt> {
        let decision = Decision::new();
        let tickets: Vec<Ticket<'a>> = self.arms.iter().map(|_| Ticket::default()).collect();
        // SAFETY: the tickets are dropped in place, and so withdrawn, before `decision` is dropped
        // and before the arms are used again.
        let is_in_all = (self.arms.iter().zip(&tickets))
            .all(|(arm, ticket)| unsafe { arm.enlist(Pin::new_unchecked(ticket), &decision) });
        if !is_in_all {
            return Ok(());
        }
        gt_rt::block_until(WaitKind::Select, deadline, || tickets.iter().any(Ticket::is_woken))
    }

    fn finish(mut self, chosen: usize) -> R {
        // The chosen arm stays in the select meanwhile, in case another's destructor panics. A
        // cancellation is held back, as it would lose the message.
        self.arms.swap(0, chosen);
        gt_rt::shielded(|| drop_each(self.arms.drain(1..)));
        self.arms.pop().expect("the chosen arm is left").finish()
    }
}

impl<R> Drop for Select<'_, R> {
    fn drop(&mut self) {
        let arms = self.arms.drain(..);
        if thread::panicking() { arms.for_each(drop_quietly) } else { drop_each(arms) }
    }
}

/// SplitMix64, on a sequence that each thread starts at its id.
fn random_below(count: usize) -> usize {
    thread_local!(static STATE: Cell<u64> = Cell::new(gt_rt::current().id().as_u64().get()));
    let mut bits = STATE.get().wrapping_add(0x9e37_79b9_7f4a_7c15);
    STATE.set(bits);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((u128::from(bits) * count as u128) >> 64) as usize
}

impl<R> Default for Select<'_, R> {
    fn default() -> Self {
        Select::new()
    }
}

impl<R> fmt::Debug for Select<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Select").field("arms", &self.arms.len()).finish()
    }
}
