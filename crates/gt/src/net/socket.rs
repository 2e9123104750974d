//! What every kind of socket shares: a blocking mode and timeouts over a non-blocking descriptor.

use std::io::{self, ErrorKind, IoSlice};
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use gt_rt::{Direction, Source, WaitKind};
use socket2::{Domain, SockAddr, SockRef};

use super::system::{self, AsDescriptor, Owned};

/// `IOV_MAX` on Linux, macOS and the BSDs. The kernel refuses a longer list.
const MOST_SLICES: usize = 1024;

/// How calls wait. Clones of a socket share it, as they share the kernel's own settings.
#[derive(Default)]
struct Mode {
    is_nonblocking: AtomicBool,
    /// Nanoseconds for each direction. Zero is no timeout.
    timeouts: [AtomicU64; 2],
}

impl Mode {
    #[inline]
    fn timeout(&self, direction: Direction) -> Option<Duration> {
        let nanos = self.timeouts[direction as usize].load(Relaxed);
        (nanos != 0).then(|| Duration::from_nanos(nanos))
    }

    fn set_timeout(&self, direction: Direction, timeout: Option<Duration>) {
        let nanos = timeout.and_then(|timeout| u64::try_from(timeout.as_nanos()).ok());
        self.timeouts[direction as usize].store(nanos.unwrap_or(0), Relaxed);
    }
}

/// One of std's sockets, `T`, whose calls park where they would block.
pub(super) struct Socket<T: AsDescriptor> {
    source: Source<T>,
    mode: Arc<Mode>,
}

impl<T: AsDescriptor + From<Owned>> Socket<T> {
    /// Takes a socket that has just been made, and is non-blocking already.
    fn new(fd: impl Into<Owned>) -> Socket<T> {
        Socket { source: Source::new(T::from(fd.into())), mode: Arc::default() }
    }

    /// Takes a socket that std has just made.
    pub(super) fn fresh(io: T) -> io::Result<Socket<T>> {
        SockRef::from(&io).set_nonblocking(true)?;
        Ok(Socket { source: Source::new(io), mode: Arc::default() })
    }

    /// Takes any socket, keeping its settings. These calls fail only on something that is not a
    /// socket, and then so does every later one.
    pub(super) fn adopt(io: T) -> Socket<T> {
        let (raw, mode) = (SockRef::from(&io), Mode::default());
        mode.is_nonblocking.store(system::is_nonblocking(&raw), Relaxed);
        mode.set_timeout(Direction::Read, raw.read_timeout().unwrap_or(None));
        mode.set_timeout(Direction::Write, raw.write_timeout().unwrap_or(None));
        let _ = raw.set_nonblocking(true);
        Socket { source: Source::new(io), mode: Arc::new(mode) }
    }

    /// The reverse of [`adopt`](Socket::adopt).
    pub(super) fn release(self) -> T {
        let _ = self.raw().set_nonblocking(self.is_nonblocking());
        self.source.into_inner()
    }

    /// A stream socket that is not yet connected.
    pub(super) fn stream(domain: Domain) -> io::Result<Socket<T>> {
        system::nonblocking_stream(domain).map(Socket::new)
    }

    /// Takes a listener that std has just made, and gives it the longest backlog that the system
    /// allows. With std's 128, a burst of clients would wait a second to send their SYNs again.
    pub(super) fn listening(io: T) -> io::Result<Socket<T>> {
        SockRef::from(&io).listen(i32::MAX)?;
        Socket::fresh(io)
    }

    #[track_caller]
    pub(super) fn accept<S: AsDescriptor + From<Owned>>(
        &self,
    ) -> io::Result<(Socket<S>, SockAddr)> {
        let (fd, address) =
            self.receive_or(invalid, |_| system::accept_nonblocking(&self.raw()))?;
        let accepted = Socket::new(fd);
        // The kernel has copied the listener's timeouts.
        for direction in [Direction::Read, Direction::Write] {
            accepted.mode.set_timeout(direction, self.timeout(direction));
        }
        accepted.set_nonblocking(system::INHERITS_MODE && self.is_nonblocking())?;
        Ok((accepted, address))
    }

    pub(super) fn try_clone(&self) -> io::Result<Socket<T>> {
        let io = T::from(system::duplicate(&self.raw())?.into());
        Ok(Socket { source: self.source.duplicate(io), mode: Arc::clone(&self.mode) })
    }

    #[inline]
    pub(super) fn get(&self) -> &T {
        self.source.get()
    }

    #[inline]
    pub(super) fn raw(&self) -> SockRef<'_> {
        SockRef::from(self.get())
    }

    #[inline]
    pub(super) fn is_nonblocking(&self) -> bool {
        self.mode.is_nonblocking.load(Relaxed)
    }

    pub(super) fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.mode.is_nonblocking.store(nonblocking, Relaxed);
        Ok(())
    }

    #[inline]
    pub(super) fn timeout(&self, direction: Direction) -> Option<Duration> {
        self.mode.timeout(direction)
    }

    pub(super) fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.raw().shutdown(how).inspect(|()| self.source.note_shutdown())
    }

    /// `set` is std's setter. It refuses zero, and the kernel's copy serves getters and conversions.
    pub(super) fn set_timeout(
        &self,
        direction: Direction,
        timeout: Option<Duration>,
        set: fn(&T, Option<Duration>) -> io::Result<()>,
    ) -> io::Result<()> {
        set(self.get(), timeout)?;
        self.mode.set_timeout(direction, timeout);
        Ok(())
    }

    #[inline]
    #[track_caller]
    fn call<R>(
        &self,
        direction: Direction,
        mut call: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        if self.is_nonblocking() {
            return call(self.get());
        }
        blocking(self.source.retry(direction, WaitKind::Socket, self.timeout(direction), call))
    }

    /// Makes a call that needs the socket to be readable.
    #[inline]
    #[track_caller]
    pub(super) fn receive<R>(&self, call: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.call(Direction::Read, call)
    }

    /// [`receive`](Socket::receive) for datagrams and connections. Once the socket is shut down
    /// and empty it gives `at_end`, which the kernel says only to a blocking call.
    #[inline]
    #[track_caller]
    pub(super) fn receive_or<R>(
        &self,
        at_end: fn() -> io::Result<R>,
        mut call: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.receive(|io| {
            let is_shut = !self.is_nonblocking() && self.source.is_shut_for_reading();
            match call(io) {
                Err(error) if is_shut && error.kind() == ErrorKind::WouldBlock => at_end(),
                outcome => outcome,
            }
        })
    }

    /// [`receive`](Socket::receive) for a TCP read into `capacity` bytes.
    #[inline]
    #[track_caller]
    pub(super) fn read_tcp(
        &self,
        capacity: usize,
        mut read: impl FnMut(&T) -> io::Result<usize>,
    ) -> io::Result<usize> {
        if self.is_nonblocking() {
            return read(self.get());
        }
        blocking(self.source.read_tcp(self.timeout(Direction::Read), capacity, read))
    }

    /// Makes a call that needs the socket to be writable.
    #[inline]
    #[track_caller]
    pub(super) fn send<R>(&self, call: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.call(Direction::Write, call)
    }

    #[inline]
    #[track_caller]
    pub(super) fn write(&self, buf: &[u8]) -> io::Result<usize> {
        self.send(|_| self.raw().send_with_flags(buf, system::SEND_FLAGS))
    }

    #[track_caller]
    pub(super) fn write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        let bufs = &bufs[..bufs.len().min(MOST_SLICES)];
        self.send(|_| self.raw().send_vectored_with_flags(bufs, system::SEND_FLAGS))
    }

    /// Connects a TCP socket. When `timeout` passes first, the error is `WouldBlock`.
    #[track_caller]
    pub(super) fn connect(&self, address: &SockAddr, timeout: Option<Duration>) -> io::Result<()> {
        let raw = self.raw();
        match raw.connect(address) {
            Err(error) if system::is_under_way(&error) => {}
            outcome => return outcome,
        }
        self.source.retry(Direction::Write, WaitKind::Socket, timeout, |_| {
            if system::is_connected(&raw) {
                return Ok(());
            }
            Err(raw.take_error()?.unwrap_or_else(|| ErrorKind::WouldBlock.into()))
        })
    }
}

/// The outcome of a call that must name a peer, on a socket that is shut down.
pub(super) fn invalid<R>() -> io::Result<R> {
    Err(io::Error::from_raw_os_error(system::INVALID))
}

/// The outcome of a blocking call, which is `WouldBlock` only if it has timed out.
#[inline]
fn blocking<R>(outcome: io::Result<R>) -> io::Result<R> {
    outcome.map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => system::timed_out(error),
        _ => error,
    })
}
