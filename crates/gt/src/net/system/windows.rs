//! Sockets on Windows.

use std::io::{self, ErrorKind};
pub use std::os::windows::io::{
    AsRawSocket as AsRaw, AsSocket as AsDescriptor, BorrowedSocket as Borrowed,
    FromRawSocket as FromRaw, IntoRawSocket as IntoRaw, OwnedSocket as Owned, RawSocket as Raw,
};

use socket2::Socket;
pub use windows_sys::Win32::Networking::WinSock::WSAEINVAL as INVALID;
use windows_sys::Win32::Networking::WinSock::WSAETIMEDOUT;

pub const SEND_FLAGS: i32 = 0;

/// Names the methods of the traits above for `$then`: borrow, as raw, into raw, from raw.
macro_rules! with_methods {
    ($then:ident!($($arguments:tt)*)) => {
        $then!($($arguments)*; as_socket, as_raw_socket, into_raw_socket, from_raw_socket);
    };
}
pub(in crate::net) use with_methods;

/// Windows does not tell, and a socket begins in blocking mode.
pub fn is_nonblocking(_socket: &Socket) -> bool {
    false
}

/// Each handle to a socket has a copy of the mode.
pub fn duplicate(socket: &Socket) -> io::Result<Socket> {
    let duplicate = socket.try_clone()?;
    duplicate.set_nonblocking(true).map(|()| duplicate)
}

pub fn is_under_way(connect: &io::Error) -> bool {
    connect.kind() == ErrorKind::WouldBlock
}

pub fn is_connected(socket: &Socket) -> bool {
    gt_rt::is_connected(socket)
}

/// What std's call gives where one that has timed out was last told `WouldBlock`.
pub fn timed_out(_would_block: io::Error) -> io::Error {
    io::Error::from_raw_os_error(WSAETIMEDOUT)
}
