//! Every form of reading, writing and waiting for a descriptor.

use std::ffi::{c_int, c_void};
use std::os::fd::{AsRawFd, RawFd};
use std::{mem, ptr};

use libc::{iovec, pollfd, sockaddr, socklen_t, timespec};

use super::link::own;
use super::side::Outcome;

unsafe extern "C" {
    fn __read_chk(fd: c_int, buffer: *mut c_void, len: usize, room: usize) -> isize;
    fn __recv_chk(fd: c_int, buffer: *mut c_void, len: usize, room: usize, flags: c_int) -> isize;
    fn __recvfrom_chk(
        fd: c_int,
        buffer: *mut c_void,
        len: usize,
        room: usize,
        flags: c_int,
        from: *mut sockaddr,
        from_len: *mut socklen_t,
    ) -> isize;
    fn __poll_chk(fds: *mut pollfd, count: u64, millis: c_int, room: usize) -> c_int;
    fn __ppoll_chk(
        fds: *mut pollfd,
        count: u64,
        timeout: *const timespec,
        mask: *const libc::sigset_t,
        room: usize,
    ) -> c_int;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Plain,
    Checked,
    Vectored,
    Positioned,
    Socket,
    CheckedSocket,
    Addressed,
    CheckedAddressed,
    Message,
    Batch,
}

/// Three pieces, of which the second is empty.
fn pieces(start: *mut c_void, len: usize) -> [iovec; 3] {
    let piece = |at, iov_len| iovec { iov_base: start.wrapping_byte_add(at), iov_len };
    [piece(0, len.div_ceil(3)), piece(0, 0), piece(len.div_ceil(3), len - len.div_ceil(3))]
}

fn batch(pieces: &mut [iovec; 3]) -> libc::mmsghdr {
    // SAFETY: zero is an empty header.
    let mut batch: libc::mmsghdr = unsafe { mem::zeroed() };
    (batch.msg_hdr.msg_iov, batch.msg_hdr.msg_iovlen) = (pieces.as_mut_ptr(), pieces.len());
    batch
}

/// Calls `move_some` until it has moved all of `bytes` as messages of `len`, and gives their lengths.
pub(super) fn in_batches(
    bytes: &mut [u8],
    len: usize,
    move_some: impl Fn(*mut libc::mmsghdr, u32) -> Outcome,
) -> Vec<u32> {
    let split = |message: &mut [u8]| pieces(message.as_mut_ptr().cast(), len);
    let mut pieces: Vec<_> = bytes.chunks_mut(len).map(split).collect();
    let mut headers: Vec<_> = pieces.iter_mut().map(batch).collect();
    let mut rest = &mut headers[..];
    while !rest.is_empty() {
        let moved = move_some(rest.as_mut_ptr(), rest.len() as u32).ok();
        rest = &mut rest[moved as usize..];
    }
    headers.iter().map(|header| header.msg_len).collect()
}

impl Form {
    /// They take no flags, and any descriptor.
    pub(super) const GENERAL: &[Form] =
        &[Form::Plain, Form::Checked, Form::Vectored, Form::Positioned];
    pub(super) const FOR_SOCKETS: &[Form] = &[
        Form::Socket,
        Form::CheckedSocket,
        Form::Addressed,
        Form::CheckedAddressed,
        Form::Message,
        Form::Batch,
    ];

    /// Also gives the flags of a message, and the length of the sender's address.
    pub(super) fn read(self, fd: RawFd, buffer: &mut [u8], flags: c_int) -> (Outcome, c_int, u32) {
        let (start, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        let (mut pieces, mut from, mut from_len) = (pieces(start, len), [0u64; 16], 128);
        let (mut batch, from) = (batch(&mut pieces), from.as_mut_ptr().cast());
        let outcome = call!(match self {
            Form::Plain => libc::read(fd, start, len),
            Form::Checked => __read_chk(fd, start, len, len),
            Form::Vectored => libc::readv(fd, pieces.as_ptr(), 3),
            Form::Positioned => libc::preadv2(fd, pieces.as_ptr(), 3, -1, 0),
            Form::Socket => libc::recv(fd, start, len, flags),
            Form::CheckedSocket => __recv_chk(fd, start, len, len, flags),
            Form::Addressed => libc::recvfrom(fd, start, len, flags, from, &raw mut from_len),
            Form::CheckedAddressed =>
                __recvfrom_chk(fd, start, len, len, flags, from, &raw mut from_len),
            Form::Message => libc::recvmsg(fd, &raw mut batch.msg_hdr, flags),
            Form::Batch => match libc::recvmmsg(fd, &raw mut batch, 1, flags, ptr::null_mut()) {
                1 => batch.msg_len as isize,
                other => other as isize,
            },
        });
        (outcome, batch.msg_hdr.msg_flags, from_len)
    }

    pub(super) fn write(self, fd: RawFd, bytes: &[u8]) -> Outcome {
        let (start, len) = (bytes.as_ptr().cast_mut().cast(), bytes.len());
        let mut pieces = pieces(start, len);
        let mut batch = batch(&mut pieces);
        call!(match self {
            Form::Plain | Form::Checked => libc::write(fd, start, len),
            Form::Vectored => libc::writev(fd, pieces.as_ptr(), 3),
            Form::Positioned => libc::pwritev2(fd, pieces.as_ptr(), 3, -1, 0),
            Form::Socket | Form::CheckedSocket => libc::send(fd, start, len, 0),
            Form::Addressed | Form::CheckedAddressed =>
                libc::sendto(fd, start, len, 0, ptr::null(), 0),
            Form::Message => libc::sendmsg(fd, &raw const batch.msg_hdr, 0),
            Form::Batch => match libc::sendmmsg(fd, &raw mut batch, 1, 0) {
                1 => batch.msg_len as isize,
                other => other as isize,
            },
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Watch {
    Poll,
    CheckedPoll,
    Ppoll,
    CheckedPpoll,
    Select,
    Pselect,
    Epoll,
}

impl Watch {
    pub(super) const ALL: &[Watch] = {
        use Watch::*;
        &[Poll, CheckedPoll, Ppoll, CheckedPpoll, Select, Pselect, Epoll]
    };

    /// Waits until the last of `fds` can be read, and says whether it can. The others never can.
    pub(super) fn wait(self, fds: &[RawFd], millis: c_int) -> (Outcome, bool) {
        let entry = |&fd| pollfd { fd, events: libc::POLLIN, revents: 0 };
        let mut entries: Vec<_> = fds.iter().map(entry).collect();
        let (list, count, room) = (entries.as_mut_ptr(), fds.len() as u64, size_of_val(&*entries));
        let (tv_sec, micros) = (i64::from(millis / 1000), i64::from(millis % 1000 * 1000));
        let time = timespec { tv_sec, tv_nsec: micros * 1000 };
        let time = if millis < 0 { ptr::null() } else { &raw const time };
        let (last, limit) = (fds[fds.len() - 1], fds.iter().max().unwrap() + 1);
        let outcome = match self {
            Watch::Poll => call!(libc::poll(list, count, millis)),
            Watch::CheckedPoll => call!(__poll_chk(list, count, millis, room)),
            Watch::Ppoll => call!(libc::ppoll(list, count, time, ptr::null())),
            Watch::CheckedPpoll => call!(__ppoll_chk(list, count, time, ptr::null(), room)),
            Watch::Select | Watch::Pselect => {
                let mut words = vec![0u64; limit as usize / 64 + 1];
                fds.iter().for_each(|&fd| words[fd as usize / 64] |= 1 << (fd % 64));
                let (set, none) = (words.as_mut_ptr().cast(), ptr::null_mut());
                let mut left = libc::timeval { tv_sec, tv_usec: micros };
                let left = if millis < 0 { ptr::null_mut() } else { &raw mut left };
                let outcome = call!(match self {
                    Watch::Select => libc::select(limit, set, none, none, left),
                    _ => libc::pselect(limit, set, none, none, time, ptr::null()),
                });
                return (outcome, words[last as usize / 64] >> (last % 64) & 1 == 1);
            }
            Watch::Epoll => {
                let queue = own(call!(libc::epoll_create1(libc::EPOLL_CLOEXEC)));
                let (queue, add) = (queue.as_raw_fd(), libc::EPOLL_CTL_ADD);
                let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 7 };
                call!(libc::epoll_ctl(queue, add, last, &raw mut event)).ok();
                event.u64 = 0;
                let outcome = call!(libc::epoll_wait(queue, &raw mut event, 1, millis));
                return (outcome, { event.u64 } == 7);
            }
        };
        (outcome, entries[fds.len() - 1].revents == libc::POLLIN)
    }
}
