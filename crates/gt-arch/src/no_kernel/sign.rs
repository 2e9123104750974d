//! How each system names a thread, and what it tells of one. Nothing here allocates (rule 2).

use std::time::Duration;

#[allow(dead_code, reason = "each system gives only some")]
pub(super) enum Sign {
    None,
    /// Whether it waits in the kernel.
    Waiting(bool),
    /// A count that grows at least once in each `step` for which the thread runs.
    Work {
        count: u64,
        step: Duration,
    },
}

/// Over two ticks of the slowest clock by which a system charges running threads, 64 a second.
#[allow(dead_code, reason = "some systems need no clock")]
const TICKS: Duration = Duration::from_millis(35);

cfg_select! {
    windows => {
        use windows_sys::Win32::Foundation::{CloseHandle, FILETIME};
        use windows_sys::Win32::System::Threading::{
            GetCurrentThreadId, GetThreadTimes, OpenThread, THREAD_QUERY_LIMITED_INFORMATION,
        };
        use windows_sys::Win32::System::WindowsProgramming::QueryThreadCycleTime;

        pub(crate) fn own_tid() -> i32 {
            // SAFETY: it takes nothing.
            unsafe { GetCurrentThreadId() }.cast_signed()
        }

        /// Wine 8 counts no cycles, only ticks.
        pub(super) fn of(tid: i32) -> Sign {
            let (mut count, [mut born, mut ended, mut kernel, mut user]) = (0, [FILETIME::default(); 4]);
            // SAFETY: the outputs are writable, and the handle is closed once.
            unsafe {
                let thread = OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, tid.cast_unsigned());
                if thread.is_null() {
                    return Sign::None;
                }
                let sign = if QueryThreadCycleTime(thread, &mut count) != 0 {
                    Sign::Work { count, step: Duration::from_micros(500) }
                } else if GetThreadTimes(thread, &mut born, &mut ended, &mut kernel, &mut user) != 0 {
                    let count = u64::from(kernel.dwLowDateTime) + u64::from(user.dwLowDateTime);
                    Sign::Work { count, step: TICKS }
                } else {
                    Sign::None
                };
                CloseHandle(thread);
                sign
            }
        }
    }
    target_vendor = "apple" => {
        pub(crate) fn own_tid() -> i32 {
            // SAFETY: the thread is alive, and its port is only borrowed.
            unsafe { libc::pthread_mach_thread_np(libc::pthread_self()) }.cast_signed()
        }

        pub(super) fn of(tid: i32) -> Sign {
            let (kind, mut len) = (libc::THREAD_BASIC_INFO as _, libc::THREAD_BASIC_INFO_COUNT);
            // SAFETY: zero is a valid description, which has the length that the kernel is told.
            unsafe {
                let mut info: libc::thread_basic_info = std::mem::zeroed();
                match libc::thread_info(tid.cast_unsigned(), kind, (&raw mut info).cast(), &mut len) {
                    libc::KERN_SUCCESS => Sign::Waiting(info.run_state == libc::TH_STATE_WAITING),
                    _ => Sign::None,
                }
            }
        }
    }
    any(target_os = "linux", target_os = "freebsd") => {
        /// Its CPU clock.
        pub(crate) fn own_tid() -> i32 {
            let mut clock = libc::CLOCK_MONOTONIC;
            // SAFETY: the thread is alive, and `clock` is writable.
            unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
            clock
        }

        pub(super) fn of(clock: i32) -> Sign {
            // SAFETY: zero is a valid time, and it is writable.
            unsafe {
                let mut time = std::mem::zeroed();
                match libc::clock_gettime(clock, &mut time) {
                    0 => Sign::Work { count: time.tv_nsec as u64, step: TICKS },
                    _ => Sign::None,
                }
            }
        }
    }
    _ => {
        pub(crate) fn own_tid() -> i32 {
            0
        }

        /// A blocked thread is then found when its slice ends.
        pub(super) fn of(_tid: i32) -> Sign {
            Sign::None
        }
    }
}
