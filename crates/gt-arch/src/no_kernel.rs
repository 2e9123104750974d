//! Stands in for `kernel/` on systems other than Linux.

use std::time::Duration;

use crate::header::Activity;

pub(crate) fn own_tid() -> i32 {
    0
}

pub(crate) fn cpu_time(_tid: i32) -> Option<Duration> {
    None
}

pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Option<Duration>) {
    let millis = |timeout: Duration| timeout.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128);
    let timeout = timeout.map_or(-1, |timeout| millis(timeout) as i32);
    // SAFETY: the pointer is valid for the call. An interrupted wait is just a short one.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, timeout) };
}

/// Does nothing here.
pub fn favour_latency() {}

/// Cannot tell a blocked thread from a busy one, so a blocked one is found when its slice ends.
#[derive(Default)]
pub struct Probe {}

impl Probe {
    pub(crate) fn activity(&mut self, _tid: i32) -> Activity {
        Activity::Running
    }
}
