//! Timeouts, and waits for what has no event.

use std::ffi::c_int;
use std::time::{Duration, Instant};

/// The time in a `timespec`, unless the kernel would refuse it.
///
/// # Safety
/// The pointer is null or valid.
pub(crate) unsafe fn duration_at(time: *const libc::timespec) -> Option<Duration> {
    // SAFETY: the caller's promise.
    let time = unsafe { time.as_ref() }?;
    let nanos = u32::try_from(time.tv_nsec).ok().filter(|&nanos| nanos < 1_000_000_000)?;
    Some(Duration::new(time.tv_sec.try_into().ok()?, nanos))
}

/// The same for a timeout, of which null means none.
///
/// # Safety
/// The pointer is null or valid.
pub(crate) unsafe fn timeout_at(time: *const libc::timespec) -> Option<Option<Duration>> {
    // SAFETY: the caller's promise.
    if time.is_null() { Some(None) } else { unsafe { duration_at(time) }.map(Some) }
}

pub(crate) fn timespec(time: Duration) -> libc::timespec {
    let tv_sec = time.as_secs().try_into().unwrap_or(libc::time_t::MAX);
    libc::timespec { tv_sec, tv_nsec: time.subsec_nanos().into() }
}

/// The timeout of `poll` or `epoll_wait`.
pub(crate) fn from_millis(millis: c_int) -> Option<Duration> {
    u64::try_from(millis).ok().map(Duration::from_millis)
}

pub(crate) fn to_millis(timeout: Option<Duration>) -> c_int {
    timeout.map_or(-1, |time| time.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(c_int::MAX))
}

pub(crate) fn deadline_after(timeout: Option<Duration>) -> Option<Instant> {
    timeout.and_then(gt_rt::deadline_after)
}

pub(crate) fn time_until(deadline: Option<Instant>) -> Option<Duration> {
    deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
}

pub(crate) fn has_passed(deadline: Option<Instant>) -> bool {
    time_until(deadline) == Some(Duration::ZERO)
}

/// A time on one of the kernel's clocks.
#[derive(Clone, Copy)]
pub(crate) struct ClockTime {
    pub(crate) clock: libc::clockid_t,
    pub(crate) time: Duration,
}

impl ClockTime {
    /// How often a clock is read that can be set, or that counts a suspend.
    const RECHECK: Duration = Duration::from_secs(1);

    /// Gives `None` for a clock that gt's timers cannot follow.
    pub(crate) fn now(clock: libc::clockid_t) -> Option<ClockTime> {
        use libc::{CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_TAI};
        [CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_BOOTTIME, CLOCK_TAI]
            .contains(&clock)
            .then_some(())?;
        let mut time = timespec(Duration::ZERO);
        // SAFETY: `time` is writable.
        unsafe {
            (libc::clock_gettime(clock, &raw mut time) == 0).then_some(())?;
            Some(ClockTime { clock, time: duration_at(&raw const time)? })
        }
    }

    /// How long to park before asking again. Zero once the time has come.
    pub(crate) fn next_park(self) -> Duration {
        let left = ClockTime::now(self.clock).map(|now| self.time.saturating_sub(now.time));
        let most = if self.clock == libc::CLOCK_MONOTONIC { Duration::MAX } else { Self::RECHECK };
        left.unwrap_or_default().min(most)
    }
}

/// Pauses that grow, so that a result is late by at most half of the time waited.
pub(crate) struct Backoff {
    pause: Duration,
    longest: Duration,
}

impl Backoff {
    /// For something that no event announces.
    pub(crate) const POLLING: Backoff =
        Backoff { pause: Duration::from_micros(200), longest: Duration::from_millis(50) };
    /// For something that an event announces nearly always.
    pub(crate) const CHECKING: Backoff =
        Backoff { pause: Duration::from_millis(10), longest: Duration::from_secs(1) };

    /// When to look again, which is no later than `deadline`.
    pub(crate) fn next(&mut self, deadline: Option<Instant>) -> Option<Instant> {
        let look = Instant::now() + self.pause;
        self.pause = (self.pause * 3 / 2).min(self.longest);
        Some(deadline.map_or(look, |deadline| deadline.min(look)))
    }
}
