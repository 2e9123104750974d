//! Unix sockets, descriptors and `SIGPIPE`.

use std::io::{ErrorKind, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use gt::net::{Shutdown, TcpStream, UnixDatagram, UnixListener, UnixStream};
use socket2::SockRef;

use crate::descriptors::is_like_std;
use crate::fixtures::*;
use crate::support::{in_child, runtime, time_limit};

const _: () = is_like_std::<(UnixDatagram, UnixListener, UnixStream)>();

#[test]
fn no_write_raises_sigpipe() {
    let child = in_child(&[], || {
        // SAFETY: the default action has no handler to get wrong.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
        let ((tcp, _peer), (unix, _)) = (tcp_pair(), UnixStream::pair().unwrap());
        tcp.shutdown(Shutdown::Write).unwrap();
        for mut stream in [Box::new(tcp) as Box<dyn Write>, Box::new(unix)] {
            assert_eq!(kind(stream.write(b"x")), ErrorKind::BrokenPipe);
            assert_eq!(kind(stream.write_vectored(&[IoSlice::new(b"x")])), ErrorKind::BrokenPipe);
        }
    });
    child.assert_success();
}

#[test]
fn shutdown_wakes_a_parked_datagram_receiver() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (near, far) = UnixDatagram::pair().unwrap();
    let clone = near.try_clone().unwrap();
    far.send(b"ab").unwrap();
    let receiver = parked(&runtime, move || [(); 2].map(|()| clone.recv(&mut [0; 4]).unwrap()));
    near.shutdown(Shutdown::Read).unwrap();
    assert_eq!(receiver.join().unwrap(), [2, 0]);
}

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
