//! Where sockets differ by system.

use std::io;

use socket2::{Domain, SockAddr, Socket, Type};

cfg_select! {
    windows => {
        mod windows;
        pub(super) use windows::*;
    }
    _ => {
        mod unix;
        pub(super) use unix::*;
    }
}

/// Whether std's `accept` gives a socket the listener's non-blocking mode.
pub(super) const INHERITS_MODE: bool = cfg!(any(windows, target_vendor = "apple"));

cfg_select! {
    target_os = "linux" => {
        pub(super) fn nonblocking_stream(domain: Domain) -> io::Result<Socket> {
            Socket::new(domain, Type::STREAM.nonblocking(), None)
        }

        pub(super) fn accept_nonblocking(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
            listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)
        }
    }
    _ => {
        pub(super) fn nonblocking_stream(domain: Domain) -> io::Result<Socket> {
            let socket = Socket::new(domain, Type::STREAM, None)?;
            socket.set_nonblocking(true).map(|()| socket)
        }

        pub(super) fn accept_nonblocking(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
            let (socket, address) = listener.accept()?;
            socket.set_nonblocking(true).map(|()| (socket, address))
        }
    }
}
