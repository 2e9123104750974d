//! `connect` and `accept`.

use std::ffi::c_int;
use std::os::fd::RawFd;

use gt_rt::Direction::Write;
use gt_rt::intercept::{Caller, Kind, Parked};
use libc::{EALREADY, EINPROGRESS, sockaddr, socklen_t, timeval};

use crate::outcome::{Errno, Outcome, WOULD_BLOCK, check, parking_or};
use crate::patience::{Backoff, deadline_after, has_passed};
use crate::socket::{self, number_option};
use crate::symbols::{definition, next};

/// Linux takes a negative timeout for one that has passed, and reads it back as none. Unlike
/// `O_NONBLOCK`, that is invisible to whoever shares the socket.
const NO_WAIT: timeval = timeval { tv_sec: -1, tv_usec: 0 };

fn set_send_timeout(fd: RawFd, time: timeval) {
    let len = size_of::<timeval>() as socklen_t;
    // SAFETY: the value has the size that the kernel is told.
    unsafe {
        next::setsockopt(fd, libc::SOL_SOCKET, libc::SO_SNDTIMEO, (&raw const time).cast(), len)
    };
}

pub(crate) unsafe fn connect(fd: c_int, to: *const sockaddr, to_len: socklen_t) -> c_int {
    // SAFETY: libc's contract.
    let call = |fd| unsafe { next::connect(fd, to, to_len) };
    let parking = |caller: &mut Caller| {
        // A wrapper, such as a proxy's, may do anything with the socket.
        (!definition::connect.is_wrapped()).then_some(())?;
        socket::blocking_flags(fd)?;
        (number_option(fd, libc::SO_TYPE)? != libc::SOCK_DGRAM).then_some(())?;
        let domain = number_option(fd, libc::SO_DOMAIN)?;
        [libc::AF_INET, libc::AF_INET6, libc::AF_UNIX].contains(&domain).then_some(())?;
        connect_by_parking(caller, fd, call)
    };
    parking_or(parking, || call(fd))
}

fn connect_by_parking(
    caller: &mut Caller,
    fd: RawFd,
    call: impl Fn(RawFd) -> c_int,
) -> Option<Outcome> {
    let timeout = socket::timeout_option(fd, Write)?;
    let deadline = deadline_after(socket::timeout_of(timeout));
    let without_waiting = |fd| {
        set_send_timeout(fd, NO_WAIT);
        let outcome = check(call(fd));
        set_send_timeout(fd, timeout);
        outcome
    };
    caller.on_descriptor(fd, Write, |wait| {
        let (mut pending, mut backoff) = (None, Backoff::POLLING);
        loop {
            let fd = wait.begin_try();
            let (errno, until) = match pending.unwrap_or_else(|| without_waiting(fd)) {
                // A Unix socket's backlog is full, and no event will say that it has room.
                Err(WOULD_BLOCK) => (WOULD_BLOCK, backoff.next(deadline)),
                Err(errno @ Errno(EINPROGRESS | EALREADY)) => {
                    pending = Some(Err(errno));
                    (errno, deadline)
                }
                outcome => return outcome,
            };
            let is_decided = pending.is_some() && socket::is_ready(fd, Write);
            if !is_decided && has_passed(deadline) {
                return Err(errno);
            }
            if is_decided || wait.park(until) == Parked::Refused {
                // This gives the attempt's result, and leaves the socket as a blocking call would.
                let outcome = check(call(fd));
                return if is_decided && outcome == Err(Errno(libc::EISCONN)) {
                    Ok(0)
                } else {
                    outcome
                };
            }
        }
    })
}

pub(crate) unsafe fn accept(fd: c_int, from: *mut sockaddr, from_len: *mut socklen_t) -> c_int {
    // SAFETY: libc's contract.
    accept_with(fd, 0, |fd| unsafe { next::accept(fd, from, from_len) })
}

pub(crate) unsafe fn accept4(
    fd: c_int,
    from: *mut sockaddr,
    from_len: *mut socklen_t,
    flags: c_int,
) -> c_int {
    // SAFETY: libc's contract.
    accept_with(fd, flags, |fd| unsafe { next::accept4(fd, from, from_len, flags) })
}

fn accept_with(fd: RawFd, flags: c_int, call: impl Fn(RawFd) -> c_int) -> c_int {
    let parking = |caller: &mut Caller| {
        let may_wait = flags & !(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) == 0
            && Kind::of(fd) != Kind::Managed
            && number_option(fd, libc::SO_ACCEPTCONN) == Some(1);
        may_wait.then(|| socket::when_ready(caller, fd, |fd| call(fd) as isize))?
    };
    parking_or(parking, || call(fd))
}
