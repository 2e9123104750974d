//! What `_FORTIFY_SOURCE` makes C code call. glibc's versions bypass the plain functions, and end
//! the process if the buffer is too small.

use std::ffi::{c_int, c_void};

use gt_rt::intercept::Caller;
use libc::{nfds_t, pollfd, sigset_t, sockaddr, socklen_t, timespec};

use super::{poll, ppoll, read, recv, recvfrom};
use crate::symbols::next;

fn parks(len: usize, room: usize) -> bool {
    len <= room && Caller::may_park()
}

pub(crate) unsafe fn __read_chk(fd: c_int, buffer: *mut c_void, len: usize, room: usize) -> isize {
    // SAFETY: libc's contract.
    unsafe {
        if parks(len, room) {
            read(fd, buffer, len)
        } else {
            next::__read_chk(fd, buffer, len, room)
        }
    }
}

pub(crate) unsafe fn __recv_chk(
    fd: c_int,
    buffer: *mut c_void,
    len: usize,
    room: usize,
    flags: c_int,
) -> isize {
    // SAFETY: libc's contract.
    unsafe {
        if parks(len, room) {
            recv(fd, buffer, len, flags)
        } else {
            next::__recv_chk(fd, buffer, len, room, flags)
        }
    }
}

pub(crate) unsafe fn __recvfrom_chk(
    fd: c_int,
    buffer: *mut c_void,
    len: usize,
    room: usize,
    flags: c_int,
    from: *mut sockaddr,
    from_len: *mut socklen_t,
) -> isize {
    // SAFETY: libc's contract.
    unsafe {
        if parks(len, room) {
            recvfrom(fd, buffer, len, flags, from, from_len)
        } else {
            next::__recvfrom_chk(fd, buffer, len, room, flags, from, from_len)
        }
    }
}

pub(crate) unsafe fn __poll_chk(
    fds: *mut pollfd,
    count: nfds_t,
    millis: c_int,
    room: usize,
) -> c_int {
    let parks = parks(count as usize, room / size_of::<pollfd>());
    // SAFETY: libc's contract.
    unsafe {
        if parks { poll(fds, count, millis) } else { next::__poll_chk(fds, count, millis, room) }
    }
}

pub(crate) unsafe fn __ppoll_chk(
    fds: *mut pollfd,
    count: nfds_t,
    timeout: *const timespec,
    mask: *const sigset_t,
    room: usize,
) -> c_int {
    let parks = parks(count as usize, room / size_of::<pollfd>());
    // SAFETY: libc's contract.
    unsafe {
        if parks {
            ppoll(fds, count, timeout, mask)
        } else {
            next::__ppoll_chk(fds, count, timeout, mask, room)
        }
    }
}
