//! `poll`, `select` and `epoll_wait`. With a signal mask they are left to the kernel.

use std::ffi::c_int;
use std::os::fd::RawFd;
use std::time::Duration;
use std::{ptr, slice};

use gt_rt::Direction;
use gt_rt::intercept::{Caller, Parked};
use libc::{epoll_event, fd_set, nfds_t, pollfd, sigset_t, timespec, timeval};

use crate::outcome::{Outcome, check, parking_or, uninterrupted};
use crate::patience::{
    self, deadline_after, from_millis, has_passed, time_until, timeout_at, to_millis,
};
use crate::symbols::next;

const NOW: Option<Duration> = Some(Duration::ZERO);

/// Waits for any of `fds`. `look` makes the real call with the given timeout.
fn any_of<I: Iterator<Item = RawFd> + Clone>(
    caller: &mut Caller,
    fds: impl FnOnce() -> I,
    timeout: Option<Duration>,
    mut look: impl FnMut(Option<Duration>) -> c_int,
) -> Option<Outcome> {
    if timeout == NOW {
        return None;
    }
    let mut outcome = uninterrupted(|| look(NOW));
    if outcome != Ok(0) {
        return Some(outcome);
    }
    let deadline = deadline_after(timeout);
    let is_ready = || {
        outcome = uninterrupted(|| look(NOW));
        outcome != Ok(0)
    };
    Some(match caller.poll(fds(), deadline, is_ready) {
        Parked::Woken => outcome,
        Parked::TimedOut => uninterrupted(|| look(NOW)),
        Parked::Refused => check(look(time_until(deadline))),
    })
}

/// # Safety
/// The kernel has accepted the list.
unsafe fn listed(fds: *mut pollfd, count: nfds_t) -> impl Iterator<Item = RawFd> + Clone {
    // SAFETY: the caller's promise.
    (0..count as usize).map(move |index| unsafe { (*fds.add(index)).fd }).filter(|&fd| fd >= 0)
}

fn with_timespec<R>(timeout: Option<Duration>, call: impl FnOnce(*const timespec) -> R) -> R {
    call(timeout.map(patience::timespec).as_ref().map_or(ptr::null(), ptr::from_ref))
}

pub(crate) unsafe fn poll(fds: *mut pollfd, count: nfds_t, millis: c_int) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let look = |timeout| next::poll(fds, count, to_millis(timeout));
        parking_or(
            |caller| any_of(caller, || listed(fds, count), from_millis(millis), look),
            || next::poll(fds, count, millis),
        )
    }
}

pub(crate) unsafe fn ppoll(
    fds: *mut pollfd,
    count: nfds_t,
    timeout: *const timespec,
    mask: *const sigset_t,
) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let call = |timeout| next::ppoll(fds, count, timeout, mask);
        let parking = |caller: &mut Caller| {
            let timeout = timeout_at(timeout).filter(|_| mask.is_null())?;
            any_of(caller, || listed(fds, count), timeout, |timeout| with_timespec(timeout, call))
        };
        parking_or(parking, || call(timeout))
    }
}

/// Waits on `select`'s sets, which each call overwrites.
unsafe fn any_in_sets(
    caller: &mut Caller,
    count: c_int,
    sets: [*mut fd_set; 3],
    timeout: Option<Duration>,
    mut look: impl FnMut(Option<Duration>) -> c_int,
) -> Option<Outcome> {
    const WORDS: usize = libc::FD_SETSIZE / 64;
    let count = usize::try_from(count).ok().filter(|&count| count <= libc::FD_SETSIZE)?;
    let words = |set: *mut fd_set| match set.is_null() {
        true => &mut [],
        // SAFETY: a set has room for `count` bits, in whole words.
        false => unsafe { slice::from_raw_parts_mut(set.cast::<u64>(), count.div_ceil(64)) },
    };
    let asked = sets.map(|set| {
        let (set, mut copy) = (words(set), [0; WORDS]);
        copy[..set.len()].copy_from_slice(set);
        copy
    });
    let is_asked = |fd: &usize| asked.iter().any(|set| set[fd / 64] >> (fd % 64) & 1 != 0);
    let fds = || (0..count).filter(is_asked).map(|fd| fd as RawFd);
    any_of(caller, fds, timeout, |timeout| {
        for (set, asked) in sets.into_iter().map(words).zip(&asked) {
            set.copy_from_slice(&asked[..set.len()]);
        }
        look(timeout)
    })
}

fn timeval_of(time: Duration) -> timeval {
    timeval { tv_sec: patience::timespec(time).tv_sec, tv_usec: time.subsec_micros().into() }
}

pub(crate) unsafe fn select(
    count: c_int,
    reads: *mut fd_set,
    writes: *mut fd_set,
    others: *mut fd_set,
    timeout: *mut timeval,
) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let call = |timeout| next::select(count, reads, writes, others, timeout);
        let parking = |caller: &mut Caller| {
            let time = match timeout.as_ref() {
                Some(time) => Some(
                    Duration::from_secs(time.tv_sec.try_into().ok()?)
                        .saturating_add(Duration::from_micros(time.tv_usec.try_into().ok()?)),
                ),
                None => None,
            };
            let look = |time: Option<Duration>| {
                call(time.map(timeval_of).as_mut().map_or(ptr::null_mut(), ptr::from_mut))
            };
            let deadline = deadline_after(time);
            let outcome = any_in_sets(caller, count, [reads, writes, others], time, look)?;
            // Linux says how much of the timeout is left.
            time_until(deadline).inspect(|&left| timeout.write(timeval_of(left)));
            Some(outcome)
        };
        parking_or(parking, || call(timeout))
    }
}

pub(crate) unsafe fn pselect(
    count: c_int,
    reads: *mut fd_set,
    writes: *mut fd_set,
    others: *mut fd_set,
    timeout: *const timespec,
    mask: *const sigset_t,
) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let call = |timeout| next::pselect(count, reads, writes, others, timeout, mask);
        let parking = |caller: &mut Caller| {
            let timeout = timeout_at(timeout).filter(|_| mask.is_null())?;
            any_in_sets(caller, count, [reads, writes, others], timeout, |timeout| {
                with_timespec(timeout, call)
            })
        };
        parking_or(parking, || call(timeout))
    }
}

/// `look` makes the real call on a descriptor, with a timeout in milliseconds.
fn await_events(
    caller: &mut Caller,
    fd: RawFd,
    millis: c_int,
    look: impl Fn(RawFd, c_int) -> c_int,
) -> Option<Outcome> {
    let deadline = deadline_after(Some(from_millis(millis)).filter(|&timeout| timeout != NOW)?);
    caller.on_descriptor(fd, Direction::Read, |wait| {
        loop {
            let fd = wait.begin_try();
            let found = check(look(fd, 0))?;
            if found > 0 || has_passed(deadline) {
                return Ok(found);
            }
            if wait.park(deadline) == Parked::Refused {
                return check(look(fd, to_millis(time_until(deadline))));
            }
        }
    })
}

pub(crate) unsafe fn epoll_wait(
    fd: c_int,
    events: *mut epoll_event,
    most: c_int,
    millis: c_int,
) -> c_int {
    // SAFETY: libc's contract.
    let look = |fd, millis| unsafe { next::epoll_wait(fd, events, most, millis) };
    parking_or(|caller| await_events(caller, fd, millis, look), || look(fd, millis))
}

pub(crate) unsafe fn epoll_pwait(
    fd: c_int,
    events: *mut epoll_event,
    most: c_int,
    millis: c_int,
    mask: *const sigset_t,
) -> c_int {
    // SAFETY: libc's contract.
    let look = |fd, millis| unsafe { next::epoll_pwait(fd, events, most, millis, mask) };
    let parking =
        |caller: &mut Caller| mask.is_null().then(|| await_events(caller, fd, millis, look))?;
    parking_or(parking, || look(fd, millis))
}
