//! Sockets in the states that the tests start from.

use std::fmt;
use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use gt::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use gt::{JoinHandle, Runtime};

use crate::support::{ms, wait_until};

pub const LOOPBACK: &str = "127.0.0.1:0";

/// The timeout of a call that is meant to time out.
pub const BRIEF: Duration = Duration::from_millis(20);

/// The error of a read or a write that has timed out, as std gives it.
pub const TIMED_OUT: ErrorKind =
    if cfg!(windows) { ErrorKind::TimedOut } else { ErrorKind::WouldBlock };

pub fn udp() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind(LOOPBACK).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// Streams whose buffers are small and simple: Unix ones, where there are any.
pub fn local_pair() -> (Local, Local) {
    cfg_select! {
        unix => Local::pair().unwrap(),
        _ => tcp_pair(),
    }
}

pub type Local = cfg_select! {
    unix => gt::net::UnixStream,
    _ => TcpStream,
};

pub fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind(LOOPBACK).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub fn tcp_pair() -> (TcpStream, TcpStream) {
    let (listener, address) = listen();
    (TcpStream::connect(address).unwrap(), listener.accept().unwrap().0)
}

/// A listener whose backlog is full, so that a further `connect` waits.
#[cfg(target_os = "linux")]
pub fn full_listener() -> (TcpListener, SocketAddr, TcpStream) {
    let (listener, address) = listen();
    socket2::SockRef::from(&listener).listen(0).unwrap();
    let first = TcpStream::connect(address).unwrap();
    (listener, address, first)
}

#[cfg(target_os = "linux")]
pub fn full_unix_listener(path: &SocketPath) -> (gt::net::UnixListener, Local) {
    let listener = gt::net::UnixListener::bind(&path.0).unwrap();
    socket2::SockRef::from(&listener).listen(0).unwrap();
    (listener, Local::connect(&path.0).unwrap())
}

/// A name for a Unix socket, whose file is removed afterwards.
#[cfg(unix)]
pub struct SocketPath(pub std::path::PathBuf);

#[cfg(unix)]
impl SocketPath {
    pub fn new() -> SocketPath {
        use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("gt-{}-{}.sock", std::process::id(), COUNT.fetch_add(1, Relaxed));
        SocketPath(std::env::temp_dir().join(name))
    }
}

#[cfg(unix)]
impl Drop for SocketPath {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

pub fn read_byte(mut stream: impl Read) -> u8 {
    let mut byte = [0];
    stream.read_exact(&mut byte).unwrap();
    byte[0]
}

/// Echoes with reads that are larger than the messages, as a server's are.
pub fn echo(mut stream: impl Read + Write) {
    let mut buf = [0; 512];
    while let len @ 1.. = stream.read(&mut buf).unwrap() {
        stream.write_all(&buf[..len]).unwrap();
    }
}

pub fn round_trips(mut stream: impl Read + Write, count: usize) {
    for byte in (0..=u8::MAX).cycle().take(count) {
        stream.write_all(&[byte]).unwrap();
        let mut reply = [0; 8];
        assert_eq!((stream.read(&mut reply).unwrap(), reply[0]), (1, byte));
    }
}

/// Repeats a write or a send until it fails.
pub fn flood(mut send: impl FnMut(&[u8]) -> io::Result<usize>) -> io::Result<()> {
    loop {
        send(&[0; 8192])?;
    }
}

#[track_caller]
pub fn kind<T: fmt::Debug>(outcome: io::Result<T>) -> ErrorKind {
    outcome.unwrap_err().kind()
}

#[track_caller]
pub fn assert_times_out<T: fmt::Debug>(expected: ErrorKind, call: impl FnOnce() -> io::Result<T>) {
    let start = Instant::now();
    assert_eq!(kind(call()), expected);
    assert!(start.elapsed() >= BRIEF, "it gave up after {:?}", start.elapsed());
}

/// Returns once `thread` is parked on `what`.
pub fn until_parked<T>(runtime: &Runtime, thread: &JoinHandle<T>, what: &str) {
    wait_until(|| {
        assert!(!thread.is_finished(), "the call did not wait");
        let (dump, id) = (runtime.dump(), thread.thread().id());
        dump.threads().iter().any(|info| info.id() == id && info.waits_on() == Some(what))
    });
}

/// Spawns `call`, and returns once it is parked on a socket.
pub fn parked<T: Send + 'static>(
    runtime: &Runtime,
    call: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let thread = runtime.spawn(call);
    until_parked(runtime, &thread, "socket");
    thread
}

/// Runs `test` on a gt thread and then on a plain OS thread, which wait in different ways.
pub fn on_both(test: impl Fn() + Sync) {
    let _limit = crate::support::time_limit();
    crate::support::runtime(1).run(&test);
    test();
}

/// Gives the poller time to deliver what has happened so far. Only a test's power to catch a bug
/// depends on it, never its passing.
pub fn settle() {
    gt::sleep(ms(20));
}
