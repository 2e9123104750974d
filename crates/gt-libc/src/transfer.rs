//! Receiving and sending on a socket. A call that the kernel would finish is finished here too.

use std::ffi::{c_int, c_void};
use std::os::fd::RawFd;

use gt_rt::Direction;
use gt_rt::intercept::{Caller, DescriptorWait, Kind, Mode};
use libc::iovec;

use crate::outcome::{Outcome, WOULD_BLOCK};
use crate::patience::Backoff;
use crate::socket::{self, Pacer, number_option};
use crate::symbols::next;

/// The kernel's `MAX_RW_COUNT`.
pub(crate) const MOST_AT_ONCE: usize = 0x7fff_f000;
/// With these a call does not wait, or must be made in one piece.
const LEFT_TO_KERNEL: c_int = libc::MSG_DONTWAIT
    | libc::MSG_OOB
    | libc::MSG_ERRQUEUE
    | libc::MSG_FASTOPEN
    | libc::MSG_ZEROCOPY;

/// A call's buffers. They are looked at only once the kernel has accepted them.
#[derive(Clone, Copy)]
pub(crate) enum Buffers {
    One(*mut c_void, usize),
    Many(*const iovec, c_int),
    Message(*const libc::msghdr),
}

impl Buffers {
    /// # Safety
    /// The list of buffers is valid.
    pub(crate) unsafe fn with_pieces<R>(self, work: impl FnOnce(&[iovec]) -> R) -> R {
        // SAFETY: the caller's promise.
        unsafe {
            let (first, count) = match self {
                Buffers::One(iov_base, iov_len) => return work(&[iovec { iov_base, iov_len }]),
                Buffers::Many(first, count) => (first, count as usize),
                Buffers::Message(message) => {
                    ((*message).msg_iov.cast_const(), (*message).msg_iovlen)
                }
            };
            work(if count == 0 { &[] } else { std::slice::from_raw_parts(first, count) })
        }
    }

    /// # Safety
    /// As for [`with_pieces`](Buffers::with_pieces).
    #[inline]
    pub(crate) unsafe fn len(self) -> usize {
        let add = |sum: usize, piece: &iovec| sum.saturating_add(piece.iov_len);
        // SAFETY: the caller's promise.
        unsafe { self.with_pieces(|pieces| pieces.iter().fold(0, add)) }.min(MOST_AT_ONCE)
    }

    /// What is left of the buffer in which the first `done` bytes end.
    ///
    /// # Safety
    /// As for [`with_pieces`](Buffers::with_pieces), and `done` is less than the length.
    pub(crate) unsafe fn rest(self, done: usize) -> iovec {
        let rest = |pieces: &[iovec]| {
            let (mut skip, mut index) = (done, 0);
            while skip >= pieces[index].iov_len {
                (skip, index) = (skip - pieces[index].iov_len, index + 1);
            }
            let iov_len = (pieces[index].iov_len - skip).min(MOST_AT_ONCE - done);
            iovec { iov_base: pieces[index].iov_base.wrapping_byte_add(skip), iov_len }
        };
        // SAFETY: the caller's promise.
        unsafe { self.with_pieces(rest) }
    }
}

/// One call that moves data.
#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    pub(crate) direction: Direction,
    pub(crate) flags: c_int,
    pub(crate) buffers: Buffers,
    /// It names its receiver. If that is a Unix socket with a full queue, no event follows.
    pub(crate) has_address: bool,
}

impl Transfer {
    #[inline]
    pub(crate) fn new(direction: Direction, flags: c_int, buffers: Buffers) -> Transfer {
        Transfer { direction, flags, buffers, has_address: false }
    }

    /// Carries it out. `call` makes it on a descriptor with the given flags.
    ///
    /// # Safety
    /// The buffers are those of `call`.
    #[inline]
    pub(crate) unsafe fn run(
        self,
        caller: &mut Caller,
        fd: RawFd,
        mut call: impl FnMut(RawFd, c_int) -> isize,
    ) -> Option<Outcome> {
        let Transfer { direction, flags, .. } = self;
        if flags & LEFT_TO_KERNEL != 0 || Kind::of(fd) == Kind::Managed {
            return None;
        }
        let wants_all = direction == Direction::Write || flags & libc::MSG_WAITALL != 0;
        // SAFETY: the caller's promise.
        if direction == Direction::Read && unsafe { self.is_indivisible(fd) } {
            return socket::when_readable(caller, fd, |fd| call(fd, flags));
        }
        caller.on_descriptor(fd, direction, |wait| {
            let mut pacer = Pacer::new(direction);
            pacer.backoff = self.has_address.then_some(Backoff::POLLING);
            let mut has_blocked = false;
            let outcome = pacer.retry(wait, |fd, extra| {
                has_blocked = extra == 0;
                call(fd, flags | extra)
            });
            // SAFETY: the kernel has accepted the buffers.
            unsafe {
                if outcome == Err(WOULD_BLOCK) && self.succeeds_at_timeout(wait) {
                    return Ok(0);
                }
                let done = outcome?;
                let is_short = wants_all && !has_blocked && 0 < done && done < self.buffers.len();
                Ok(if is_short { self.finish(wait, pacer, done) } else { done })
            }
        })
    }

    /// A TCP receive that wants no bytes waits like any other, but does not fail when its time is up.
    #[inline]
    unsafe fn succeeds_at_timeout(&self, wait: &mut DescriptorWait<'_>) -> bool {
        // SAFETY: the kernel has accepted the buffers.
        self.direction == Direction::Read && unsafe { self.buffers.len() } == 0 && {
            let fd = wait.begin_try();
            number_option(fd, libc::SO_PROTOCOL) == Some(libc::IPPROTO_TCP)
                && socket::mode(fd, Direction::Read) != Mode::Nonblocking
        }
    }

    /// Whether a receive that waits for more than its first bytes cannot be made in parts.
    #[inline]
    unsafe fn is_indivisible(&self, fd: RawFd) -> bool {
        // SAFETY: the caller of `recvmsg` passes a valid header.
        let has_control = || matches!(self.buffers, Buffers::Message(header) if unsafe { header.as_ref() }.is_some_and(|header| header.msg_controllen > 0));
        (self.flags & libc::MSG_WAITALL != 0 && (self.flags & libc::MSG_PEEK != 0 || has_control()))
            || socket::has_low_water_mark(fd)
    }

    /// Goes on after `done` bytes, and returns the total. As in the kernel, an error that follows
    /// some progress raises no signal, and TCP keeps it for the next call.
    #[cold]
    unsafe fn finish(
        self,
        wait: &mut DescriptorWait<'_>,
        mut pacer: Pacer,
        mut done: usize,
    ) -> usize {
        let (direction, fd) = (self.direction, wait.begin_try());
        if wait.mode(|fd| socket::mode(fd, direction)) == Mode::Nonblocking
            || number_option(fd, libc::SO_TYPE) != Some(libc::SOCK_STREAM)
        {
            return done;
        }
        let is_unix = number_option(fd, libc::SO_DOMAIN) == Some(libc::AF_UNIX);
        let is_broken = |fd| {
            let broken = libc::POLLERR | libc::POLLHUP;
            socket::happened(fd, 0) & broken == broken
                && (direction == Direction::Write || socket::unread(fd) == 0)
        };
        let mut is_over = false;
        // SAFETY: the buffers are valid, and longer than `done`.
        unsafe {
            while !is_over && done < self.buffers.len() {
                let iovec { iov_base, iov_len } = self.buffers.rest(done);
                if is_unix {
                    // Its timeout counts afresh from each bit of progress.
                    pacer.restart_timeout();
                }
                let moved = pacer.retry(wait, |fd, extra| {
                    let flags = self.flags | extra;
                    let moved = match direction {
                        _ if !is_unix && is_broken(fd) => 0,
                        Direction::Read => next::recv(fd, iov_base, iov_len, flags),
                        Direction::Write => {
                            next::send(fd, iov_base, iov_len, flags | libc::MSG_NOSIGNAL)
                        }
                    };
                    is_over = extra == 0 && moved != iov_len.cast_signed();
                    moved
                });
                is_over |= matches!(moved, Ok(0) | Err(_));
                done += moved.unwrap_or(0);
            }
        }
        done
    }
}
