//! Reading and writing what is neither a file nor a socket: pipes, terminals and eventfds.

use std::ffi::{c_int, c_uint};
use std::mem;
use std::os::fd::RawFd;

use gt_rt::Direction;
use gt_rt::intercept::{Caller, DescriptorWait, Parked};
use libc::{PIPE_BUF, iovec};

use crate::outcome::{Errno, Outcome, WOULD_BLOCK, check};
use crate::socket::{blocking_flags, is_ready, unread};
use crate::symbols::next;
use crate::transfer::Buffers;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stream {
    Pipe,
    Terminal,
    /// An eventfd, or another descriptor without a file, such as a timerfd.
    Counter,
}

/// One `read` or `write`, or its vectored form.
pub(crate) struct Access<F> {
    pub(crate) stream: Stream,
    pub(crate) buffers: Buffers,
    /// Whether the kernel may be asked with `RWF_NOWAIT`, which bypasses any wrapper of the call.
    pub(crate) may_ask: bool,
    /// Makes the real call.
    pub(crate) call: F,
}

/// Parks, unless the descriptor does not block. Returns whether to try again.
fn pause(wait: &mut DescriptorWait<'_>, fd: RawFd, is_blocking: &mut bool) -> bool {
    *is_blocking = *is_blocking || blocking_flags(fd).is_some();
    *is_blocking && wait.park(None) != Parked::Refused
}

pub(crate) fn terminal_settings(fd: RawFd) -> Option<libc::termios> {
    // SAFETY: zero is a valid `termios`, which the call fills in.
    unsafe {
        let mut settings = mem::zeroed();
        (libc::tcgetattr(fd, &raw mut settings) == 0).then_some(settings)
    }
}

/// Whether a read waits for input, and not for a time or to be in the foreground.
fn terminal_waits(fd: RawFd) -> bool {
    let mut number: c_uint = 0;
    // SAFETY: the request writes one number, and the other calls take no pointers.
    unsafe {
        let is_master = next::ioctl(fd, libc::TIOCGPTN, (&raw mut number).addr()) == 0;
        let needs_input =
            |tty: libc::termios| tty.c_lflag & libc::ICANON != 0 || tty.c_cc[libc::VMIN] == 1;
        is_master
            || (terminal_settings(fd).is_some_and(needs_input)
                && [-1, libc::getpgrp()].contains(&libc::tcgetpgrp(fd)))
    }
}

fn is_open_for(fd: RawFd, direction: Direction) -> bool {
    let other = if direction == Direction::Read { libc::O_WRONLY } else { libc::O_RDONLY };
    blocking_flags(fd).is_some_and(|flags| flags & libc::O_ACCMODE != other)
}

impl<F: FnMut(RawFd) -> isize> Access<F> {
    /// Asks with `RWF_NOWAIT`. Gives `None` if the descriptor does not know that flag.
    unsafe fn ask(&mut self, fd: RawFd, direction: Direction, pieces: &[iovec]) -> Option<Outcome> {
        let call = if direction == Direction::Read { next::preadv2 } else { next::pwritev2 };
        let ask = || {
            // SAFETY: the pieces are the caller's buffers.
            check(unsafe { call(fd, pieces.as_ptr(), pieces.len() as c_int, -1, libc::RWF_NOWAIT) })
        };
        let outcome = self.may_ask.then(ask)?;
        self.may_ask = !matches!(outcome, Err(Errno(libc::EOPNOTSUPP | libc::ENOSYS)));
        self.may_ask.then_some(outcome)
    }

    /// # Safety
    /// The buffers are valid, and those of the call.
    pub(crate) unsafe fn read(mut self, caller: &mut Caller, fd: RawFd) -> Option<Outcome> {
        let (buffers, mut is_blocking) = (self.buffers, false);
        caller.on_descriptor(fd, Direction::Read, |wait| {
            loop {
                let fd = wait.begin_try();
                // SAFETY: the caller's promise.
                match unsafe { buffers.with_pieces(|pieces| self.try_read(fd, pieces)) } {
                    Some(Err(WOULD_BLOCK)) if pause(wait, fd, &mut is_blocking) => {}
                    Some(Err(WOULD_BLOCK)) | None => return check((self.call)(fd)),
                    Some(outcome) => return outcome,
                }
            }
        })
    }

    /// Gives `None` if the real call should be made.
    unsafe fn try_read(&mut self, fd: RawFd, pieces: &[iovec]) -> Option<Outcome> {
        let was_asked = self.may_ask;
        // SAFETY: the pieces are the caller's buffers.
        unsafe {
            if let Some(outcome) = self.ask(fd, Direction::Read, pieces) {
                return Some(outcome);
            }
            if is_ready(fd, Direction::Read) || !is_open_for(fd, Direction::Read) {
                return None;
            }
            let waits = match self.stream {
                // A FIFO that has never had a writer is at its end, which `poll` does not say.
                Stream::Pipe if !is_open_for(fd, Direction::Write) => {
                    let flags = libc::SPLICE_F_NONBLOCK;
                    let spliced = check(libc::vmsplice(fd, pieces.as_ptr(), pieces.len(), flags));
                    return Some(spliced)
                        .filter(|&spliced| spliced.is_ok() || spliced == Err(WOULD_BLOCK));
                }
                Stream::Pipe => true,
                Stream::Terminal => terminal_waits(fd),
                Stream::Counter => !was_asked && self.buffers.len() >= size_of::<u64>(),
            };
            waits.then_some(Err(WOULD_BLOCK))
        }
    }

    /// # Safety
    /// The buffers are valid, and those of the call.
    pub(crate) unsafe fn write(mut self, caller: &mut Caller, fd: RawFd) -> Option<Outcome> {
        // SAFETY: the caller's promise.
        let (len, mut done, mut is_blocking) = (unsafe { self.buffers.len() }, 0, false);
        caller.on_descriptor(fd, Direction::Write, |wait| {
            while done < len {
                let fd = wait.begin_try();
                // SAFETY: the caller's promise.
                let outcome = match unsafe { self.try_write(fd, done, len) } {
                    Some(Err(WOULD_BLOCK)) if pause(wait, fd, &mut is_blocking) => continue,
                    Some(Err(WOULD_BLOCK)) | None if done == 0 => return check((self.call)(fd)),
                    // SAFETY: the caller's promise.
                    Some(Err(WOULD_BLOCK)) | None => unsafe {
                        self.write_more(fd, done, usize::MAX)
                    },
                    Some(outcome) => outcome,
                };
                match outcome {
                    Err(errno) if done == 0 => return Err(errno),
                    Ok(0) | Err(_) => break,
                    Ok(written) => done += written,
                }
            }
            Ok(done)
        })
    }

    unsafe fn write_more(&self, fd: RawFd, done: usize, most: usize) -> Outcome {
        // SAFETY: the buffers are valid, and longer than `done`.
        unsafe {
            let rest = self.buffers.rest(done);
            check(next::write(fd, rest.iov_base, rest.iov_len.min(most)))
        }
    }

    /// Gives `None` if the real call should be made.
    unsafe fn try_write(&mut self, fd: RawFd, done: usize, len: usize) -> Option<Outcome> {
        /// What a terminal that is ready takes without waiting.
        const TERMINAL_ROOM: usize = 256;
        let buffers = self.buffers;
        // SAFETY: the buffers are valid, and longer than `done`.
        unsafe {
            let asked = match self.stream {
                Stream::Pipe if done == 0 => {
                    buffers.with_pieces(|all| self.ask(fd, Direction::Write, all))
                }
                Stream::Pipe => self.ask(fd, Direction::Write, &[buffers.rest(done)]),
                Stream::Terminal | Stream::Counter => None,
            };
            if asked.is_some() {
                return asked;
            }
            if is_ready(fd, Direction::Write) {
                let room = if self.stream == Stream::Terminal { TERMINAL_ROOM } else { PIPE_BUF };
                let is_whole = done == 0
                    && (len <= room
                        || self.stream == Stream::Counter
                        || blocking_flags(fd).is_none());
                return (!is_whole).then(|| self.write_more(fd, done, room));
            }
            let waits = is_open_for(fd, Direction::Write)
                && match self.stream {
                    // A pipe that is not ready may have room on its last page.
                    Stream::Pipe => {
                        let size = next::fcntl(fd, libc::F_GETPIPE_SZ, 0) as usize;
                        len - done >= PIPE_BUF || unread(fd) + len - done > size
                    }
                    Stream::Terminal => true,
                    // An eventfd never waits to add nothing, or to refuse the largest number. Only
                    // an eventfd takes the write below.
                    Stream::Counter => {
                        let first = buffers.rest(0);
                        (len, first.iov_len) == (8, 8)
                            && ![0, u64::MAX]
                                .contains(&first.iov_base.cast::<u64>().read_unaligned())
                            && next::write(fd, [0u8; 8].as_ptr().cast(), 8) == 8
                    }
                };
            waits.then_some(Err(WOULD_BLOCK))
        }
    }
}
