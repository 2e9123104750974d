//! Conversions, and the state of the descriptor underneath.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::panic::{RefUnwindSafe, UnwindSafe};

use gt::net::{TcpListener, TcpStream, UdpSocket, UnixDatagram, UnixListener, UnixStream};
use socket2::SockRef;

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

const fn is_like_std<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
const _: () =
    is_like_std::<(TcpListener, TcpStream, UdpSocket, UnixDatagram, UnixListener, UnixStream)>();

#[test]
fn conversions_keep_the_mode_and_the_timeouts() {
    on_both(|| {
        for nonblocking in [false, true] {
            let (near, _far) = std::os::unix::net::UnixStream::pair().unwrap();
            let fd = near.as_raw_fd();
            near.set_read_timeout(Some(BRIEF)).unwrap();
            near.set_nonblocking(nonblocking).unwrap();
            let mut near = UnixStream::from(near);
            assert!(SockRef::from(&near).nonblocking().unwrap());
            if nonblocking {
                near.set_read_timeout(None).unwrap();
                assert_eq!(kind(near.read(&mut [0])), ErrorKind::WouldBlock);
            } else {
                assert_times_out(ErrorKind::WouldBlock, || near.read(&mut [0]));
            }
            near.set_write_timeout(Some(BRIEF)).unwrap();
            let near = std::os::unix::net::UnixStream::from(near);
            assert_eq!(SockRef::from(&near).nonblocking().unwrap(), nonblocking);
            assert!(near.write_timeout().unwrap() >= Some(BRIEF));
            assert_eq!(near.as_raw_fd(), fd);
        }
    });
}

#[test]
fn a_descriptor_that_was_given_back_can_wait_again() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (mut near, mut far) = tcp_pair();
    for byte in 1..=3 {
        let reader = parked(&runtime, move || (read_byte(&near), OwnedFd::from(near)));
        far.write_all(&[byte]).unwrap();
        let (received, fd) = reader.join().unwrap();
        assert_eq!(received, byte);
        near = fd.into();
    }
}

#[test]
fn a_descriptor_that_is_no_socket_fails_at_its_first_call() {
    let mut stream = TcpStream::from(OwnedFd::from(std::io::pipe().unwrap().0));
    assert_eq!(stream.read(&mut [0]).unwrap_err().raw_os_error(), Some(libc::ENOTSOCK));
}

#[test]
fn every_descriptor_is_non_blocking_and_closed_on_exec() {
    let ((client, server), (listener, _)) = (tcp_pair(), listen());
    let clone = server.try_clone().unwrap();
    for fd in [client.as_fd(), server.as_fd(), listener.as_fd(), clone.as_fd()] {
        assert!(SockRef::from(&fd).nonblocking().unwrap());
        // SAFETY: the descriptor is open, and this only reads its flags.
        assert_eq!(unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_GETFD) }, libc::FD_CLOEXEC);
    }
}

#[test]
fn the_backlog_holds_a_burst_that_std_would_not() {
    let _limit = time_limit();
    let allowed = std::fs::read_to_string("/proc/sys/net/core/somaxconn").unwrap();
    let burst = allowed.trim().parse::<usize>().unwrap().min(500);
    let (listener, address) = listen();
    (0..burst).for_each(|_| drop(TcpStream::connect(address).unwrap()));
    assert_eq!(listener.incoming().take(burst).flatten().count(), burst);
}
