//! `syscall`, through which std and most crates wait on futexes.

use std::ffi::{c_int, c_long};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_rt::intercept::{self, Caller, FutexWait, ParkedOn};
use libc::{
    FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAKE, SYS_futex,
};

use super::descriptors::{ending, replacing};
use super::introduction::is_introducing;
use crate::outcome::{Errno, Outcome, WOULD_BLOCK, parking_or, quietly};
use crate::patience::{Backoff, ClockTime, deadline_after, has_passed, timeout_at};
use crate::symbols::{next, sees_every_futex};

const WAIT_ON_WALL_CLOCK: c_int = FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME;

/// Each case is a tail call with the same arguments, so a call that gt has no part in costs a jump.
#[inline(always)]
pub(crate) unsafe fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: libc's contract.
    unsafe {
        // The number comes first: Valgrind objects to a look at an argument that was not passed.
        match number {
            libc::SYS_futex => futex(a, b, c, d, e, f),
            libc::SYS_close | libc::SYS_dup3 => on_descriptor(number, a, b, c),
            #[cfg(target_arch = "x86_64")]
            libc::SYS_dup2 => on_descriptor(number, a, b, c),
            _ => next::syscall(number, a, b, c, d, e, f),
        }
    }
}

#[inline(always)]
unsafe fn futex(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long {
    let is_private = b as c_int & FUTEX_PRIVATE_FLAG != 0 && a != 0 && a.is_multiple_of(4);
    // SAFETY: libc's contract.
    unsafe {
        match b as c_int & !FUTEX_PRIVATE_FLAG {
            _ if !is_private => next::syscall(SYS_futex, a, b, c, d, e, f),
            FUTEX_WAKE => match ParkedOn::find(a) {
                Some(parked) => wake(parked, a, c),
                None => next::syscall(SYS_futex, a, b, c, d, e, f),
            },
            FUTEX_WAIT | FUTEX_WAIT_BITSET | WAIT_ON_WALL_CLOCK => wait(a, b, c, d, e, f),
            _ => other_futex(a, b, c, d, e, f),
        }
    }
}

#[inline(never)]
unsafe fn on_descriptor(number: c_long, fd: usize, new: usize, flags: usize) -> c_long {
    // SAFETY: libc's contract.
    let call = || unsafe { next::syscall(number, fd, new, flags, 0, 0, 0) };
    match number {
        libc::SYS_close => ending(fd as c_int, call),
        _ => replacing(fd as c_int, new as c_int, || call() as c_int).into(),
    }
}

/// How many waiters a wake for `count` ends.
fn at_least_one(count: usize) -> u32 {
    (count as c_int).max(1) as u32
}

#[inline(never)]
fn wake(parked: ParkedOn, word: usize, count: usize) -> c_long {
    let operation = (FUTEX_WAKE | FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: a wake reads no memory.
    let real = |most: u32| unsafe { next::syscall(SYS_futex, word, operation, most as _, 0, 0, 0) };
    parked.wake(at_least_one(count), |most| quietly(|| real(most)).max(0) as u32).into()
}

#[inline(never)]
unsafe fn wait(
    word: usize,
    operation: usize,
    value: usize,
    timeout: usize,
    other: usize,
    bits: usize,
) -> c_long {
    let parking = |caller: &mut Caller| {
        let command = operation as c_int & !FUTEX_PRIVATE_FLAG;
        ((command == FUTEX_WAIT || bits as u32 == u32::MAX) && !is_introducing()).then_some(())?;
        // SAFETY: libc's contract.
        let word = unsafe { AtomicU32::from_ptr(word as *mut u32) };
        if timeout != 0 || !sees_every_futex() {
            // SAFETY: libc's contract.
            let limit = Limit::new(command, unsafe { timeout_at(timeout as _) }?);
            return wait_in_steps(caller, word, value as u32, limit);
        }
        match caller.futex_wait(word, value as u32, None) {
            FutexWait::Woken | FutexWait::TimedOut => Some(Ok(0)),
            FutexWait::Changed => Some(Err(WOULD_BLOCK)),
            FutexWait::Refused => None,
        }
    };
    // SAFETY: libc's contract.
    let real = || unsafe { next::syscall(SYS_futex, word, operation, value, timeout, other, bits) };
    parking_or(parking, || intercept::futex_wait_in_kernel(word, real))
}

/// Every user of a futex allows for a wake-up that has no cause. So a parked thread is woken where
/// the kernel would move it, and whatever its bits or `FUTEX_WAKE_OP`'s comparison say.
#[inline(never)]
unsafe fn other_futex(
    word: usize,
    operation: usize,
    value: usize,
    second_value: usize,
    other: usize,
    bits: usize,
) -> c_long {
    let real = |value| {
        // SAFETY: libc's contract.
        unsafe { next::syscall(SYS_futex, word, operation, value, second_value, other, bits) }
    };
    let wake_parked =
        |word, most| ParkedOn::find(word).map_or(0, |parked| parked.wake(most, |_| 0));
    let command = operation as c_int & !FUTEX_PRIVATE_FLAG;
    if command == libc::FUTEX_WAKE_BITSET
        && bits as u32 != 0
        && let Some(parked) = ParkedOn::find(word)
    {
        let in_kernel = |most: u32| quietly(|| real(most as usize)).max(0) as u32;
        return parked.wake(at_least_one(value), in_kernel).into();
    }
    let returned = real(value);
    let Ok(in_kernel) = u32::try_from(returned) else { return returned };
    let parked = match command {
        libc::FUTEX_WAKE_OP => {
            wake_parked(word, at_least_one(value)) + wake_parked(other, at_least_one(second_value))
        }
        libc::FUTEX_REQUEUE | libc::FUTEX_CMP_REQUEUE => {
            wake_parked(word, (value as u32 + second_value as u32).saturating_sub(in_kernel))
        }
        _ => 0,
    };
    returned + c_long::from(parked)
}

/// When a wait ends by itself.
#[derive(Clone, Copy)]
enum Limit {
    Steady(Option<Instant>),
    OnClock(ClockTime),
}

impl Limit {
    fn new(command: c_int, timeout: Option<Duration>) -> Limit {
        let clock = if command == WAIT_ON_WALL_CLOCK {
            libc::CLOCK_REALTIME
        } else {
            libc::CLOCK_MONOTONIC
        };
        match timeout {
            Some(time) if command != FUTEX_WAIT => Limit::OnClock(ClockTime { clock, time }),
            _ => Limit::Steady(deadline_after(timeout)),
        }
    }

    fn next_deadline(self) -> Option<Instant> {
        match self {
            Limit::Steady(deadline) => deadline,
            Limit::OnClock(time) => deadline_after(Some(time.next_park())),
        }
    }

    fn has_passed(self) -> bool {
        match self {
            Limit::Steady(deadline) => has_passed(deadline),
            Limit::OnClock(time) => time.next_park().is_zero(),
        }
    }
}

#[inline(never)]
fn wait_in_steps(
    caller: &mut Caller,
    word: &AtomicU32,
    expected: u32,
    limit: Limit,
) -> Option<Outcome> {
    if word.load(Relaxed) != expected {
        return Some(Err(WOULD_BLOCK));
    }
    // A wake that does not come through here shows only as a change of the word.
    let mut checks = (!sees_every_futex()).then_some(Backoff::CHECKING);
    let mut if_changed = Err(WOULD_BLOCK);
    loop {
        let deadline = limit.next_deadline();
        let deadline = checks.as_mut().map_or(deadline, |checks| checks.next(deadline));
        match caller.futex_wait(word, expected, deadline) {
            FutexWait::Woken => return Some(Ok(0)),
            FutexWait::Changed => return Some(if_changed),
            FutexWait::TimedOut if limit.has_passed() => return Some(Err(Errno(libc::ETIMEDOUT))),
            FutexWait::TimedOut => if_changed = Ok(0),
            FutexWait::Refused => return None,
        }
    }
}
