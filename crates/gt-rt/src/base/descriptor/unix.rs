//! Descriptors, with epoll or kqueue.

use std::io;
pub use std::os::fd::AsFd as AsDescriptor;
use std::os::fd::AsRawFd;
pub(crate) use std::os::fd::RawFd as RawDescriptor;
use std::time::Duration;

use gt_arch::RawQueue;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::Direction;

/// Whether the kernel reports each change by itself, once.
pub(crate) const HAS_EDGES: bool = true;

cfg_select! {
    target_os = "linux" => {
        /// Urgent data is of interest because it cuts a TCP read short, though more bytes are waiting.
        pub(crate) const INTEREST: Interest =
            Interest::READABLE.add(Interest::WRITABLE).add(Interest::PRIORITY);
        /// What `poll` says once the reading side is shut down.
        const SHUT: libc::c_short = libc::POLLRDHUP;
    }
    _ => {
        pub(crate) const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);
        const SHUT: libc::c_short = libc::POLLHUP;
    }
}

#[inline]
pub(crate) fn raw(io: &impl AsDescriptor) -> RawDescriptor {
    io.as_fd().as_raw_fd()
}

pub(crate) fn raw_queue(registry: &Registry) -> RawQueue {
    registry.as_raw_fd()
}

/// A descriptor's place in an event queue. The descriptor must stay open until it is removed.
pub(crate) struct Entry(RawDescriptor);

impl Entry {
    pub(crate) fn add(registry: &Registry, fd: RawDescriptor, token: Token) -> io::Result<Entry> {
        match registry.register(&mut SourceFd(&fd), token, INTEREST) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                registry.reregister(&mut SourceFd(&fd), token, INTEREST)?;
            }
            outcome => outcome?,
        }
        Ok(Entry(fd))
    }

    pub(crate) fn fd(&self) -> RawDescriptor {
        self.0
    }

    /// There is no need: the next edge is reported anyway.
    pub(crate) fn arm(&mut self, _registry: &Registry) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn remove(self, registry: &Registry) {
        let _ = registry.deregister(&mut SourceFd(&self.0));
    }
}

/// Blocks the OS thread until `fd` may be ready. Returns whether its reading side is shut down.
pub(crate) fn wait(fd: RawDescriptor, direction: Direction, timeout: Option<Duration>) -> bool {
    let events = match direction {
        Direction::Read => libc::POLLIN | SHUT,
        Direction::Write => libc::POLLOUT,
    };
    let mut fds = [libc::pollfd { fd, events, revents: 0 }];
    gt_arch::poll_or_rest(&mut fds, timeout) && fds[0].revents & SHUT != 0
}
