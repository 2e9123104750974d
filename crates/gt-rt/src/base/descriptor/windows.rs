//! Windows' sockets.

use std::mem::ManuallyDrop;
pub use std::os::windows::io::AsSocket as AsDescriptor;
pub(crate) use std::os::windows::io::RawSocket as RawDescriptor;
use std::os::windows::io::{AsRawSocket, FromRawSocket, IntoRawSocket};
use std::time::Duration;
use std::{io, ptr, thread};

use gt_arch::{BLIND_SLEEP, RawQueue};
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use windows_sys::Win32::Networking::WinSock::{FD_SET, SOCKET, TIMEVAL, select};

use super::Direction;

/// Whether the kernel reports each change by itself, once. Here it answers one request with what
/// holds, however long that has held.
pub(crate) const HAS_EDGES: bool = false;

const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);

#[inline]
pub(crate) fn raw(io: &impl AsDescriptor) -> RawDescriptor {
    io.as_socket().as_raw_socket()
}

pub(crate) fn raw_queue(_registry: &Registry) -> RawQueue {}

/// A socket's place in an event queue. The socket must stay open until it is removed.
///
/// mio keeps that state in its own sockets, of which any kind serves. This one is only borrowed.
pub(crate) struct Entry(ManuallyDrop<TcpStream>, Token);

impl Entry {
    pub(crate) fn add(registry: &Registry, fd: RawDescriptor, token: Token) -> io::Result<Entry> {
        // SAFETY: the socket is open, and the drop of an entry does not close it.
        let mut entry = Entry(ManuallyDrop::new(unsafe { TcpStream::from_raw_socket(fd) }), token);
        registry.register(&mut *entry.0, token, INTEREST)?;
        Ok(entry)
    }

    pub(crate) fn fd(&self) -> RawDescriptor {
        self.0.as_raw_socket()
    }

    /// Asks for an event once the socket is ready, and at once if it is now.
    pub(crate) fn arm(&mut self, registry: &Registry) -> io::Result<()> {
        registry.reregister(&mut *self.0, self.1, INTEREST)
    }

    /// The drop does it.
    pub(crate) fn remove(self, _registry: &Registry) {}
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        let _ = unsafe { ManuallyDrop::take(&mut self.0) }.into_raw_socket();
    }
}

/// Blocks the OS thread until `fd` may be ready. Returns `false`: once its reading side is shut
/// down, no socket here answers `WouldBlock`.
///
/// `WSAPoll` would return at once to a writer whose peer has finished sending.
pub(crate) fn wait(fd: RawDescriptor, direction: Direction, timeout: Option<Duration>) -> bool {
    let timeout = timeout.map(|left| TIMEVAL {
        tv_sec: left.as_secs().min(i32::MAX as u64) as i32,
        tv_usec: left.subsec_nanos().div_ceil(1000).min(999_999) as i32,
    });
    let mut ready = FD_SET { fd_count: 1, ..FD_SET::default() };
    ready.fd_array[0] = fd as SOCKET;
    let (mut failed, none) = (ready, ptr::null_mut());
    let [read, write, fail] = match direction {
        Direction::Read => [&raw mut ready, none, none],
        Direction::Write => [none, &raw mut ready, &raw mut failed],
    };
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the pointers are null or valid for the call.
    let found = unsafe { select(0, read, write, fail, timeout) };
    // Unread urgent data looks like a connect that has failed, and must not make a writer spin.
    if found > 0 && ready.fd_count == 0 {
        thread::sleep(BLIND_SLEEP);
    }
    false
}

/// Whether a connect has succeeded. The socket has a peer's address before that.
pub fn is_connected(io: &impl AsDescriptor) -> bool {
    let mut ready = FD_SET { fd_count: 1, ..FD_SET::default() };
    ready.fd_array[0] = raw(io) as SOCKET;
    // SAFETY: the pointers are null or valid for the call.
    unsafe { select(0, ptr::null_mut(), &mut ready, ptr::null_mut(), &TIMEVAL::default()) > 0 }
}
