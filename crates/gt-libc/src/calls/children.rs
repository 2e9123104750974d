//! Waiting for a child process.
//!
//! A pidfd announces one child's exit. Nothing but `SIGCHLD`, which is the program's, announces a
//! stop or the exit of any child, so those waits poll.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr;

use gt_rt::Direction;
use gt_rt::intercept::{Awaited, Caller, Parked};
use libc::{WNOHANG, pid_t};

use crate::outcome::{Outcome, check, parking_or};
use crate::patience::Backoff;
use crate::symbols::next;

/// A pidfd, unless the program may come to need the descriptor.
fn open_pidfd(child: pid_t) -> Option<OwnedFd> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is writable, and a new descriptor has no other owner.
    let fd = unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit);
        let fd = check(next::syscall(libc::SYS_pidfd_open, child as usize, 0, 0, 0, 0, 0)).ok()?;
        OwnedFd::from_raw_fd(fd as c_int)
    };
    ((fd.as_raw_fd() as u64) < limit.rlim_cur / 4).then_some(fd)
}

/// `look` makes the call with `WNOHANG`, and gives `None` if it would have waited.
fn await_child(
    caller: &mut Caller,
    child: pid_t,
    options: c_int,
    mut look: impl FnMut() -> Option<Outcome>,
) -> Option<Outcome> {
    // The kernel's idea of which thread has a child is no use to a green one.
    (options & (WNOHANG | libc::__WNOTHREAD) == 0).then_some(())?;
    if let Some(outcome) = look() {
        return Some(outcome);
    }
    let wants_exit = child > 0 && options & (libc::WUNTRACED | libc::WCONTINUED) == 0;
    if let Some(pidfd) = wants_exit.then(|| open_pidfd(child)).flatten() {
        let outcome = caller.on_descriptor(pidfd.as_raw_fd(), Direction::Read, |wait| {
            // A tracer hears of stops whatever its options.
            let mut checks = Backoff::CHECKING;
            wait.describe(Awaited::Child(child));
            loop {
                wait.begin_try();
                let outcome = look();
                if outcome.is_some() || wait.park(checks.next(None)) == Parked::Refused {
                    return outcome;
                }
            }
        });
        if let Some(outcome) = outcome.flatten() {
            return Some(outcome);
        }
    }
    let mut backoff = Backoff::POLLING;
    loop {
        caller.sleep(Awaited::Child(child), backoff.next(None));
        if let Some(outcome) = look() {
            return Some(outcome);
        }
    }
}

/// `call` takes the options.
fn reap(child: pid_t, options: c_int, call: impl Fn(c_int) -> pid_t + Copy) -> pid_t {
    let look = move || Some(check(call(options | WNOHANG))).filter(|&outcome| outcome != Ok(0));
    parking_or(move |caller| await_child(caller, child, options, look), move || call(options))
}

pub(crate) unsafe fn wait(status: *mut c_int) -> pid_t {
    // SAFETY: libc's contract.
    unsafe {
        if Caller::may_park() { wait4(-1, status, 0, ptr::null_mut()) } else { next::wait(status) }
    }
}

pub(crate) unsafe fn waitpid(child: pid_t, status: *mut c_int, options: c_int) -> pid_t {
    // SAFETY: libc's contract.
    reap(child, options, move |options| unsafe { next::waitpid(child, status, options) })
}

pub(crate) unsafe fn wait4(
    child: pid_t,
    status: *mut c_int,
    options: c_int,
    usage: *mut libc::rusage,
) -> pid_t {
    // SAFETY: libc's contract.
    reap(child, options, move |options| unsafe { next::wait4(child, status, options, usage) })
}

pub(crate) unsafe fn waitid(
    kind: libc::idtype_t,
    id: libc::id_t,
    info: *mut libc::siginfo_t,
    options: c_int,
) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        let parking = |caller: &mut Caller| {
            let does_not_block =
                kind == libc::P_PIDFD && crate::socket::blocking_flags(id as c_int).is_none();
            (!info.is_null() && !does_not_block).then_some(())?;
            await_child(caller, if kind == libc::P_PID { id as pid_t } else { -1 }, options, || {
                let outcome = check(next::waitid(kind, id, info, options | WNOHANG));
                (outcome.is_err() || (*info).si_pid() != 0).then_some(outcome)
            })
        };
        parking_or(parking, || next::waitid(kind, id, info, options))
    }
}
