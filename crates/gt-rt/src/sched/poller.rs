//! One of a runtime's connections to the kernel's readiness events.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use gt_arch::{Cache, Context, RawQueue, prefetch};
use mio::{Events, Poll, Registry, Token, Waker};

use super::alarm::Alarm;
use crate::base::descriptor::{self, Entry, RawDescriptor};
use crate::base::spin::{SpinGuard, SpinLock};
use crate::thread::record::Record;

/// Few enough that a thread's memory is still in the cache when its turn comes.
const EVENTS_AT_ONCE: usize = 32;
/// The stack that a woken thread is likely to use: its callers' frames, with a buffer among them,
/// and room for its next calls.
const STACK_BELOW: usize = 768;
const STACK_LINES: usize = 40;
const INTERRUPT: Token = Token(0);

/// Hears about one descriptor's events. It must not allocate, as the monitor may call it (rule 2).
#[repr(C)]
pub(crate) struct Listener {
    /// Gets the pointer that was registered, through which it may change what surrounds the
    /// listener. A reference would promise the compiler that nothing is written through it.
    pub(crate) on_event: unsafe fn(*const Listener, &mio::event::Event),
    pub(crate) waiter: Footprint,
}

/// Where the last thread to wait keeps its state. With thousands of threads none of it is in the
/// cache, and fetching a whole batch's at once takes much less time than missing one by one.
#[derive(Default)]
pub(crate) struct Footprint {
    record: AtomicUsize,
    context: AtomicUsize,
    stack: AtomicUsize,
}

impl Footprint {
    /// Call it in the frame that is about to wait.
    #[inline(always)]
    pub(crate) fn note(&self, me: &Record) {
        self.record.store(std::ptr::from_ref(me).addr(), Relaxed);
        self.context.store(me.context.get().map_or(0, Context::address), Relaxed);
        self.stack.store(gt_arch::stack_pointer(), Relaxed);
    }

    fn prefetch(&self) {
        prefetch(self.record.load(Relaxed), 4, Cache::Second);
        Context::prefetch(self.context.load(Relaxed), Cache::Second);
        prefetch(self.stack.load(Relaxed).wrapping_sub(STACK_BELOW), STACK_LINES, Cache::Second);
    }
}

pub(crate) struct Poller {
    /// Whether a descriptor has ever been registered. Until then nobody polls.
    in_use: AtomicBool,
    /// Counts the polls, and the events that they found.
    polls: AtomicU64,
    events: AtomicU64,
    /// Opened with the runtime or, if the process had no descriptors then, when first needed.
    queue: OnceLock<EventQueue>,
}

struct EventQueue {
    registry: Arc<Registry>,
    waker: Waker,
    poll: SpinLock<(Poll, Events)>,
}

impl EventQueue {
    fn open() -> io::Result<EventQueue> {
        let poll = Poll::new()?;
        Ok(EventQueue {
            registry: Arc::new(poll.registry().try_clone()?),
            waker: Waker::new(poll.registry(), INTERRUPT)?,
            poll: SpinLock::new((poll, Events::with_capacity(EVENTS_AT_ONCE))),
        })
    }
}

/// The right to poll, which one thread has at a time.
pub(crate) struct PollGuard<'a>(SpinGuard<'a, (Poll, Events)>, &'a Poller);

impl Poller {
    pub(crate) fn new() -> Poller {
        let (in_use, polls, events, queue) = Default::default();
        let poller = Poller { in_use, polls, events, queue };
        let _ = poller.open();
        poller
    }

    fn open(&self) -> io::Result<&EventQueue> {
        match self.queue.get() {
            Some(queue) => Ok(queue),
            None => EventQueue::open().map(|queue| self.queue.get_or_init(|| queue)),
        }
    }

    fn queue_in_use(&self) -> Option<&EventQueue> {
        self.queue.get().filter(|_| self.in_use.load(SeqCst))
    }

    /// This poller's workers may all have gone to sleep without it, so the monitor must hear.
    fn begin_use(&self, alarm: &Alarm) {
        if !self.in_use.load(Relaxed) {
            self.in_use.store(true, SeqCst);
            alarm.ring();
        }
    }

    /// Reports every edge of `fd` to `listener`. The result serves to deregister it.
    ///
    /// # Safety
    /// The listener lives for ever, and its `on_event` may be called with this pointer.
    pub(crate) unsafe fn register(
        &self,
        fd: RawDescriptor,
        listener: *const Listener,
        alarm: &Alarm,
    ) -> io::Result<(Weak<Registry>, Entry)> {
        let token = Token(listener.expose_provenance());
        let registry = &self.open()?.registry;
        let entry = Entry::add(registry, fd, token)?;
        self.begin_use(alarm);
        Ok((Arc::downgrade(registry), entry))
    }

    /// Has `fd` reported to `listener` until it is closed, unless it is reported already. Returns
    /// whether it is now. It does not allocate.
    ///
    /// # Safety
    /// As for [`register`](Poller::register).
    #[cfg(feature = "intercept")]
    pub(crate) unsafe fn watch(
        &self,
        fd: RawDescriptor,
        listener: *const Listener,
        alarm: &Alarm,
    ) -> bool {
        let Some(queue) = self.queue.get() else { return false };
        let token = Token(listener.expose_provenance());
        self.begin_use(alarm);
        let added =
            queue.registry.register(&mut mio::unix::SourceFd(&fd), token, descriptor::INTEREST);
        added.err().is_none_or(|error| error.kind() == io::ErrorKind::AlreadyExists)
    }

    pub(crate) fn made(&self, registration: &Weak<Registry>) -> bool {
        self.queue.get().is_some_and(|queue| registration.as_ptr() == Arc::as_ptr(&queue.registry))
    }

    /// What the monitor can wait on for events, if there is anything to poll.
    pub(crate) fn fd(&self) -> Option<RawQueue> {
        self.queue_in_use().map(|queue| descriptor::raw_queue(&queue.registry))
    }

    pub(crate) fn polls(&self) -> u64 {
        self.polls.load(Relaxed)
    }

    pub(crate) fn events(&self) -> u64 {
        self.events.load(Relaxed)
    }

    pub(crate) fn try_lock(&self) -> Option<PollGuard<'_>> {
        Some(PollGuard(self.queue_in_use()?.poll.try_lock()?, self))
    }

    /// Ends the wait of whoever is polling.
    pub(crate) fn interrupt(&self) {
        let queue = self.queue.get().expect("somebody has polled");
        queue.waker.wake().expect("gt's own event queue can be woken");
    }
}

impl PollGuard<'_> {
    /// Fetches events. A signal only makes the wait a short one.
    pub(crate) fn fetch(&mut self, timeout: Option<Duration>) {
        let (poll, events) = &mut *self.0;
        if poll.poll(events, timeout).is_err() {
            events.clear();
        }
        self.1.events.store(self.1.events() + events.iter().count() as u64, Relaxed);
        self.1.polls.store(self.1.polls() + 1, Relaxed);
    }

    /// Hands the fetched events to their listeners. Returns whether there may be more to fetch.
    pub(crate) fn deliver(self) -> bool {
        let events = self.0.1.iter().filter(|event| event.token() != INTERRUPT);
        let events = events
            .map(|event| (std::ptr::with_exposed_provenance::<Listener>(event.token().0), event));
        events.clone().for_each(|(listener, _)| prefetch(listener.addr(), 3, Cache::Second));
        // SAFETY: each token is a pointer for which the caller of `register` has vouched.
        unsafe {
            events.clone().for_each(|(listener, _)| (*listener).waiter.prefetch());
            events.clone().for_each(|(listener, event)| ((*listener).on_event)(listener, event));
        }
        events.count() == EVENTS_AT_ONCE
    }
}
