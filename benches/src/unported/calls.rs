//! One call of each kind that gt intercepts, in a form that never waits: its cheapest, where
//! whatever gt adds shows most.

use std::fs::{self, File};
use std::io::{self, IoSlice, IoSliceMut, Read, Seek, Write};
use std::mem::zeroed;
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::ptr::null_mut;
use std::sync::Condvar;
use std::time::{Duration, Instant};

use gt_bench::{Args, Sample, http, paced};
use socket2::SockRef;

const PAGE: usize = 4096;

pub fn cost(args: &Args) -> Sample {
    let (mut near, mut far) = UnixStream::pair().expect("cannot make a socket pair");
    let (mut reader, mut writer) = io::pipe().expect("cannot make a pipe");
    match args.variant.as_str() {
        "futex" => {
            let unwatched = Condvar::new();
            repeat(args, || unwatched.notify_one())
        }
        "yield" => repeat(args, std::thread::yield_now),
        "socket" => repeat(args, || pass_byte(&mut near, &mut far)),
        "pipe" => repeat(args, || pass_byte(&mut writer, &mut reader)),
        "vectored" => repeat(args, || {
            assert_eq!(near.write_vectored(&[IoSlice::new(&[1])]).unwrap(), 1);
            assert_eq!(far.read_vectored(&mut [IoSliceMut::new(&mut [0])]).unwrap(), 1);
        }),
        "connect" => {
            let listener = TcpListener::bind(http::ADDRESS).expect("cannot listen");
            let address = listener.local_addr().unwrap();
            repeat(args, || {
                let stream = TcpStream::connect(address).unwrap();
                // Close with a reset, or TIME_WAIT would use up the local ports.
                SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
                let _accepted = listener.accept().unwrap();
                drop(stream);
            })
        }
        "dup" => repeat(args, || drop(near.try_clone().unwrap())),
        "epoll" => {
            let (mut poll, mut events) = (mio::Poll::new().unwrap(), mio::Events::with_capacity(1));
            repeat(args, || poll.poll(&mut events, Some(Duration::ZERO)).unwrap())
        }
        "read" => {
            let (named, mut page) = (cached_file(256), [0; PAGE]);
            let mut file = File::open(named.path()).unwrap();
            repeat(args, || match file.read(&mut page).unwrap() {
                0 => file.rewind().unwrap(),
                read => assert_eq!((read, page[0]), (PAGE, 1)),
            })
        }
        "open" => {
            let named = cached_file(1);
            repeat(args, || assert_eq!(fs::read(named.path()).unwrap().len(), PAGE))
        }
        _ => raw_cost(args, near.as_raw_fd()),
    }
}

/// The calls that std has no such form of. `fd` can be written to.
fn raw_cost(args: &Args, fd: i32) -> Sample {
    // SAFETY: each structure is integers, each pointer is to a local or is null where that is
    // allowed, and `fd` is among the first few descriptors, so it fits in an `fd_set`.
    unsafe {
        match args.variant.as_str() {
            "sleep" => repeat(args, || {
                let (clock, past) = (libc::CLOCK_MONOTONIC, zeroed());
                assert_eq!(libc::clock_nanosleep(clock, libc::TIMER_ABSTIME, &past, null_mut()), 0);
            }),
            "poll" => repeat(args, || {
                let mut wanted = libc::pollfd { fd, events: libc::POLLOUT, revents: 0 };
                assert_eq!(libc::poll(&mut wanted, 1, -1), 1);
            }),
            "select" => repeat(args, || {
                let mut wanted = zeroed();
                libc::FD_SET(fd, &mut wanted);
                assert_eq!(
                    libc::select(fd + 1, null_mut(), &mut wanted, null_mut(), null_mut()),
                    1
                );
            }),
            "wait" => repeat(args, || assert_eq!(libc::waitpid(-1, null_mut(), 0), -1)),
            "mask" => repeat(args, || {
                assert_eq!(libc::pthread_sigmask(libc::SIG_BLOCK, &zeroed(), null_mut()), 0);
            }),
            _ => panic!(
                "--variant takes futex, yield, socket, pipe, vectored, connect, dup, epoll, read, \
                 open, sleep, poll, select, wait or mask"
            ),
        }
    }
}

fn repeat(args: &Args, mut call: impl FnMut()) -> Sample {
    paced(args.pace(), 1, |rounds| {
        let start = Instant::now();
        (0..rounds).for_each(|_| call());
        start.elapsed()
    })
}

fn pass_byte(from: &mut impl Write, to: &mut impl Read) {
    let mut byte = [0];
    from.write_all(&[1]).unwrap();
    to.read_exact(&mut byte).unwrap();
    assert_eq!(byte, [1]);
}

fn cached_file(pages: usize) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().expect("cannot make a file");
    file.write_all(&vec![1; pages * PAGE]).expect("cannot write a file");
    file
}
