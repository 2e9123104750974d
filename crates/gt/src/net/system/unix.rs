//! Sockets on Unix systems.

use std::io;
pub use std::os::fd::{
    AsFd as AsDescriptor, AsRawFd as AsRaw, BorrowedFd as Borrowed, FromRawFd as FromRaw,
    IntoRawFd as IntoRaw, OwnedFd as Owned, RawFd as Raw,
};

pub use libc::{EINVAL as INVALID, MSG_NOSIGNAL as SEND_FLAGS};
use socket2::Socket;

/// Names the methods of the traits above for `$then`: borrow, as raw, into raw, from raw.
macro_rules! with_methods {
    ($then:ident!($($arguments:tt)*)) => {
        $then!($($arguments)*; as_fd, as_raw_fd, into_raw_fd, from_raw_fd);
    };
}
pub(in crate::net) use with_methods;

pub fn is_nonblocking(socket: &Socket) -> bool {
    socket.nonblocking().unwrap_or(false)
}

/// The duplicate shares the non-blocking flag.
pub fn duplicate(socket: &Socket) -> io::Result<Socket> {
    socket.try_clone()
}

pub fn is_under_way(connect: &io::Error) -> bool {
    connect.raw_os_error() == Some(libc::EINPROGRESS)
}

pub fn is_connected(socket: &Socket) -> bool {
    socket.peer_addr().is_ok()
}

/// What std's call gives where one that has timed out was last told `WouldBlock`.
#[inline]
pub fn timed_out(would_block: io::Error) -> io::Error {
    would_block
}
