//! Accepting TCP connections.

use std::io;
use std::iter::FusedIterator;
use std::net::{self, SocketAddr, ToSocketAddrs};

use super::forward::descriptor_traits;
use super::socket::Socket;
use super::tcp_stream::TcpStream;

/// A TCP server socket, like [`std::net::TcpListener`].
pub struct TcpListener(Socket<net::TcpListener>);

descriptor_traits!(TcpListener, net::TcpListener);

impl TcpListener {
    /// Listens on the first of the addresses that can be bound. Port 0 asks for a free port.
    ///
    /// The backlog is the longest that the system allows (`net.core.somaxconn` on Linux). On
    /// Windows, which cannot lengthen one, it is std's.
    pub fn bind<A: ToSocketAddrs>(addr: A) -> io::Result<TcpListener> {
        Socket::listening(net::TcpListener::bind(addr)?).map(TcpListener)
    }

    /// Waits for a connection, and returns it with the peer's address.
    #[track_caller]
    pub fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let (socket, peer) = self.0.accept()?;
        let not_ip = || io::Error::new(io::ErrorKind::InvalidInput, "the peer has no IP address");
        Ok((TcpStream(socket), peer.as_socket().ok_or_else(not_ip)?))
    }

    /// Calls [`accept`](Self::accept) for ever.
    pub fn incoming(&self) -> Incoming<'_> {
        Incoming(self)
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.get().local_addr()
    }

    /// Another handle to the same socket, which shares its mode, timeouts and options.
    pub fn try_clone(&self) -> io::Result<TcpListener> {
        self.0.try_clone().map(TcpListener)
    }

    /// In non-blocking mode, a call that would wait fails with `WouldBlock`.
    pub fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.0.set_nonblocking(nonblocking)
    }

    /// Takes the socket's pending error (`SO_ERROR`).
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.0.get().take_error()
    }

    /// Sets the time-to-live of outgoing packets (`IP_TTL`).
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        self.0.get().set_ttl(ttl)
    }

    /// What [`set_ttl`](Self::set_ttl) has set.
    pub fn ttl(&self) -> io::Result<u32> {
        self.0.get().ttl()
    }
}

/// The endless iterator of [`TcpListener::incoming`].
#[derive(Debug)]
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Incoming<'a>(&'a TcpListener);

impl Iterator for Incoming<'_> {
    type Item = io::Result<TcpStream>;

    #[track_caller]
    fn next(&mut self) -> Option<io::Result<TcpStream>> {
        Some(self.0.accept().map(|(stream, _)| stream))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (usize::MAX, None)
    }
}

impl FusedIterator for Incoming<'_> {}
