//! Waiting for the first of several channel operations.
//!
//! A select tries its arms in a random order, unless it is biased. If none is ready it joins every
//! arm's line, where the other side serves it as it would any waiter, after winning the select's one
//! `Decision`. The select acts itself only when it is in no line, so exactly one operation takes place.
//!
//! Trying the arms in turn cannot show that none is ready, as one may become so behind the select
//! while another ceases to be ahead of it. Standing unserved in every line does show it. A select
//! that must not wait locks all its channels at once instead, so that nobody takes it for a waiter.

mod arm;
mod arms;
mod ends;

use std::cell::Cell;
use std::pin::Pin;
use std::sync::mpsc::{RecvError, SendError};
use std::time::{Duration, Instant};
use std::{fmt, mem, thread};

use arm::{Arm, Receiving, Sending};
use arms::{Arms, FEW};
use ends::Private;
pub use ends::{SelectReceiver, SelectSender};
use gt_rt::{Interrupt, Ticket, WaitKind};
use smallvec::SmallVec;

use crate::channel::{Decision, earlier};
use crate::dropping::{drop_each, drop_quietly};

/// Does exactly one of several channel operations, and returns what that arm's closure returns.
///
/// An arm is ready when its operation would not wait, which includes a disconnected channel. Each
/// ready arm is as likely to be chosen as any other, unless the select is
/// [biased](Select::new_biased). With up to six small arms, nothing is allocated.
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
    arms: Arms<'a, R>,
    is_biased: bool,
}

impl<'a, R> Select<'a, R> {
    /// A select with no arms.
    #[inline(always)]
    pub fn new() -> Select<'a, R> {
        Select { arms: Arms::new(), is_biased: false }
    }

    /// A select with no arms, which of several ready ones chooses the one that was added first.
    ///
    /// It tries them in turn, so an arm that becomes ready during the call can lose to a later one.
    ///
    /// ```
    /// use gt::sync::{Select, mpsc};
    ///
    /// let ((stop, stops), (job, jobs)) = (mpsc::channel(), mpsc::channel());
    /// job.send("work").and(stop.send("stop")).unwrap();
    /// let next = Select::new_biased().recv(&stops, Result::ok).recv(&jobs, Result::ok).wait();
    /// assert_eq!(next, Some("stop"));
    /// ```
    #[inline(always)]
    pub fn new_biased() -> Select<'a, R> {
        Select { arms: Arms::new(), is_biased: true }
    }

    /// Adds an arm that receives. If it is chosen, `then` gets what `recv` would have returned.
    #[inline(always)]
    pub fn recv<T: 'a>(
        mut self,
        receiver: &'a impl SelectReceiver<T>,
        then: impl FnOnce(Result<T, RecvError>) -> R + 'a,
    ) -> Self {
        let must_drop = mem::needs_drop::<T>() || needs_drop(&then);
        self.arms.push(Receiving::new(&receiver.shared(Private).channel, then), must_drop);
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
    #[inline(always)]
    pub fn send<T>(
        mut self,
        sender: &'a impl SelectSender<T>,
        message: &'a mut Option<T>,
        then: impl FnOnce(Result<(), SendError<T>>) -> R + 'a,
    ) -> Self {
        if message.is_some() {
            self.arms.push(Sending::new(&sender.shared(Private).channel, message, then), true);
        }
        self
    }

    /// Waits until an arm is ready, and runs it.
    ///
    /// # Panics
    /// If there is no arm.
    #[track_caller]
    #[inline]
    pub fn wait(mut self) -> R {
        assert!(self.arms.len() > 0, "a select with no arms would wait for ever");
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
    pub fn wait_timeout(mut self, timeout: Duration) -> Option<R> {
        self.wait_until(gt_rt::deadline_after(timeout))
    }

    /// [`wait`](Select::wait), which returns `None` if `deadline` comes first.
    #[track_caller]
    pub fn wait_deadline(mut self, deadline: Instant) -> Option<R> {
        self.wait_until(Some(deadline))
    }

    #[track_caller]
    fn wait_until(&mut self, deadline: Option<Instant>) -> Option<R> {
        gt_rt::checkpoint();
        let chosen = loop {
            if let Some(chosen) = self.attempt() {
                break chosen;
            }
            let due = self.arms.iter().filter_map(Arm::due).min();
            let until = earlier(due, deadline);
            let waited = self.stand_in_lines(until);
            if let Some(chosen) = self.arms.iter().position(Arm::is_served) {
                break chosen;
            }
            match waited {
                Ok(()) => {}
                Err(Interrupt::TimedOut) if until == due => {}
                Err(Interrupt::TimedOut) => return None,
                Err(Interrupt::Cancelled) => gt_rt::unwind_cancelled(),
            }
        };
        Some(self.finish(chosen))
    }

    /// Shuffles as it goes. Merely starting at a random arm would favour one that follows idle ones.
    #[inline(always)]
    fn attempt(&mut self) -> Option<usize> {
        let count = self.arms.len();
        (0..count).find(|&index| {
            if !self.is_biased && index + 1 < count {
                self.arms.swap(index, index + random_below(count - index));
            }
            self.arms.get(index).attempt()
        })
    }

    /// It looks at all the channels at one instant.
    fn is_any_ready(&self) -> bool {
        let mut arms: SmallVec<[_; FEW]> = self.arms.iter().collect();
        arms.sort_unstable_by_key(|arm| arm.channel().address());
        let mut by_channel = arms.chunk_by(|a, b| a.channel().address() == b.channel().address());
        let is_any_ready = by_channel.any(|arms| {
            let readiness = arms[0].channel().freeze();
            arms.iter().any(|arm| arm.is_ready(readiness))
        });
        arms.iter().for_each(|arm| arm.channel().thaw());
        is_any_ready
    }

    /// Returns, out of every line, when an arm has been served or may be ready.
    #[inline(never)]
    #[track_caller]
    fn stand_in_lines(&self, deadline: Option<Instant>) -> Result<(), Interrupt> {
        let decision = Decision::new();
        let mut tickets = SmallVec::<[Ticket<'a>; FEW]>::new();
        tickets.resize_with(self.arms.len(), Ticket::default);
        // SAFETY: the tickets are dropped in place, and so withdrawn, before `decision` is dropped
        // and before the arms are used again.
        let is_in_all = (self.arms.iter().zip(&tickets))
            .all(|(arm, ticket)| unsafe { arm.enlist(Pin::new_unchecked(ticket), &decision) });
        if !is_in_all {
            return Ok(());
        }
        gt_rt::block_until(WaitKind::Select, deadline, || tickets.iter().any(Ticket::is_woken))
    }

    #[inline(always)]
    fn finish(&mut self, mut chosen: usize) -> R {
        if self.arms.must_drop() {
            // The chosen arm stays in the select meanwhile, in case another's destructor panics. A
            // cancellation is held back, as it would lose the message.
            self.arms.swap(0, mem::take(&mut chosen));
            gt_rt::shielded(|| drop_each(self.arms.drain(1)));
        }
        self.arms.get(chosen).finish()
    }
}

impl<R> Drop for Select<'_, R> {
    #[inline]
    fn drop(&mut self) {
        if self.arms.must_drop() {
            let arms = self.arms.drain(0);
            if thread::panicking() { arms.for_each(drop_quietly) } else { drop_each(arms) }
        }
    }
}

const fn needs_drop<V>(_: &V) -> bool {
    mem::needs_drop::<V>()
}

/// SplitMix64, on a sequence that each thread starts at its id.
#[inline]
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
