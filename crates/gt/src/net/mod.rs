//! Sockets, as in [`std::net`] and `std::os::unix::net`, whose waits park only the calling thread.
//!
//! ```
//! use std::io::{self, Read, Write};
//!
//! use gt::net::{Shutdown, TcpListener, TcpStream};
//!
//! let listener = TcpListener::bind("127.0.0.1:0")?;
//! let address = listener.local_addr()?;
//! let echo = gt::spawn(move || {
//!     let (stream, _) = listener.accept()?;
//!     io::copy(&mut &stream, &mut &stream)
//! });
//!
//! let mut stream = TcpStream::connect(address)?;
//! stream.write_all(b"hello")?;
//! stream.shutdown(Shutdown::Write)?;
//! let mut reply = String::new();
//! stream.read_to_string(&mut reply)?;
//! assert_eq!(reply, "hello");
//! assert_eq!(echo.join().unwrap()?, 5);
//! # io::Result::Ok(())
//! ```
//!
//! The signatures and error kinds are std's. A socket belongs to no runtime: threads of any runtime
//! and plain OS threads can use it, also at once. Every call that can wait unwinds if its thread is
//! [cancelled](crate::JoinHandle::cancel), and no write raises `SIGPIPE`.
//!
//! # Differences from std
//! - A `write` returns once the kernel has taken some bytes, as [`Write`](std::io::Write) allows,
//!   where std's tends to wait until it has taken them all. Use `write_all`.
//! - A host name is looked up by [`ToSocketAddrs`], which blocks an OS thread. Other threads run on,
//!   but the lookup cannot be cancelled.
//! - The descriptor is always non-blocking, and gt remembers the mode and the timeouts. Set those
//!   with the socket's methods. Set other options through `AsFd`, as
//!   `socket2::SockRef` does.
//!
//! # Conversions
//! Each socket converts from and into std's type and `OwnedFd`, keeping its
//! mode and timeouts. A conversion changes the descriptor's non-blocking flag, which its duplicates
//! share, so convert first and clone afterwards.
//!
//! # Windows
//! There are no Unix sockets, and `AsSocket`, `OwnedSocket` and their kin take the place of the
//! descriptor traits. As with std, a call that times out fails with `TimedOut`. Windows does not
//! tell a socket's mode, so one that is converted from std begins in blocking mode.

mod forward;
mod socket;
mod system;
mod tcp_listener;
mod tcp_stream;
mod udp;
#[cfg(unix)]
pub mod unix;

#[doc(no_inline)]
pub use std::net::{
    AddrParseError, IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, SocketAddrV4, SocketAddrV6,
    ToSocketAddrs,
};

pub use tcp_listener::{Incoming, TcpListener};
pub use tcp_stream::TcpStream;
pub use udp::UdpSocket;
#[cfg(unix)]
#[doc(no_inline)]
pub use unix::{UnixDatagram, UnixListener, UnixStream};
