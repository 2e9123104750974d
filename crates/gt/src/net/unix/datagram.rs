//! Datagrams between Unix sockets.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;
use std::time::Duration;

use gt_rt::Direction;

use crate::net::forward::descriptor_traits;
use crate::net::socket::Socket;

/// A Unix datagram socket, like [`std::os::unix::net::UnixDatagram`].
pub struct UnixDatagram(Socket<net::UnixDatagram>);

descriptor_traits!(UnixDatagram, net::UnixDatagram);

impl UnixDatagram {
    /// Receives at `path`, where no file may exist yet.
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<UnixDatagram> {
        Socket::fresh(net::UnixDatagram::bind(path)?).map(UnixDatagram)
    }

    /// Receives at an address, which may be an abstract one.
    pub fn bind_addr(socket_addr: &SocketAddr) -> io::Result<UnixDatagram> {
        Socket::fresh(net::UnixDatagram::bind_addr(socket_addr)?).map(UnixDatagram)
    }

    /// A socket with no address.
    pub fn unbound() -> io::Result<UnixDatagram> {
        Socket::fresh(net::UnixDatagram::unbound()?).map(UnixDatagram)
    }

    /// Two unnamed sockets that are connected to each other.
    pub fn pair() -> io::Result<(UnixDatagram, UnixDatagram)> {
        let (one, other) = net::UnixDatagram::pair()?;
        Ok((UnixDatagram(Socket::fresh(one)?), UnixDatagram(Socket::fresh(other)?)))
    }

    /// Chooses the peer of [`send`](Self::send), and receives from nobody else.
    pub fn connect<P: AsRef<Path>>(&self, path: P) -> io::Result<()> {
        self.0.get().connect(path)
    }

    /// Like [`connect`](Self::connect), for an address that may be an abstract one.
    pub fn connect_addr(&self, socket_addr: &SocketAddr) -> io::Result<()> {
        self.0.get().connect_addr(socket_addr)
    }

    /// Sends a datagram to the socket at `path`.
    ///
    /// While that socket's queue is full this looks again at most 10 ms apart, whereas
    /// [`send`](Self::send) is woken as soon as there is room.
    #[track_caller]
    pub fn send_to<P: AsRef<Path>>(&self, buf: &[u8], path: P) -> io::Result<usize> {
        self.0.send_to_queue(|socket| socket.send_to(buf, &path))
    }

    /// Like [`send_to`](Self::send_to), for an address that may be an abstract one.
    #[track_caller]
    pub fn send_to_addr(&self, buf: &[u8], socket_addr: &SocketAddr) -> io::Result<usize> {
        self.0.send_to_queue(|socket| socket.send_to_addr(buf, socket_addr))
    }

    /// Sends a datagram to the connected peer.
    #[track_caller]
    pub fn send(&self, buf: &[u8]) -> io::Result<usize> {
        self.0.write(buf)
    }

    /// Waits for a datagram, and returns its length and sender. What does not fit is lost.
    #[track_caller]
    pub fn recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0
            .receive_or(|| Ok((0, SocketAddr::from_pathname("")?)), |socket| socket.recv_from(buf))
    }

    /// Waits for a datagram from the connected peer. What does not fit is lost.
    #[track_caller]
    pub fn recv(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.receive_or(|| Ok(0), |socket| socket.recv(buf))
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
    pub fn try_clone(&self) -> io::Result<UnixDatagram> {
        self.0.try_clone().map(UnixDatagram)
    }

    /// In non-blocking mode, a call that would wait fails with `WouldBlock`.
    pub fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.0.set_nonblocking(nonblocking)
    }

    /// Takes the socket's pending error (`SO_ERROR`).
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.0.get().take_error()
    }

    /// Limits how long a receive waits before it fails with `WouldBlock`. `None` is no limit.
    ///
    /// # Errors
    /// `InvalidInput` for a zero duration.
    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_timeout(Direction::Read, timeout, net::UnixDatagram::set_read_timeout)
    }

    /// Limits how long a send waits before it fails with `WouldBlock`. `None` is no limit.
    ///
    /// # Errors
    /// `InvalidInput` for a zero duration.
    pub fn set_write_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_timeout(Direction::Write, timeout, net::UnixDatagram::set_write_timeout)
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
