//! Blocking calls on a non-blocking descriptor.
//!
//! The kernel reports edges: that something has changed. Each direction counts them. A thread reads
//! the count, tries its call, and on `WouldBlock` waits for the count to move.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use crossbeam_utils::atomic::AtomicCell;
use mio::Registry;
use mio::unix::SourceFd;

use super::block::{Interrupt, checkpoint, deadline_after, unwind_cancelled};
use super::waitable::{Line, Waitable};
use crate::sched::poller::Listener;
use crate::sched::shared::Shared;
use crate::thread::current::current;
use crate::thread::waiting::WaitKind;

/// Which way data flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Receiving, and accepting connections.
    Read,
    /// Sending, and connecting.
    Write,
}

/// Like thread records, these are reused and never freed, so a late event is only a stray one.
#[repr(C)]
struct Readiness {
    listener: Listener,
    edges: [AtomicU64; 2],
    /// An error, a hang-up or urgent data has been seen, so a short read proves nothing.
    is_unusual: AtomicBool,
    /// The reading side may have been shut down. Only a hint, as the event may have been a stray.
    may_be_shut: AtomicBool,
    waiters: Waitable<(), 2>,
    next_unused: AtomicCell<Option<&'static Readiness>>,
}

static UNUSED: Waitable<Option<&'static Readiness>, 0> = Waitable::new(None);

/// # Safety
/// `listener` was cast from a `&'static Readiness`.
unsafe fn on_event(listener: *const Listener, event: &mio::event::Event) {
    // SAFETY: the caller's promise.
    let readiness = unsafe { &*listener.cast::<Readiness>() };
    let is_unusual = event.is_error()
        || event.is_read_closed()
        || event.is_write_closed()
        || event.is_priority();
    if is_unusual {
        readiness.is_unusual.store(true, Relaxed);
        readiness.may_be_shut.fetch_or(event.is_read_closed(), Relaxed);
    }
    let mut waiters = readiness.waiters.lock();
    for (line, is_ready) in [event.is_readable(), event.is_writable()].into_iter().enumerate() {
        if is_ready || is_unusual {
            readiness.edges[line].store(readiness.edges[line].load(Relaxed) + 1, Release);
            waiters.wake_all(Line(line));
        }
    }
}

const NEVER: u64 = u64::MAX;

/// What `poll` says once the reading side is shut down.
#[cfg(target_os = "linux")]
const SHUT: libc::c_short = libc::POLLRDHUP;
#[cfg(not(target_os = "linux"))]
const SHUT: libc::c_short = libc::POLLHUP;

/// A non-blocking descriptor on which any threads of any runtimes, and OS threads, can wait.
pub struct Source<T: AsFd> {
    /// Present until it is dropped or taken.
    io: Option<T>,
    readiness: &'static Readiness,
    /// The count of read edges at which the descriptor was known to be empty.
    drained_at: AtomicU64,
    /// A runtime whose poller has the descriptor.
    last_runtime: AtomicU64,
    registrations: Mutex<Vec<Weak<Registry>>>,
}

impl<T: AsFd> Source<T> {
    /// `io` must be in non-blocking mode. It is registered with a runtime when one first waits.
    pub fn new(io: T) -> Source<T> {
        let mut first = UNUSED.lock();
        let unused = first.take().inspect(|unused| *first = unused.next_unused.load());
        drop(first);
        let readiness = unused.unwrap_or_else(|| {
            let (edges, is_unusual, may_be_shut, next_unused) = Default::default();
            let (listener, waiters) =
                (Listener { on_event, waiter: Default::default() }, Waitable::new(()));
            Box::leak(Box::new(Readiness {
                listener,
                edges,
                is_unusual,
                may_be_shut,
                waiters,
                next_unused,
            }))
        });
        readiness.is_unusual.store(false, Relaxed);
        readiness.may_be_shut.store(false, Relaxed);
        let (last_runtime, registrations) = Default::default();
        Source { io: Some(io), readiness, drained_at: NEVER.into(), last_runtime, registrations }
    }

    /// The descriptor's owner.
    #[inline]
    pub fn get(&self) -> &T {
        self.io.as_ref().expect("a source has its descriptor until it is consumed")
    }

    /// Gives the descriptor back, still non-blocking.
    pub fn into_inner(mut self) -> T {
        self.deregister();
        self.io.take().expect("a source has its descriptor until it is consumed")
    }

    /// Repeats `call` until it gives something other than `WouldBlock` or `Interrupted`. When the
    /// timeout passes first the error is `WouldBlock`, as with a socket's own timeout. It unwinds
    /// if the caller is cancelled.
    #[inline]
    #[track_caller]
    pub fn retry<R>(
        &self,
        direction: Direction,
        kind: WaitKind,
        timeout: Option<Duration>,
        mut call: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.drive(direction, kind, timeout, NEVER, |_| call(self.get()))
    }

    /// [`retry`](Source::retry) for a TCP read into `capacity` bytes. A short read has emptied the
    /// socket, so the next one waits for an edge before it makes a system call.
    ///
    /// What arrives after the short read makes an edge, at the latest when the descriptor is
    /// registered. What was there already and cut it short (the end, an error, urgent data) makes
    /// an unusual edge: either that is still to be counted, or `is_unusual` is already set.
    #[inline]
    #[track_caller]
    pub fn read_tcp(
        &self,
        timeout: Option<Duration>,
        capacity: usize,
        mut read: impl FnMut(&T) -> io::Result<usize>,
    ) -> io::Result<usize> {
        self.drive(Direction::Read, WaitKind::Socket, timeout, self.empty_at(capacity), |edges| {
            let len = read(self.get())?;
            self.drained_at.store(if 0 < len && len < capacity { edges } else { NEVER }, Release);
            Ok(len)
        })
    }

    /// The count of edges at which a TCP read would find nothing.
    #[inline]
    fn empty_at(&self, capacity: usize) -> u64 {
        // In this order: another reader may store a count that includes the unusual edge.
        let drained_at = self.drained_at.load(Acquire);
        let is_usual = capacity > 0 && !self.readiness.is_unusual.load(Relaxed);
        // Only Linux's poller reports urgent data.
        if is_usual && cfg!(target_os = "linux") { drained_at } else { NEVER }
    }

    /// Whether a wait has found the reading side shut down. Some sockets then end a blocking call,
    /// but go on answering a non-blocking one with `WouldBlock`.
    #[inline]
    pub fn is_shut_for_reading(&self) -> bool {
        self.readiness.may_be_shut.load(Relaxed) && self.poll(SHUT, 0) & SHUT != 0
    }

    #[inline]
    #[track_caller]
    fn drive<R>(
        &self,
        direction: Direction,
        kind: WaitKind,
        timeout: Option<Duration>,
        mut skip_at: u64,
        mut call: impl FnMut(u64) -> io::Result<R>,
    ) -> io::Result<R> {
        checkpoint();
        let (mut deadline, mut is_last_try) = (None, false);
        loop {
            let edges = self.readiness.edges[direction as usize].load(Acquire);
            if std::mem::replace(&mut skip_at, NEVER) != edges {
                match call(edges) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock && !is_last_try => {}
                    outcome => return outcome,
                }
            }
            let deadline = *deadline.get_or_insert_with(|| timeout.and_then(deadline_after));
            match self.wait(direction, kind, edges, deadline)? {
                None => {}
                Some(Interrupt::TimedOut) => is_last_try = true,
                Some(Interrupt::Cancelled) => unwind_cancelled(),
            }
        }
    }

    #[track_caller]
    fn wait(
        &self,
        direction: Direction,
        kind: WaitKind,
        edges: u64,
        deadline: Option<Instant>,
    ) -> io::Result<Option<Interrupt>> {
        let me = current();
        if !me.is_scheduled.load(Relaxed) {
            return Ok(self.wait_in_kernel(direction, deadline));
        }
        // SAFETY: the caller cannot finish during this call.
        let shared = unsafe { Shared::of(me) };
        if self.last_runtime.load(Relaxed) != shared.id {
            self.register(shared)?;
        }
        self.readiness.listener.waiter.note(me);
        let waiters = self.readiness.waiters.lock();
        if self.readiness.edges[direction as usize].load(Relaxed) != edges {
            let is_late = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            return Ok(is_late.then_some(Interrupt::TimedOut));
        }
        Ok(waiters.wait(Line(direction as usize), kind, deadline).err())
    }

    #[cold]
    fn register(&self, shared: &Shared) -> io::Result<()> {
        let mut registrations = self.registrations.lock().unwrap_or_else(PoisonError::into_inner);
        if !registrations.iter().any(|registration| shared.poller.made(registration)) {
            registrations.retain(|registration| registration.strong_count() > 0);
            let fd = self.get().as_fd().as_raw_fd();
            let listener = std::ptr::from_ref(self.readiness).cast();
            // SAFETY: a `Readiness` starts with its listener, and is never freed.
            registrations.push(unsafe { shared.poller.register(fd, listener) }?);
        }
        self.last_runtime.store(shared.id, Relaxed);
        Ok(())
    }

    #[cold]
    fn wait_in_kernel(&self, direction: Direction, deadline: Option<Instant>) -> Option<Interrupt> {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left == Some(Duration::ZERO) {
            return Some(Interrupt::TimedOut);
        }
        let millis = |left: Duration| left.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128);
        let events = match direction {
            Direction::Read => libc::POLLIN | SHUT,
            Direction::Write => libc::POLLOUT,
        };
        if self.poll(events, left.map_or(-1, |left| millis(left) as i32)) & SHUT != 0 {
            self.readiness.may_be_shut.store(true, Relaxed);
        }
        None
    }

    /// What has happened to the descriptor: nothing, if the call fails or is interrupted.
    #[cold]
    fn poll(&self, events: libc::c_short, millis: libc::c_int) -> libc::c_short {
        let mut fd = libc::pollfd { fd: self.get().as_fd().as_raw_fd(), events, revents: 0 };
        // SAFETY: `fd` is valid for the call.
        unsafe { libc::poll(&raw mut fd, 1, millis) };
        fd.revents
    }

    /// Closing is not enough: a duplicate of the descriptor would keep the registration alive.
    fn deregister(&mut self) {
        let Some(fd) = self.io.as_ref().map(|io| io.as_fd().as_raw_fd()) else { return };
        let registrations = self.registrations.get_mut().unwrap_or_else(PoisonError::into_inner);
        for registry in registrations.drain(..).filter_map(|registration| registration.upgrade()) {
            let _ = registry.deregister(&mut SourceFd(&fd));
        }
    }
}

impl<T: AsFd> Drop for Source<T> {
    fn drop(&mut self) {
        self.deregister();
        let mut first = UNUSED.lock();
        self.readiness.next_unused.store(first.replace(self.readiness));
    }
}
