//! `syscall`, through which std and most crates wait on futexes.

use std::ffi::{c_int, c_long};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_rt::intercept::{self, Caller, FutexWait};
use libc::{FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, SYS_futex};

use super::descriptors::{ending, replacing};
use crate::outcome::{Errno, Outcome, WOULD_BLOCK, parking_or, quietly};
use crate::patience::{Backoff, ClockTime, deadline_after, has_passed, timeout_at};
use crate::symbols::{next, sees_every_futex};

const WAIT_ON_WALL_CLOCK: c_int = FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME;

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
        if number == SYS_futex
            && b as c_int & FUTEX_PRIVATE_FLAG != 0
            && a != 0
            && a.is_multiple_of(4)
        {
            return futex(a, b, c, d, e, f);
        }
        let call = || next::syscall(number, a, b, c, d, e, f);
        match number {
            libc::SYS_close => ending(a as c_int, call),
            libc::SYS_dup2 | libc::SYS_dup3 => {
                replacing(a as c_int, b as c_int, || call() as c_int).into()
            }
            _ => call(),
        }
    }
}

unsafe fn futex(
    word: usize,
    operation: usize,
    value: usize,
    timeout: usize,
    other: usize,
    bits: usize,
) -> c_long {
    // SAFETY: libc's contract.
    let real =
        |value| unsafe { next::syscall(SYS_futex, word, operation, value, timeout, other, bits) };
    let wake = |most: u32| {
        let in_kernel = |most: u32| real(most as usize).max(0) as u32;
        c_long::from(quietly(|| intercept::futex_wake(word, most, in_kernel)))
    };
    let wake_parked = |word, most| match most {
        0 => 0,
        _ => quietly(|| intercept::futex_wake(word, most, |_| 0)),
    };
    match operation as c_int & !FUTEX_PRIVATE_FLAG {
        command @ (FUTEX_WAIT | FUTEX_WAIT_BITSET | WAIT_ON_WALL_CLOCK) => parking_or(
            |caller| {
                (command == FUTEX_WAIT || bits as u32 == u32::MAX).then_some(())?;
                // SAFETY: libc's contract.
                let (word, timeout) =
                    unsafe { (AtomicU32::from_ptr(word as *mut u32), timeout_at(timeout as _)?) };
                wait(caller, word, value as u32, Limit::new(command, timeout))
            },
            || intercept::futex_wait_in_kernel(word, || real(value)),
        ),
        libc::FUTEX_WAKE => wake((value as c_int).max(1) as u32),
        libc::FUTEX_WAKE_BITSET if bits as u32 != 0 => wake((value as c_int).max(1) as u32),
        // Every user of a futex allows for a wake-up that has no cause. So a parked thread is woken
        // where the kernel would move it, and whatever `FUTEX_WAKE_OP`'s comparison says.
        command @ (libc::FUTEX_REQUEUE | libc::FUTEX_CMP_REQUEUE | libc::FUTEX_WAKE_OP) => {
            let returned = real(value);
            let Ok(in_kernel) = u32::try_from(returned) else { return returned };
            let parked = if command == libc::FUTEX_WAKE_OP {
                let [first, second] = [value, timeout].map(|most| (most as c_int).max(1) as u32);
                wake_parked(word, first) + wake_parked(other, second)
            } else {
                wake_parked(word, (value as u32 + timeout as u32).saturating_sub(in_kernel))
            };
            returned + c_long::from(parked)
        }
        _ => real(value),
    }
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

fn wait(caller: &mut Caller, word: &AtomicU32, expected: u32, limit: Limit) -> Option<Outcome> {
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
