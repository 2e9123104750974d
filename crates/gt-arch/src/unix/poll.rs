//! A wait for descriptors that never turns into a spin.

use std::time::Duration;
use std::{io, thread};

use crate::{BLIND_SLEEP, kernel};

/// Waits for one of `fds`, and returns whether their `revents` can be believed.
///
/// An interrupted wait is just a short one. But `poll` also refuses more entries than the process
/// may have descriptors, and would do so at once every time. This then sleeps for a moment.
pub fn poll_or_rest(fds: &mut [libc::pollfd], timeout: Option<Duration>) -> bool {
    let is_refused = kernel::poll(fds, timeout) < 0
        && io::Error::last_os_error().kind() != io::ErrorKind::Interrupted;
    if is_refused {
        thread::sleep(timeout.map_or(BLIND_SLEEP, |timeout| timeout.min(BLIND_SLEEP)));
    }
    !is_refused
}
