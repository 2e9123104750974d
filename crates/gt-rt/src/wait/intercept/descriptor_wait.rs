//! One blocking call on one descriptor: try, park until something happens, and try again.

use std::os::fd::RawFd;
use std::pin::{Pin, pin};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use super::caller::{Awaited, Caller};
use super::descriptors::{Entry, USERS};
use super::stamps::Stamp;
use crate::base::descriptor::Direction;
use crate::wait::waitable::Ticket;

/// A remembered mode is the timeout in microseconds plus one, and above it the stamp's low bits.
const TIMEOUT_BITS: u32 = 40;

/// How a socket's calls wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Not at all.
    Nonblocking,
    /// For at most this long.
    Blocking(Option<Duration>),
}

/// Why a park ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parked {
    /// The call is worth another try.
    Woken,
    /// The deadline came.
    TimedOut,
    /// The descriptor cannot be watched, so the kernel must do the waiting.
    Refused,
}

#[derive(Clone, Copy)]
enum Known {
    Nothing,
    Remembered(Mode, Stamp),
    /// Like the kernel, a call keeps the mode that it began with.
    Settled(Mode),
}

/// The state of such a call. It is given to the body of [`Caller::on_descriptor`].
pub struct DescriptorWait<'a> {
    caller: &'a mut Caller,
    direction: Direction,
    awaited: Awaited,
    fd: RawFd,
    entry: Entry,
    /// The count of events from before the last try.
    edges: u32,
    mode: Known,
    has_parked: bool,
    /// Its place among the descriptor's users, and where a closer leaves its duplicate.
    user: Pin<&'a Ticket<'static>>,
    is_user: bool,
    duplicate: &'a AtomicI32,
    owns_fd: bool,
}

impl Caller {
    /// Runs a call on `fd`. It gives `None` at once for a number that gt cannot track.
    #[inline]
    pub fn on_descriptor<R>(
        &mut self,
        fd: RawFd,
        direction: Direction,
        body: impl FnOnce(&mut DescriptorWait<'_>) -> R,
    ) -> Option<R> {
        let (duplicate, user) = (AtomicI32::new(-1), pin!(Ticket::default()));
        let mut wait = DescriptorWait {
            caller: self,
            direction,
            awaited: Awaited::Descriptor(fd),
            fd,
            entry: Entry::get(fd)?,
            edges: 0,
            mode: Known::Nothing,
            has_parked: false,
            user: user.as_ref(),
            is_user: false,
            duplicate: &duplicate,
            owns_fd: false,
        };
        let result = body(&mut wait);
        if wait.has_parked {
            wait.finish();
        }
        Some(result)
    }
}

impl DescriptorWait<'_> {
    /// The descriptor for the next try. It changes if another thread closes it.
    #[inline]
    pub fn begin_try(&mut self) -> RawFd {
        if self.is_user && self.user.is_woken() {
            self.leave();
        }
        self.edges = self.entry.slot().edges[self.direction as usize].load(Acquire);
        self.fd
    }

    /// Sets what dumps say of the wait.
    pub fn describe(&mut self, awaited: Awaited) {
        self.awaited = awaited;
    }

    /// Whether the next park relies on hints, and so needs no check that an event can still come.
    #[inline]
    pub fn is_trusting(&self) -> bool {
        matches!(self.mode, Known::Remembered(..)) && !self.has_parked
    }

    /// The mode of a socket. `ask` gets it from the kernel, unless a hint will do for now.
    #[inline]
    pub fn mode(&mut self, ask: impl FnOnce(RawFd) -> Mode) -> Mode {
        let (hint, stamp) = (&self.entry.slot().modes[self.direction as usize], Stamp::of(self.fd));
        let mode = match self.mode {
            Known::Settled(mode) => mode,
            // What the kernel says now would be that change, which came after the call began. One
            // that may be to another descriptor must not spare a wrong hint its check.
            Known::Remembered(mode, then) if then.own != stamp.own => mode,
            Known::Nothing
                if self.entry.seems_watched(self.caller.shared())
                    && let Some(mode) = unpack(hint.load(Relaxed), stamp) =>
            {
                self.mode = Known::Remembered(mode, stamp);
                return mode;
            }
            _ => {
                let mode = ask(self.fd);
                hint.store(pack(mode, stamp), Relaxed);
                mode
            }
        };
        self.mode = Known::Settled(mode);
        mode
    }

    /// Parks until something has happened to the descriptor since [`begin_try`](Self::begin_try).
    #[inline]
    pub fn park(&mut self, deadline: Option<Instant>) -> Parked {
        let (shared, entry, line) = (self.caller.shared(), self.entry, self.direction.line());
        let is_trusting = self.is_trusting();
        self.has_parked = true;
        let (slot, ticket) = (entry.slot(), pin!(Ticket::default()));
        if self.is_user && self.user.is_woken() {
            return Parked::Woken;
        }
        if !is_trusting && !entry.watch(shared, self.fd) {
            return Parked::Refused;
        }
        slot.listener.waiter.note(self.caller.critical.me());
        let mut waiters = slot.waiters.lock();
        if slot.edges[self.direction as usize].load(Relaxed) != self.edges {
            let is_late = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            return if is_late { Parked::TimedOut } else { Parked::Woken };
        }
        // A sweep wakes only the first of a line.
        if is_trusting && waiters.has_waiters(line) {
            return Parked::Woken;
        }
        if !std::mem::replace(&mut self.is_user, true) {
            slot.users.store(slot.users.load(Relaxed) + 1, Relaxed);
            // SAFETY: slots are never freed.
            unsafe { waiters.enlist_with(USERS, self.user, self.duplicate.as_ptr().cast()) };
        }
        // SAFETY: the ticket is a local.
        unsafe { waiters.enlist(line, ticket.as_ref()) };
        drop(waiters);
        if is_trusting {
            entry.begin_trust(line, shared);
        }
        let user = self.user;
        let is_woken =
            self.caller.wait(self.awaited, deadline, || ticket.is_woken() || user.is_woken());
        if is_woken { Parked::Woken } else { Parked::TimedOut }
    }

    /// Stops using the number, and takes up the duplicate if it has been closed.
    fn leave(&mut self) {
        let (slot, line) = (self.entry.slot(), self.direction.line());
        let was_closed = self.user.withdraw();
        self.entry.end_trust(line);
        let mut waiters = slot.waiters.lock();
        slot.users.store(slot.users.load(Relaxed) - u32::from(self.is_user), Relaxed);
        // An event may stand for more than this call took.
        waiters.wake_one(line);
        drop(waiters);
        self.is_user = false;
        if was_closed {
            (self.fd, self.owns_fd) = (self.duplicate.load(Relaxed), true);
            self.entry = Entry::get(self.fd).unwrap_or(self.entry);
            if let Known::Remembered(mode, _) = self.mode {
                self.mode = Known::Settled(mode);
            }
        }
    }

    fn finish(&mut self) {
        self.leave();
        if self.owns_fd {
            // SAFETY: the duplicate was made for this call alone.
            unsafe { libc::close(self.fd) };
        }
    }
}

/// Zero for what is not remembered.
fn pack(mode: Mode, stamp: Stamp) -> u64 {
    let Mode::Blocking(timeout) = mode else { return 0 };
    let micros = timeout.unwrap_or_default().as_micros() + 1;
    if micros >> TIMEOUT_BITS == 0 {
        u64::from(stamp.any) << TIMEOUT_BITS | micros as u64
    } else {
        0
    }
}

#[inline]
fn unpack(hint: u64, stamp: Stamp) -> Option<Mode> {
    let micros = (hint % (1 << TIMEOUT_BITS)).checked_sub(1)?;
    let timeout = (micros != 0).then(|| Duration::from_micros(micros));
    let is_current = (hint ^ u64::from(stamp.any) << TIMEOUT_BITS) >> TIMEOUT_BITS == 0;
    is_current.then_some(Mode::Blocking(timeout))
}
