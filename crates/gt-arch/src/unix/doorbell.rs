//! A precise sleep that another thread, or a file descriptor, can cut short.

use std::io::{self, Read, Write};
use std::iter;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use crate::{MOST_QUEUES, poll_or_rest};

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

    /// Waits for a ring, for the timeout, or for one of `also` to be readable. It leaves there those
    /// that may be.
    pub fn wait(&self, timeout: Option<Duration>, also: &mut [Option<RawQueue>]) {
        let mut fds = [libc::pollfd { fd: -1, events: libc::POLLIN, revents: 0 }; 1 + MOST_QUEUES];
        let raw = iter::once(self.bell.as_raw_fd()).chain(also.iter().map(|fd| fd.unwrap_or(-1)));
        iter::zip(&mut fds, raw).for_each(|(entry, fd)| entry.fd = fd);
        let used = also.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        if !poll_or_rest(&mut fds[..=used], timeout) {
            return;
        }
        if fds[0].revents != 0 {
            let _ = (&self.bell).read(&mut [0; 256]);
        }
        for (queue, entry) in iter::zip(also, &fds[1..]) {
            queue.take_if(|_| entry.revents == 0);
        }
    }
}
