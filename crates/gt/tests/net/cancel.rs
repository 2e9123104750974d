//! Every call that waits can be cancelled.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::sync::Arc;

use gt::net::{TcpStream, UdpSocket};
#[cfg(unix)]
use gt::net::{UnixDatagram, UnixListener, UnixStream};

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

type Call = fn() -> io::Result<()>;

fn with_tcp(call: fn(TcpStream) -> io::Result<usize>) -> io::Result<()> {
    let (near, _far) = tcp_pair();
    call(near).map(drop)
}

#[cfg(unix)]
fn with_unix(call: fn(UnixStream) -> io::Result<usize>) -> io::Result<()> {
    let (near, _far) = UnixStream::pair()?;
    call(near).map(drop)
}

#[cfg(unix)]
fn with_datagram(call: fn(&UnixDatagram, &SocketPath) -> io::Result<()>) -> io::Result<()> {
    let path = SocketPath::new();
    call(&UnixDatagram::bind(&path.0)?, &path)
}

fn read_vectored(mut stream: impl Read) -> io::Result<usize> {
    stream.read_vectored(&mut [IoSliceMut::new(&mut [0])])
}

fn write(mut stream: impl Write) -> io::Result<usize> {
    flood(|bytes| stream.write(bytes)).map(|()| 0)
}

fn write_vectored(mut stream: impl Write) -> io::Result<usize> {
    flood(|bytes| stream.write_vectored(&[IoSlice::new(bytes)])).map(|()| 0)
}

/// Each waits for ever; a full queue makes a caller wait only on Linux.
/// Temporaries, such as listeners, live until the call has ended.
const CALLS: &[Call] = &[
    || listen().0.accept().map(drop),
    #[cfg(target_os = "linux")]
    || TcpStream::connect(full_listener().1).map(drop),
    #[cfg(target_os = "linux")]
    || TcpStream::connect_timeout(&full_listener().1, crate::support::FOREVER).map(drop),
    || with_tcp(|mut stream| stream.read(&mut [0])),
    || with_tcp(|stream| stream.peek(&mut [0])),
    || with_tcp(read_vectored),
    || with_tcp(write),
    || with_tcp(write_vectored),
    || UdpSocket::bind(LOOPBACK)?.recv(&mut [0]).map(drop),
    || UdpSocket::bind(LOOPBACK)?.recv_from(&mut [0]).map(drop),
    || UdpSocket::bind(LOOPBACK)?.peek(&mut [0]).map(drop),
    || UdpSocket::bind(LOOPBACK)?.peek_from(&mut [0]).map(drop),
    #[cfg(unix)]
    || UnixListener::bind(&SocketPath::new().0)?.accept().map(drop),
    #[cfg(target_os = "linux")]
    || {
        let path = SocketPath::new();
        let _full = full_unix_listener(&path);
        UnixStream::connect(&path.0).map(drop)
    },
    #[cfg(unix)]
    || with_unix(|mut stream| stream.read(&mut [0])),
    #[cfg(unix)]
    || with_unix(read_vectored),
    #[cfg(unix)]
    || with_unix(write),
    #[cfg(unix)]
    || with_unix(write_vectored),
    #[cfg(unix)]
    || with_datagram(|socket, _| socket.recv(&mut [0]).map(drop)),
    #[cfg(unix)]
    || with_datagram(|socket, _| socket.recv_from(&mut [0]).map(drop)),
    #[cfg(target_os = "linux")]
    || with_datagram(|socket, path| flood(|bytes| socket.send_to(bytes, &path.0))),
    #[cfg(target_os = "linux")]
    || with_datagram(|socket, _| flood(|bytes| socket.send_to_addr(bytes, &socket.local_addr()?))),
    #[cfg(target_os = "linux")]
    || {
        let (near, _far) = UnixDatagram::pair()?;
        flood(|bytes| near.send(bytes))
    },
];

#[track_caller]
fn assert_cancelled<T: std::fmt::Debug>(thread: gt::JoinHandle<T>) {
    assert!(thread.join().unwrap_err().is::<gt::Cancelled>());
}

#[test]
fn cancel_unwinds_every_call() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    for call in CALLS {
        let thread = parked(&runtime, call);
        thread.cancel();
        assert_cancelled(thread);
    }
}

#[test]
fn dropping_a_runtime_unwinds_every_call_and_closes_its_sockets() {
    let (_limit, runtime) = (time_limit(), runtime(2));
    let (mut near, far) = tcp_pair();
    let threads: Vec<_> = CALLS.iter().map(|call| parked(&runtime, call)).collect();
    parked(&runtime, || echo(far));
    drop(runtime);
    threads.into_iter().for_each(assert_cancelled);
    assert_eq!(near.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_cancelled_reader_takes_no_byte_with_it() {
    let (_limit, runtime) = (time_limit(), runtime(2));
    let (near, mut far) = tcp_pair();
    far.set_nodelay(true).unwrap();
    let near = Arc::new(near);
    for byte in 0..100 {
        let shared = Arc::clone(&near);
        let reader = parked(&runtime, move || read_byte(&*shared));
        far.write_all(&[byte]).unwrap();
        reader.cancel();
        assert_eq!(reader.join().unwrap_or_else(|_| read_byte(&*near)), byte);
    }
}
