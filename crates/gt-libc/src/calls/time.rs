//! Sleeps and `sched_yield`.

use std::ffi::{c_int, c_uint};
use std::time::Duration;

use gt_rt::intercept::{Awaited, Caller};
use libc::timespec;

use crate::outcome::{Outcome, parking_or};
use crate::patience::{ClockTime, deadline_after, duration_at};
use crate::symbols::next;

fn sleep_for(caller: &mut Caller, time: Duration) -> Option<Outcome> {
    caller.sleep(Awaited::Time, deadline_after(Some(time)));
    Some(Ok(0))
}

pub(crate) unsafe fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
    // SAFETY: libc's contract.
    unsafe {
        parking_or(|caller| sleep_for(caller, duration_at(time)?), || next::nanosleep(time, left))
    }
}

pub(crate) unsafe fn clock_nanosleep(
    clock: libc::clockid_t,
    flags: c_int,
    time: *const timespec,
    left: *mut timespec,
) -> c_int {
    let parking = |caller: &mut Caller| {
        // SAFETY: libc's contract.
        let (time, now) = (unsafe { duration_at(time) }?, ClockTime::now(clock)?);
        let time = match flags & libc::TIMER_ABSTIME {
            // Setting a clock does not change the length of a sleep.
            0 if clock != libc::CLOCK_BOOTTIME => return sleep_for(caller, time),
            0 => now.time.saturating_add(time),
            _ => time,
        };
        let parks = std::iter::repeat_with(|| ClockTime { clock, time }.next_park());
        parks.take_while(|park| !park.is_zero()).for_each(|park| _ = sleep_for(caller, park));
        Some(Ok(0))
    };
    // SAFETY: libc's contract.
    parking_or(parking, || unsafe { next::clock_nanosleep(clock, flags, time, left) })
}

pub(crate) unsafe fn usleep(micros: libc::useconds_t) -> c_int {
    let time = Duration::from_micros(micros.into());
    // SAFETY: libc's contract.
    parking_or(|caller| sleep_for(caller, time), || unsafe { next::usleep(micros) })
}

pub(crate) unsafe fn sleep(seconds: c_uint) -> c_uint {
    let time = Duration::from_secs(seconds.into());
    // SAFETY: libc's contract.
    parking_or(|caller| sleep_for(caller, time), || i64::from(unsafe { next::sleep(seconds) }))
        as c_uint
}

/// With no other thread ready here, the one that the caller waits for may need this processor.
pub(crate) unsafe fn sched_yield() -> c_int {
    // SAFETY: libc's contract.
    parking_or(|caller| caller.yield_now().then_some(Ok(0)), || unsafe { next::sched_yield() })
}
