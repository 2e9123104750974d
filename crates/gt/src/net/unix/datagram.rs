//! Datagrams between Unix sockets.

use std::io;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;

use crate::net::forward::{common_methods, descriptor_traits, shutdown_method};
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

    common_methods!(UnixDatagram, net::UnixDatagram);
    shutdown_method!();
}
