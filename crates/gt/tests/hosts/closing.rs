//! A descriptor that is closed or changed while threads wait on it. Each test has a process of its
//! own, in which nothing else takes the number.

use std::ffi::{c_long, c_void};
use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, IntoRawFd, RawFd};
use std::os::unix::net::UnixStream;

use crate::calls::{await_parked, cramped};
use crate::support::{builder, green_test, in_child, ms, wait_until};

fn read_byte(fd: RawFd) -> Result<Option<u8>, ErrorKind> {
    let mut byte = 0u8;
    // SAFETY: there is room for the byte.
    match unsafe { libc::read(fd, (&raw mut byte).cast(), 1) } {
        -1 => Err(std::io::Error::last_os_error().kind()),
        count => Ok((count == 1).then_some(byte)),
    }
}

/// Moves it to a number that gt will not take for a file of its own.
fn renumber(socket: UnixStream) -> RawFd {
    // SAFETY: nothing else owns that number.
    unsafe { libc::dup2(socket.as_raw_fd(), 500) }
}

/// A system call that gt cannot see.
fn unseen(number: c_long, fd: RawFd, command: i32, argument: i32) {
    type Syscall = unsafe extern "C" fn(c_long, ...) -> c_long;
    // SAFETY: the definition after gt's is libc's, and the tests' calls take no pointers.
    unsafe {
        let libcs = libc::dlsym(libc::RTLD_NEXT, c"syscall".as_ptr());
        std::mem::transmute::<*mut c_void, Option<Syscall>>(libcs).unwrap()(
            number, fd, command, argument,
        );
    }
}

#[green_test]
fn readers_keep_their_socket_when_its_number_is_closed_and_reused() {
    in_child(&[], || {
        let runtime = cramped();
        for is_through_syscall in [false, true] {
            let (near, mut far) = UnixStream::pair().unwrap();
            let fd = renumber(near);
            let readers = [(); 2].map(|()| runtime.spawn(move || read_byte(fd)));
            await_parked(&runtime, 2);
            // SAFETY: nothing else owns the descriptor.
            unsafe {
                match is_through_syscall {
                    true => _ = libc::syscall(libc::SYS_close, fd),
                    false => _ = libc::close(fd),
                }
            }
            let (reused, mut other) = UnixStream::pair().unwrap();
            assert_eq!(renumber(reused), fd);
            other.write_all(&[2]).unwrap();
            far.write_all(&[1, 1]).unwrap();
            assert_eq!(readers.map(|reader| reader.join().unwrap()), [Ok(Some(1)); 2]);
            assert_eq!((far.read(&mut [0]).unwrap(), read_byte(fd)), (0, Ok(Some(2))));
        }
    })
    .assert_success();
}

#[test]
fn a_shutdown_ends_a_poll_although_a_close_follows_at_once() {
    in_child(&[], || {
        cramped().run(|| {
            for _ in 0..20 {
                let (near, _far) = UnixStream::pair().unwrap();
                let mut entry =
                    libc::pollfd { fd: near.as_raw_fd(), events: libc::POLLIN, revents: 0 };
                // SAFETY: the entry is valid.
                let poller = gt::spawn(move || unsafe { libc::poll(&raw mut entry, 1, -1) });
                gt::sleep(ms(2));
                near.shutdown(Shutdown::Both).unwrap();
                drop(near);
                assert_eq!(poller.join().unwrap(), 1);
            }
        });
    })
    .assert_success();
}

#[test]
fn a_number_that_was_closed_unseen_serves_its_next_descriptor() {
    in_child(&[], || {
        cramped().run(|| {
            for round in 0..4 {
                let (fd, mut far) = if round % 3 == 2 {
                    std::io::pipe().map(|(near, far)| {
                        (near.into_raw_fd(), Box::new(far) as Box<dyn Write + Send>)
                    })
                } else {
                    UnixStream::pair().map(|(near, far)| (near.into_raw_fd(), Box::new(far) as _))
                }
                .unwrap();
                let writer = gt::spawn(move || far.write_all(&[round]).unwrap());
                assert_eq!(read_byte(fd), Ok(Some(round)));
                writer.join().unwrap();
                unseen(libc::SYS_close, fd, 0, 0);
            }
        });
    })
    .assert_success();
}

#[test]
fn an_unseen_change_of_mode_counts_while_other_descriptors_change_too() {
    in_child(&[], || {
        let runtime = builder(1).intercept(true).build().unwrap();
        let (near, mut far) = UnixStream::pair().unwrap();
        let (fd, _duplicate) = (near.as_raw_fd(), near.try_clone().unwrap());
        let other = far.try_clone().unwrap();
        let reader = runtime.spawn(move || read_byte(fd));
        await_parked(&runtime, 1);
        far.write_all(&[1]).unwrap();
        assert_eq!(reader.join().unwrap(), Ok(Some(1)));
        unseen(libc::SYS_fcntl, fd, libc::F_SETFL, libc::O_NONBLOCK);
        let reader = runtime.spawn(move || read_byte(fd));
        wait_until(|| reader.is_finished() || runtime.dump().to_string().contains("descriptor"));
        other.set_nonblocking(false).unwrap();
        assert_eq!(reader.join().unwrap(), Err(ErrorKind::WouldBlock));
    })
    .assert_success();
}
