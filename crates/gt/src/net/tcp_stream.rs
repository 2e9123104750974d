//! A TCP connection.

use std::io::{self, ErrorKind, IoSliceMut, Read};
use std::net::{self, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use socket2::Domain;

use super::forward::{common_methods, descriptor_traits, shutdown_method, stream_traits};
use super::socket::Socket;

/// A TCP connection, like [`std::net::TcpStream`].
///
/// `&TcpStream` reads and writes too, so one thread can wait to read while another waits to write.
pub struct TcpStream(pub(super) Socket<net::TcpStream>);

descriptor_traits!(TcpStream, net::TcpStream);
stream_traits!(TcpStream);

impl TcpStream {
    /// Connects to the first of the addresses that accepts.
    ///
    /// # Errors
    /// That of the lookup, or of the last address.
    #[track_caller]
    pub fn connect<A: ToSocketAddrs>(addr: A) -> io::Result<TcpStream> {
        let mut last_error = None;
        for address in addr.to_socket_addrs()? {
            match TcpStream::open(address, None) {
                Ok(stream) => return Ok(stream),
                Err(error) => last_error = Some(error),
            }
        }
        Err(last_error.unwrap_or_else(|| {
            io::Error::new(ErrorKind::InvalidInput, "could not resolve to any addresses")
        }))
    }

    /// Connects to one address, waiting at most `timeout`.
    ///
    /// # Errors
    /// `TimedOut` when the time has passed, and `InvalidInput` for a zero duration.
    #[track_caller]
    pub fn connect_timeout(addr: &SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
        if timeout.is_zero() {
            return Err(io::Error::new(ErrorKind::InvalidInput, "cannot set a 0 duration timeout"));
        }
        TcpStream::open(*addr, Some(timeout)).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => io::Error::new(ErrorKind::TimedOut, "connection timed out"),
            _ => error,
        })
    }

    #[track_caller]
    fn open(address: SocketAddr, timeout: Option<Duration>) -> io::Result<TcpStream> {
        gt_rt::checkpoint();
        let socket = Socket::stream(Domain::for_address(address))?;
        socket.connect(&address.into(), timeout)?;
        Ok(TcpStream(socket))
    }

    /// Like `read`, but leaves the bytes to be read again.
    #[track_caller]
    pub fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.receive(|stream| stream.peek(buf));
        outcome.or_else(|error| self.failed_read(buf, error))
    }

    /// On Linux, a read that wants no bytes waits like any other, but succeeds when its time is up.
    #[cold]
    fn failed_read(&self, buf: &[u8], error: io::Error) -> io::Result<usize> {
        let has_timed_out = error.kind() == ErrorKind::WouldBlock && !self.0.is_nonblocking();
        if cfg!(target_os = "linux") && buf.is_empty() && has_timed_out {
            Ok(0)
        } else {
            Err(error)
        }
    }

    /// Sets whether small writes are sent at once (`TCP_NODELAY`).
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        self.0.get().set_nodelay(nodelay)
    }

    /// What [`set_nodelay`](Self::set_nodelay) has set.
    pub fn nodelay(&self) -> io::Result<bool> {
        self.0.get().nodelay()
    }

    /// Sets the time-to-live of outgoing packets (`IP_TTL`).
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        self.0.get().set_ttl(ttl)
    }

    /// What [`set_ttl`](Self::set_ttl) has set.
    pub fn ttl(&self) -> io::Result<u32> {
        self.0.get().ttl()
    }

    /// Sets whether acknowledgements are sent at once (`TCP_QUICKACK`), like std's `TcpStreamExt`.
    #[cfg(target_os = "linux")]
    pub fn set_quickack(&self, quickack: bool) -> io::Result<()> {
        self.0.raw().set_tcp_quickack(quickack)
    }

    /// Whether acknowledgements are sent at once. The kernel changes this by itself.
    #[cfg(target_os = "linux")]
    pub fn quickack(&self) -> io::Result<bool> {
        self.0.raw().tcp_quickack()
    }

    common_methods!(TcpStream, net::TcpStream);
    shutdown_method!();
}

impl Read for &TcpStream {
    #[inline]
    #[track_caller]
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.read_tcp(buf.len(), |mut stream| stream.read(buf));
        outcome.or_else(|error| self.failed_read(buf, error))
    }

    #[track_caller]
    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        // std ignores slices beyond the kernel's limit, so a short read here proves nothing.
        self.0.receive(|mut stream| stream.read_vectored(bufs))
    }
}
