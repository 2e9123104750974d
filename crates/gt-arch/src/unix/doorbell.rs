//! A precise sleep that another thread, or a file descriptor, can cut short.

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use crate::kernel;

/// An event queue, which is readable while it has events.
pub type RawQueue = RawFd;

/// One thread waits and any thread rings. Neither allocates or takes a lock.
pub struct Doorbell {
    button: UnixStream,
    bell: UnixStream,
}

impl Doorbell {
    /// A doorbell that has not rung.
    pub fn new() -> io::Result<Doorbell> {
        let (button, bell) = UnixStream::pair()?;
        button.set_nonblocking(true)?;
        bell.set_nonblocking(true)?;
        Ok(Doorbell { button, bell })
    }

    /// Ends the current wait, or else the next.
    pub fn ring(&self) {
        // It fails only when so many rings are pending that one more adds nothing.
        let _ = (&self.button).write(&[0]);
    }

    /// Waits for a ring, for the timeout, or for `also` to be readable. Returns whether it is.
    pub fn wait(&self, timeout: Option<Duration>, also: Option<RawQueue>) -> bool {
        let mut fds = [self.bell.as_raw_fd(), also.unwrap_or(-1)].map(|fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        });
        kernel::poll(&mut fds, timeout);
        if fds[0].revents != 0 {
            let _ = (&self.bell).read(&mut [0; 256]);
        }
        fds[1].revents != 0
    }
}
