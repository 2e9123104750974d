//! What the tests ask of each system in its own way.

use std::process::ExitStatus;
use std::time::Duration;

/// Ends the process as a return from `main` does. On Windows `process::exit` skips `atexit`.
pub fn exit() -> ! {
    cfg_select! {
        // SAFETY: no other thread of a test ends the process.
        windows => unsafe { libc::exit(0) },
        _ => std::process::exit(0),
    }
}

#[cfg(target_os = "linux")]
pub fn os_thread_id() -> libc::c_int {
    // SAFETY: it takes nothing.
    unsafe { libc::syscall(libc::SYS_gettid) as libc::c_int }
}

cfg_select! {
    windows => {
        use windows_sys::Win32::Foundation::{
            FILETIME, STATUS_STACK_BUFFER_OVERRUN, STATUS_STACK_OVERFLOW,
        };
        use windows_sys::Win32::System::Threading::{GetCurrentProcess, GetProcessTimes};

        /// The first is what `process::abort` gives.
        pub fn is_abort(status: ExitStatus) -> bool {
            matches!(status.code(), Some(STATUS_STACK_BUFFER_OVERRUN | STATUS_STACK_OVERFLOW))
        }

        pub fn process_cpu_time() -> Duration {
            let mut times = [FILETIME::default(); 4];
            let [born, ended, kernel, user] = &mut times;
            // SAFETY: the outputs are writable.
            assert_ne!(unsafe { GetProcessTimes(GetCurrentProcess(), born, ended, kernel, user) }, 0);
            let tenths = |time: &FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
            Duration::from_nanos(100 * (tenths(kernel) + tenths(user)))
        }
    }
    _ => {
        pub fn is_abort(status: ExitStatus) -> bool {
            std::os::unix::process::ExitStatusExt::signal(&status) == Some(libc::SIGABRT)
        }

        pub fn process_cpu_time() -> Duration {
            let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            // SAFETY: `time` is valid for the call.
            assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut time) }, 0);
            Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
        }
    }
}
