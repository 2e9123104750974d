//! Blocking calls on a non-blocking descriptor.
//!
//! A thread reads the count of edges, tries its call, and on `WouldBlock` waits in line unless the
//! count has moved.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use super::block::{Interrupt, checkpoint, unwind_cancelled};
use super::deadline::deadline_after;
use super::intercept;
use super::readiness::{Readiness, WakeNext};
use crate::base::descriptor::{self, AsDescriptor, Direction, HAS_EDGES, RawDescriptor};
use crate::sched::shared::Shared;
use crate::thread::current::current;
use crate::thread::waiting::WaitKind;

const NEVER: u64 = u64::MAX;
/// How often a gt thread that must wait in the kernel looks whether it is cancelled.
const UNWATCHED: Duration = Duration::from_millis(100);

/// A non-blocking descriptor on which any threads of any runtimes, and OS threads, can wait.
pub struct Source<T: AsDescriptor> {
    /// Present until it is dropped or taken.
    io: Option<T>,
    readiness: &'static Readiness,
    /// The count of read edges at which the descriptor was known to be empty.
    drained_at: AtomicU64,
}

impl<T: AsDescriptor> Source<T> {
    /// `io` must be in non-blocking mode. It is registered with a runtime when one first waits.
    pub fn new(io: T) -> Source<T> {
        Source::sharing(io, Readiness::unused())
    }

    /// A source for `io`, which must be a duplicate of this one's descriptor. The waiters of both
    /// stand in the same lines.
    pub fn duplicate(&self, io: T) -> Source<T> {
        Source::sharing(io, self.readiness)
    }

    fn sharing(io: T, readiness: &'static Readiness) -> Source<T> {
        readiness.add_descriptor();
        intercept::manage(descriptor::raw(&io));
        Source { io: Some(io), readiness, drained_at: NEVER.into() }
    }

    #[inline]
    fn fd(&self) -> RawDescriptor {
        descriptor::raw(self.get())
    }

    /// The descriptor's owner.
    #[inline]
    pub fn get(&self) -> &T {
        self.io.as_ref().expect("a source has its descriptor until it is consumed")
    }

    /// Gives the descriptor back, still non-blocking.
    pub fn into_inner(mut self) -> T {
        self.readiness.remove_descriptor(self.fd());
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
        self.readiness.may_be_shut.load(Relaxed)
            && descriptor::wait(self.fd(), Direction::Read, Some(Duration::ZERO))
    }

    /// Call it after a shutdown, which only a system with edges reports to the socket's own waiters.
    pub fn note_shutdown(&self) {
        if !HAS_EDGES {
            self.readiness.rouse_all();
        }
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
        let (mut deadline, mut is_last_try, mut wake_next) = (None, false, None);
        loop {
            let edges = self.readiness.edges(direction);
            if std::mem::replace(&mut skip_at, NEVER) != edges {
                match call(edges) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock && !is_last_try => {}
                    outcome => return outcome,
                }
            }
            let deadline = *deadline.get_or_insert_with(|| timeout.and_then(deadline_after));
            match self.wait(direction, kind, edges, deadline, &mut wake_next) {
                None => {}
                Some(Interrupt::TimedOut) => is_last_try = true,
                Some(Interrupt::Cancelled) => unwind_cancelled(),
            }
        }
    }

    /// `turn` is what the caller's last wait gave it, and then what this one does.
    #[track_caller]
    fn wait(
        &self,
        direction: Direction,
        kind: WaitKind,
        edges: u64,
        deadline: Option<Instant>,
        wake_next: &mut Option<WakeNext>,
    ) -> Option<Interrupt> {
        let me = current();
        if !me.is_scheduled.load(Relaxed) {
            return self.wait_in_kernel(direction, deadline);
        }
        // SAFETY: the caller cannot finish during this call.
        let shared = unsafe { Shared::of(me) };
        let Ok(subscription) = self.readiness.subscription(shared, self.fd()) else {
            // The system refuses an event queue, or a place in it. A blocking call needs neither.
            *wake_next = None;
            let look_up = Instant::now() + UNWATCHED;
            let until = deadline.map_or(look_up, |deadline| deadline.min(look_up));
            let timed_out = self.wait_in_kernel(direction, Some(until)).filter(|_| until < look_up);
            return if me.must_unwind() { Some(Interrupt::Cancelled) } else { timed_out };
        };
        std::mem::forget(wake_next.take());
        subscription.listener.waiter.note(me);
        let waiters = subscription.waiters.lock();
        if self.readiness.edges(direction) != edges {
            let is_late = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            return is_late.then_some(Interrupt::TimedOut);
        }
        let woken = waiters.wait(direction.line(), kind, deadline);
        woken.map(|()| *wake_next = Some(WakeNext(subscription, direction))).err()
    }

    #[cold]
    fn wait_in_kernel(&self, direction: Direction, deadline: Option<Instant>) -> Option<Interrupt> {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left == Some(Duration::ZERO) {
            return Some(Interrupt::TimedOut);
        }
        if descriptor::wait(self.fd(), direction, left) {
            self.readiness.may_be_shut.store(true, Relaxed);
        }
        None
    }
}

impl<T: AsDescriptor> Drop for Source<T> {
    fn drop(&mut self) {
        if self.io.is_some() {
            self.readiness.remove_descriptor(self.fd());
        }
    }
}
