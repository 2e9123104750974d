//! What a socket says about itself, and the pause between two tries of a call on it.

use std::ffi::{c_int, c_short};
use std::os::fd::RawFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_rt::Direction;
use gt_rt::intercept::{Caller, DescriptorWait, Mode, Parked};

use crate::outcome::{Outcome, WOULD_BLOCK, check, uninterrupted};
use crate::patience::{Backoff, has_passed};
use crate::symbols::next;

/// Whether the program has ever set `SO_RCVLOWAT`, which only a blocking call heeds.
pub(crate) static HAS_LOW_WATER_MARKS: AtomicBool = AtomicBool::new(false);

/// An option of level `SOL_SOCKET`, unless `fd` is no socket.
///
/// # Safety
/// Any bytes are a valid `T`.
unsafe fn option<T>(fd: RawFd, name: c_int) -> Option<T> {
    let mut len = size_of::<T>() as libc::socklen_t;
    // SAFETY: the caller's promise, and the value has the size that the kernel is told.
    unsafe {
        let mut value: T = std::mem::zeroed();
        let status =
            libc::getsockopt(fd, libc::SOL_SOCKET, name, (&raw mut value).cast(), &raw mut len);
        (status == 0).then_some(value)
    }
}

pub(crate) fn number_option(fd: RawFd, name: c_int) -> Option<c_int> {
    // SAFETY: any bytes are a number.
    unsafe { option(fd, name) }
}

pub(crate) fn timeout_option(fd: RawFd, direction: Direction) -> Option<libc::timeval> {
    let name = if direction == Direction::Read { libc::SO_RCVTIMEO } else { libc::SO_SNDTIMEO };
    // SAFETY: any bytes are two numbers.
    unsafe { option(fd, name) }
}

pub(crate) fn timeout_of(time: libc::timeval) -> Option<Duration> {
    let time = Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64);
    Some(time).filter(|time| !time.is_zero())
}

/// The descriptor's status flags, if it is open and blocking.
pub(crate) fn blocking_flags(fd: RawFd) -> Option<c_int> {
    // SAFETY: the command takes no argument.
    Some(unsafe { next::fcntl(fd, libc::F_GETFL, 0) }).filter(|flags| flags & libc::O_NONBLOCK == 0)
}

pub(crate) fn mode(fd: RawFd, direction: Direction) -> Mode {
    let timeout = || timeout_option(fd, direction).and_then(timeout_of);
    blocking_flags(fd).map_or(Mode::Nonblocking, |_| Mode::Blocking(timeout()))
}

/// Which of `events` have happened, and any error or hang-up.
pub(crate) fn happened(fd: RawFd, events: c_short) -> c_short {
    let mut entry = libc::pollfd { fd, events, revents: 0 };
    // SAFETY: the entry is valid for the call.
    let polled = uninterrupted(|| unsafe { next::poll(&raw mut entry, 1, 0) });
    if polled.is_ok() && fd >= 0 { entry.revents } else { libc::POLLNVAL }
}

/// Whether a blocking call would return at once.
pub(crate) fn is_ready(fd: RawFd, direction: Direction) -> bool {
    happened(fd, if direction == Direction::Read { libc::POLLIN } else { libc::POLLOUT }) != 0
}

/// How many bytes wait to be read.
pub(crate) fn unread(fd: RawFd) -> usize {
    let mut count: c_int = 0;
    // SAFETY: the request writes one number.
    unsafe { next::ioctl(fd, libc::FIONREAD, (&raw mut count).addr()) };
    count as usize
}

/// What to do after a try that would have blocked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Then {
    TryAgain,
    /// The socket does not block, or its timeout has passed.
    GiveUp,
    /// Make the real call.
    Block,
}

/// One call's waiting.
pub(crate) struct Pacer {
    direction: Direction,
    began: Option<Instant>,
    /// For a call that may never get an event.
    pub(crate) backoff: Option<Backoff>,
}

impl Pacer {
    pub(crate) fn new(direction: Direction) -> Pacer {
        Pacer { direction, began: None, backoff: None }
    }

    pub(crate) fn restart_timeout(&mut self) {
        self.began = None;
    }

    #[inline]
    pub(crate) fn pause(&mut self, wait: &mut DescriptorWait<'_>, fd: RawFd) -> Then {
        let direction = self.direction;
        let Mode::Blocking(timeout) = wait.mode(|fd| mode(fd, direction)) else {
            return Then::GiveUp;
        };
        let mut began = || *self.began.get_or_insert_with(Instant::now);
        let deadline = timeout.and_then(|timeout| began().checked_add(timeout));
        if !wait.is_trusting() {
            if has_passed(deadline) {
                return Then::GiveUp;
            }
            // A datagram socket that is shut down ends a blocking call, and no other.
            if happened(fd, if direction == Direction::Read { libc::POLLRDHUP } else { 0 }) != 0 {
                return Then::Block;
            }
        }
        match wait.park(self.backoff.as_mut().map_or(deadline, |backoff| backoff.next(deadline))) {
            Parked::Woken | Parked::TimedOut => Then::TryAgain,
            Parked::Refused => Then::Block,
        }
    }

    /// Repeats `call` with `MSG_DONTWAIT`, which it gets as its second argument, while it must wait.
    #[inline]
    pub(crate) fn retry(
        &mut self,
        wait: &mut DescriptorWait<'_>,
        mut call: impl FnMut(RawFd, c_int) -> isize,
    ) -> Outcome {
        loop {
            let fd = wait.begin_try();
            match check(call(fd, libc::MSG_DONTWAIT)) {
                Err(WOULD_BLOCK) => match self.pause(wait, fd) {
                    Then::TryAgain => {}
                    Then::GiveUp => return Err(WOULD_BLOCK),
                    Then::Block => return check(call(fd, 0)),
                },
                outcome => return outcome,
            }
        }
    }
}

/// Whether a receive waits for more than its first byte. `poll` does not say when that wait ends.
#[inline]
pub(crate) fn has_low_water_mark(fd: RawFd) -> bool {
    HAS_LOW_WATER_MARKS.load(Relaxed) && number_option(fd, libc::SO_RCVLOWAT) > Some(1)
}

/// Makes a receive that cannot be tried without blocking, once there is something to receive.
pub(crate) fn when_readable(
    caller: &mut Caller,
    fd: RawFd,
    call: impl FnMut(RawFd) -> isize,
) -> Option<Outcome> {
    let is_listening = number_option(fd, libc::SO_ACCEPTCONN)? != 0;
    (!is_listening && !has_low_water_mark(fd)).then(|| when_ready(caller, fd, call))?
}

/// Makes a call on a socket once it is ready, for one that has no form that does not block. If
/// another thread gets there first, the call blocks and the worker is handed off.
pub(crate) fn when_ready(
    caller: &mut Caller,
    fd: RawFd,
    mut call: impl FnMut(RawFd) -> isize,
) -> Option<Outcome> {
    let direction = Direction::Read;
    caller.on_descriptor(fd, direction, |wait| {
        let mut pacer = Pacer::new(direction);
        loop {
            let fd = wait.begin_try();
            match if is_ready(fd, direction) { Then::Block } else { pacer.pause(wait, fd) } {
                Then::TryAgain => {}
                Then::GiveUp if blocking_flags(fd).is_some() => return Err(WOULD_BLOCK),
                Then::GiveUp | Then::Block => return check(call(fd)),
            }
        }
    })
}
