//! A precise sleep that another thread can cut short.

use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::time::Duration;
use std::{io, ptr};

use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::System::Threading::{
    CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, CreateEventW, CreateWaitableTimerExW, INFINITE,
    SetEvent, SetWaitableTimer, TIMER_ALL_ACCESS, WaitForMultipleObjects,
};

use crate::BLIND_SLEEP;

/// An event queue. Windows cannot say whether one has events without taking them.
pub type RawQueue = ();

/// One thread waits and any thread rings. Neither allocates or takes a lock.
pub struct Doorbell {
    bell: OwnedHandle,
    /// A wait's own timeout would end only at a tick of the system, of which there are 64 a second.
    timer: OwnedHandle,
}

impl Doorbell {
    /// A doorbell that has not rung. It fails before Windows 10 version 1803.
    pub fn new() -> io::Result<Doorbell> {
        // SAFETY: both calls make an unnamed object, and its handle has no other owner.
        unsafe {
            let own = |handle: HANDLE| {
                let handle = HandleOrNull::from_raw_handle(handle);
                OwnedHandle::try_from(handle).map_err(|_| io::Error::last_os_error())
            };
            let precise = CREATE_WAITABLE_TIMER_HIGH_RESOLUTION;
            Ok(Doorbell {
                bell: own(CreateEventW(ptr::null(), 0, 0, ptr::null()))?,
                timer: own(CreateWaitableTimerExW(
                    ptr::null(),
                    ptr::null(),
                    precise,
                    TIMER_ALL_ACCESS,
                ))?,
            })
        }
    }

    /// Ends the current wait, or else the next.
    pub fn ring(&self) {
        // SAFETY: the handle is an event's.
        unsafe { SetEvent(self.bell.as_raw_handle()) };
    }

    /// Waits for a ring or for the timeout, and only briefly if `also` has a queue. It leaves
    /// them all there, since any may have events.
    pub fn wait(&self, timeout: Option<Duration>, also: &mut [Option<RawQueue>]) {
        let timeout = timeout.into_iter().chain(also.iter().flatten().map(|()| BLIND_SLEEP)).min();
        let handles = [&self.bell, &self.timer].map(AsRawHandle::as_raw_handle);
        // SAFETY: the handles are open, and the timer has no callback.
        unsafe {
            if let Some(timeout) = timeout {
                // In tenths of a microsecond, and negative to count from now.
                let due = -(timeout.as_nanos().div_ceil(100).clamp(1, 1 << 60) as i64);
                SetWaitableTimer(handles[1], &raw const due, 0, None, ptr::null(), 0);
            }
            WaitForMultipleObjects(1 + u32::from(timeout.is_some()), handles.as_ptr(), 0, INFINITE);
        }
    }
}
