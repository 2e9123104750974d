//! A connection between Unix sockets.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;
use std::time::Duration;

use gt_rt::Direction;
use socket2::{Domain, SockAddr};

use crate::net::forward::{descriptor_traits, io_by_reference};
use crate::net::socket::Socket;

/// A Unix stream socket, like [`std::os::unix::net::UnixStream`].
pub struct UnixStream(pub(super) Socket<net::UnixStream>);

descriptor_traits!(UnixStream, net::UnixStream);
io_by_reference!(UnixStream);

impl UnixStream {
    /// Connects to the listener at `path`, waiting while its backlog is full.
    #[track_caller]
    pub fn connect<P: AsRef<Path>>(path: P) -> io::Result<UnixStream> {
        UnixStream::connect_addr(&SocketAddr::from_pathname(path)?)
    }

    /// Like [`connect`](Self::connect), for an address that may be an abstract one.
    #[track_caller]
    pub fn connect_addr(socket_addr: &SocketAddr) -> io::Result<UnixStream> {
        let address = raw_address(socket_addr)?;
        let socket = Socket::stream(Domain::UNIX)?;
        socket.send_to_queue(|_| socket.raw().connect(&address))?;
        Ok(UnixStream(socket))
    }

    /// Two unnamed sockets that are connected to each other.
    pub fn pair() -> io::Result<(UnixStream, UnixStream)> {
        let (one, other) = net::UnixStream::pair()?;
        Ok((UnixStream(Socket::fresh(one)?), UnixStream(Socket::fresh(other)?)))
    }

    /// Closes one direction or both, for every clone. Threads that wait on it return.
    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.0.get().shutdown(how)
    }

    /// The address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.0.get().peer_addr()
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.get().local_addr()
    }

    /// Another handle to the same socket, which shares its mode, timeouts and options.
    pub fn try_clone(&self) -> io::Result<UnixStream> {
        self.0.try_clone().map(UnixStream)
    }

    /// In non-blocking mode, a call that would wait fails with `WouldBlock`.
    pub fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.0.set_nonblocking(nonblocking)
    }

    /// Takes the socket's pending error (`SO_ERROR`).
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.0.get().take_error()
    }

    /// Limits how long a read waits before it fails with `WouldBlock`. `None` is no limit.
    ///
    /// # Errors
    /// `InvalidInput` for a zero duration.
    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_timeout(Direction::Read, timeout, net::UnixStream::set_read_timeout)
    }

    /// Limits how long a write waits before it fails with `WouldBlock`. `None` is no limit.
    ///
    /// # Errors
    /// `InvalidInput` for a zero duration.
    pub fn set_write_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_timeout(Direction::Write, timeout, net::UnixStream::set_write_timeout)
    }

    /// The read timeout, as the kernel has rounded it.
    pub fn read_timeout(&self) -> io::Result<Option<Duration>> {
        self.0.get().read_timeout()
    }

    /// The write timeout, as the kernel has rounded it.
    pub fn write_timeout(&self) -> io::Result<Option<Duration>> {
        self.0.get().write_timeout()
    }
}

impl Read for &UnixStream {
    #[inline]
    #[track_caller]
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.receive(|mut stream| stream.read(buf))
    }

    #[track_caller]
    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.0.receive(|mut stream| stream.read_vectored(bufs))
    }
}

impl Write for &UnixStream {
    #[inline]
    #[track_caller]
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        self.0.write(buf)
    }

    #[track_caller]
    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.0.write_vectored(bufs)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn raw_address(address: &SocketAddr) -> io::Result<SockAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = std::os::linux::net::SocketAddrExt::as_abstract_name(address) {
        use std::os::unix::ffi::OsStrExt;
        return SockAddr::unix(std::ffi::OsStr::from_bytes(&[&[0], name].concat()));
    }
    SockAddr::unix(address.as_pathname().unwrap_or(Path::new("")))
}
