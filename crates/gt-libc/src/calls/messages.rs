//! `recv`, `send` and their kin.

use std::ffi::{c_int, c_uint, c_void};

use gt_rt::Direction::{self, Read, Write};
use gt_rt::intercept::{Caller, Kind};
use libc::{mmsghdr, msghdr, sockaddr, socklen_t};

use crate::outcome::{Outcome, parking_or};
use crate::socket::{self, Pacer};
use crate::symbols::next;
use crate::transfer::{Buffers, Transfer};

#[inline(always)]
unsafe fn transfer(
    transfer: Transfer,
    fd: c_int,
    call: impl Fn(c_int, c_int) -> isize + Copy,
) -> isize {
    if Kind::of(fd) == Kind::Managed {
        return call(fd, transfer.flags);
    }
    // SAFETY: libc's contract.
    parking_or(|caller| unsafe { transfer.run(caller, fd, call) }, || call(fd, transfer.flags))
}

pub(crate) unsafe fn recv(fd: c_int, buffer: *mut c_void, len: usize, flags: c_int) -> isize {
    let what = Transfer::new(Read, flags, Buffers::One(buffer, len));
    // SAFETY: libc's contract.
    unsafe { transfer(what, fd, |fd, flags| next::recv(fd, buffer, len, flags)) }
}

pub(crate) unsafe fn recvfrom(
    fd: c_int,
    buffer: *mut c_void,
    len: usize,
    flags: c_int,
    from: *mut sockaddr,
    from_len: *mut socklen_t,
) -> isize {
    let what = Transfer::new(Read, flags, Buffers::One(buffer, len));
    // SAFETY: libc's contract.
    unsafe {
        transfer(what, fd, |fd, flags| next::recvfrom(fd, buffer, len, flags, from, from_len))
    }
}

pub(crate) unsafe fn recvmsg(fd: c_int, message: *mut msghdr, flags: c_int) -> isize {
    let what = Transfer::new(Read, flags, Buffers::Message(message));
    // SAFETY: libc's contract.
    unsafe { transfer(what, fd, |fd, flags| next::recvmsg(fd, message, flags)) }
}

pub(crate) unsafe fn send(fd: c_int, buffer: *const c_void, len: usize, flags: c_int) -> isize {
    let what = Transfer::new(Write, flags, Buffers::One(buffer.cast_mut(), len));
    // SAFETY: libc's contract.
    unsafe { transfer(what, fd, |fd, flags| next::send(fd, buffer, len, flags)) }
}

pub(crate) unsafe fn sendto(
    fd: c_int,
    buffer: *const c_void,
    len: usize,
    flags: c_int,
    to: *const sockaddr,
    to_len: socklen_t,
) -> isize {
    let mut what = Transfer::new(Write, flags, Buffers::One(buffer.cast_mut(), len));
    what.has_address = !to.is_null();
    // SAFETY: libc's contract.
    unsafe { transfer(what, fd, |fd, flags| next::sendto(fd, buffer, len, flags, to, to_len)) }
}

pub(crate) unsafe fn sendmsg(fd: c_int, message: *const msghdr, flags: c_int) -> isize {
    let mut what = Transfer::new(Write, flags, Buffers::Message(message));
    // SAFETY: libc's contract.
    unsafe {
        what.has_address =
            Caller::may_park() && message.as_ref().is_some_and(|m| !m.msg_name.is_null());
        transfer(what, fd, |fd, flags| next::sendmsg(fd, message, flags))
    }
}

/// Moves at least `least` messages. `call` gets a descriptor, how many are done, and extra flags.
fn several(
    caller: &mut Caller,
    fd: c_int,
    mut pacer: Pacer,
    direction: Direction,
    least: usize,
    call: impl Fn(c_int, usize, c_int) -> c_int,
) -> Option<Outcome> {
    caller.on_descriptor(fd, direction, |wait| {
        let mut done = 0;
        while done < least {
            pacer.restart_timeout();
            match pacer.retry(wait, |fd, extra| call(fd, done, extra) as isize) {
                Err(errno) if done == 0 => return Err(errno),
                Ok(0) | Err(_) => break,
                Ok(moved) => done += moved,
            }
        }
        Ok(done)
    })
}

/// Whether a batch can be split between messages, and this one would wait.
fn is_divisible(fd: c_int, flags: c_int) -> bool {
    flags & (libc::MSG_DONTWAIT | libc::MSG_ERRQUEUE | libc::MSG_OOB) == 0
        && Kind::of(fd) != Kind::Managed
        && socket::number_option(fd, libc::SO_TYPE).is_some_and(|kind| kind != libc::SOCK_STREAM)
}

pub(crate) unsafe fn recvmmsg(
    fd: c_int,
    messages: *mut mmsghdr,
    count: c_uint,
    flags: c_int,
    timeout: *mut libc::timespec,
) -> c_int {
    // SAFETY: libc's contract.
    let call = |fd, done: usize, extra| unsafe {
        next::recvmmsg(
            fd,
            messages.wrapping_add(done),
            count - done as c_uint,
            flags | extra,
            timeout,
        )
    };
    let parking = |caller: &mut Caller| {
        if count == 0 || flags & (libc::MSG_DONTWAIT | libc::MSG_ERRQUEUE | libc::MSG_OOB) != 0 {
            None
        } else if timeout.is_null() && is_divisible(fd, flags) {
            let least = if flags & libc::MSG_WAITFORONE == 0 { count as usize } else { 1 };
            several(caller, fd, Pacer::new(Read), Read, least, call)
        } else {
            // The kernel looks at that timeout only after each message.
            socket::when_readable(caller, fd, |fd| call(fd, 0, 0) as isize)
        }
    };
    parking_or(parking, || call(fd, 0, 0))
}

pub(crate) unsafe fn sendmmsg(
    fd: c_int,
    messages: *mut mmsghdr,
    count: c_uint,
    flags: c_int,
) -> c_int {
    let count = count.min(libc::UIO_MAXIOV as c_uint);
    // SAFETY: libc's contract.
    let call = |fd, done: usize, extra| unsafe {
        next::sendmmsg(fd, messages.wrapping_add(done), count - done as c_uint, flags | extra)
    };
    let parking = |caller: &mut Caller| {
        (count > 0 && is_divisible(fd, flags)).then_some(())?;
        let mut pacer = Pacer::new(Write);
        pacer.backoff = Some(crate::patience::Backoff::POLLING);
        several(caller, fd, pacer, Write, count as usize, call)
    };
    parking_or(parking, || call(fd, 0, 0))
}
