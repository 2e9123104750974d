//! A connection between Unix sockets.

use std::io::{self, IoSliceMut, Read};
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;

use socket2::{Domain, SockAddr};

use crate::net::forward::{common_methods, descriptor_traits, shutdown_method, stream_traits};
use crate::net::socket::Socket;

/// A Unix stream socket, like [`std::os::unix::net::UnixStream`].
pub struct UnixStream(pub(super) Socket<net::UnixStream>);

descriptor_traits!(UnixStream, net::UnixStream);
stream_traits!(UnixStream);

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

    common_methods!(UnixStream, net::UnixStream);
    shutdown_method!();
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

fn raw_address(address: &SocketAddr) -> io::Result<SockAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = std::os::linux::net::SocketAddrExt::as_abstract_name(address) {
        use std::os::unix::ffi::OsStrExt;
        return SockAddr::unix(std::ffi::OsStr::from_bytes(&[&[0], name].concat()));
    }
    SockAddr::unix(address.as_pathname().unwrap_or(Path::new("")))
}
