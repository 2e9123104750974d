//! `read`, `write` and their vectored forms, which take any kind of descriptor.

use std::ffi::{c_int, c_void};
use std::mem;
use std::os::fd::RawFd;

use gt_rt::Direction;
use gt_rt::intercept::{self, Caller, Kind};
use libc::{iovec, off_t};

use crate::outcome::{Errno, Outcome, parking_or};
use crate::socket;
use crate::stream::{Access, Stream, terminal_settings};
use crate::symbols::{Next, definition, next};
use crate::transfer::{Buffers, Transfer};

enum Found {
    File,
    Socket,
    Stream(Stream),
}

/// Asks the kernel what `fd` is, and remembers it.
fn identify(fd: RawFd, hint: Kind, len: usize) -> Option<Found> {
    // SAFETY: zero is a valid `stat`, and seeking by nothing changes nothing.
    let found = unsafe {
        // That is the cheapest question. An eventfd passes it too, but is used eight bytes at a time.
        if hint == Kind::Unknown
            && len != size_of::<u64>()
            && libc::lseek(fd, 0, libc::SEEK_CUR) >= 0
        {
            Found::File
        } else {
            let mut status: libc::stat = mem::zeroed();
            (libc::fstat(fd, &raw mut status) == 0).then_some(())?;
            match status.st_mode & libc::S_IFMT {
                libc::S_IFSOCK => Found::Socket,
                libc::S_IFIFO => Found::Stream(Stream::Pipe),
                libc::S_IFCHR if terminal_settings(fd).is_some() => Found::Stream(Stream::Terminal),
                0 => Found::Stream(Stream::Counter),
                _ => Found::File,
            }
        }
    };
    let kind = match found {
        Found::File => Kind::File,
        Found::Socket => Kind::Socket,
        Found::Stream(_) => Kind::Other,
    };
    kind.remember(fd);
    Some(found)
}

struct Request {
    direction: Direction,
    buffers: Buffers,
    definition: &'static Next,
}

impl Request {
    #[inline(always)]
    unsafe fn make(self, fd: RawFd, call: impl Fn(RawFd) -> isize + Copy) -> isize {
        match Kind::of(fd) {
            Kind::Managed => call(fd),
            Kind::File => {
                let returned = call(fd);
                if intercept::has_lost_worker() {
                    Kind::Other.remember(fd);
                }
                returned
            }
            // SAFETY: libc's contract.
            hint => parking_or(|caller| unsafe { self.park(caller, fd, hint, call) }, || call(fd)),
        }
    }

    unsafe fn park(
        &self,
        caller: &mut Caller,
        fd: RawFd,
        hint: Kind,
        call: impl Fn(RawFd) -> isize + Copy,
    ) -> Option<Outcome> {
        let Request { direction, buffers, .. } = *self;
        if let Buffers::Many(pieces, count) = buffers
            && (pieces.is_null() || !(1..=libc::UIO_MAXIOV).contains(&count))
        {
            return None;
        }
        let may_ask = !self.definition.is_wrapped();
        // SAFETY: libc's contract.
        unsafe {
            let len = Some(buffers.len()).filter(|&len| len > 0)?;
            if hint == Kind::Socket && may_ask {
                match self.on_socket(caller, fd) {
                    Some(Err(Errno(libc::ENOTSOCK))) => {}
                    outcome => return outcome,
                }
            }
            match identify(fd, hint, len)? {
                Found::File => None,
                Found::Socket if may_ask => self.on_socket(caller, fd),
                Found::Socket if direction == Direction::Read => {
                    socket::when_readable(caller, fd, call)
                }
                // A socket that is not ready may still take a short write at once.
                Found::Socket => None,
                Found::Stream(stream) => {
                    let access = Access { stream, buffers, may_ask, call };
                    match direction {
                        Direction::Read => access.read(caller, fd),
                        Direction::Write => access.write(caller, fd),
                    }
                }
            }
        }
    }

    unsafe fn on_socket(&self, caller: &mut Caller, fd: RawFd) -> Option<Outcome> {
        let Request { direction, buffers, .. } = *self;
        // SAFETY: libc's contract.
        unsafe {
            Transfer::new(direction, 0, buffers).run(caller, fd, |fd, flags| {
                match (buffers, direction) {
                    (Buffers::One(start, len), Direction::Read) => {
                        next::recv(fd, start, len, flags)
                    }
                    (Buffers::One(start, len), Direction::Write) => {
                        next::send(fd, start, len, flags)
                    }
                    _ => buffers.with_pieces(|pieces| {
                        let (msg_iov, msg_iovlen) = (pieces.as_ptr().cast_mut(), pieces.len());
                        let mut message = libc::msghdr { msg_iov, msg_iovlen, ..mem::zeroed() };
                        match direction {
                            Direction::Read => next::recvmsg(fd, &raw mut message, flags),
                            Direction::Write => next::sendmsg(fd, &raw const message, flags),
                        }
                    }),
                }
            })
        }
    }
}

#[inline]
pub(crate) unsafe fn read(fd: c_int, buffer: *mut c_void, len: usize) -> isize {
    let (direction, buffers) = (Direction::Read, Buffers::One(buffer, len));
    let request = Request { direction, buffers, definition: &definition::read };
    // SAFETY: libc's contract.
    unsafe { request.make(fd, |fd| next::read(fd, buffer, len)) }
}

#[inline]
pub(crate) unsafe fn write(fd: c_int, buffer: *const c_void, len: usize) -> isize {
    let (direction, buffers) = (Direction::Write, Buffers::One(buffer.cast_mut(), len));
    let request = Request { direction, buffers, definition: &definition::write };
    // SAFETY: libc's contract.
    unsafe { request.make(fd, |fd| next::write(fd, buffer, len)) }
}

pub(crate) unsafe fn readv(fd: c_int, pieces: *const iovec, count: c_int) -> isize {
    let (direction, buffers) = (Direction::Read, Buffers::Many(pieces, count));
    let request = Request { direction, buffers, definition: &definition::readv };
    // SAFETY: libc's contract.
    unsafe { request.make(fd, |fd| next::readv(fd, pieces, count)) }
}

pub(crate) unsafe fn writev(fd: c_int, pieces: *const iovec, count: c_int) -> isize {
    let (direction, buffers) = (Direction::Write, Buffers::Many(pieces, count));
    let request = Request { direction, buffers, definition: &definition::writev };
    // SAFETY: libc's contract.
    unsafe { request.make(fd, |fd| next::writev(fd, pieces, count)) }
}

/// Defines a function that is `$plain` when it has no offset and no flags.
macro_rules! positioned {
    ($($name:ident => $plain:ident),*) => {$(
        pub(crate) unsafe fn $name(fd: c_int, pieces: *const iovec, count: c_int, offset: off_t, flags: c_int) -> isize {
            let is_plain = (offset, flags) == (-1, 0) && Caller::may_park();
            // SAFETY: libc's contract.
            unsafe {
                if is_plain { $plain(fd, pieces, count) } else { next::$name(fd, pieces, count, offset, flags) }
            }
        }
    )*};
}

positioned!(preadv2 => readv, preadv64v2 => readv, pwritev2 => writev, pwritev64v2 => writev);
