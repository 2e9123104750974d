//! What the pollers have heard about one socket, and who waits for it.
//!
//! The kernel reports edges: that something has changed. Each direction counts them. An edge wakes
//! one waiter, which wakes the next unless it finds that nothing is left (see [`WakeNext`]).
//!
//! Each runtime hears every edge and has its own lines, so a woken thread that its runtime does not
//! run holds up no other runtime. Duplicates of a descriptor share all of this, and only one of
//! them is registered with each runtime, or the kernel would report an edge once for each.

use std::io;
use std::iter::successors;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use crossbeam_utils::atomic::AtomicCell;
use gt_arch::fork::{Generation, PerProcess};
use mio::Registry;

use super::intercept;
use super::waitable::{Line, Waitable};
use crate::base::descriptor::{Direction, Entry, HAS_EDGES, RawDescriptor};
use crate::sched::poller::Listener;
use crate::sched::shared::Shared;

impl Direction {
    #[inline]
    pub(super) fn line(self) -> Line {
        Line(self as usize)
    }
}

/// Like thread records, these are reused and never freed, so a late event is only a stray one.
#[derive(Default)]
#[repr(C)]
pub(super) struct Readiness {
    /// The first of a list. It is beside the counts so that the poller prefetches both.
    subscription: Subscription,
    edges: [AtomicU64; 2],
    /// An error, a hang-up or urgent data has been seen, so a short read proves nothing.
    pub(super) is_unusual: AtomicBool,
    /// The reading side may have been shut down. Only a hint, as the event may have been a stray.
    pub(super) may_be_shut: AtomicBool,
    users: Mutex<Users>,
    next_unused: AtomicCell<Option<&'static Readiness>>,
}

struct Unused(Waitable<Option<&'static Readiness>, 0>);

impl Default for Unused {
    fn default() -> Unused {
        Unused(Waitable::new(None))
    }
}

static UNUSED: PerProcess<Unused> = PerProcess::new();

/// One runtime's waiters. It stays with its `Readiness` for ever.
#[repr(C)]
pub(super) struct Subscription {
    pub(super) listener: Listener,
    readiness: AtomicCell<Option<&'static Readiness>>,
    /// The runtime whose poller reports to it, or zero.
    runtime: AtomicU64,
    pub(super) waiters: Waitable<(), 2>,
    next: OnceLock<Box<Subscription>>,
}

impl Default for Subscription {
    fn default() -> Subscription {
        let (waiter, readiness, runtime, next) = Default::default();
        let (listener, waiters) = (Listener { on_event, waiter }, Waitable::new(()));
        Subscription { listener, readiness, runtime, waiters, next }
    }
}

#[derive(Default)]
struct Users {
    descriptors: usize,
    /// One for each subscription that has been given to a runtime, in the same order.
    registrations: Vec<Registration>,
}

#[derive(Default)]
struct Registration {
    registry: Weak<Registry>,
    /// None if that duplicate has gone, and no waiter has registered another yet.
    entry: Option<Entry>,
    /// The child of a `fork` shares the parent's event queues, and must not change them.
    made_in: Option<Generation>,
}

impl Registration {
    fn is_inherited(&self) -> bool {
        self.made_in.is_some_and(Generation::is_past)
    }
}

/// # Safety
/// `listener` was cast from a `&'static Subscription`.
unsafe fn on_event(listener: *const Listener, event: &mio::event::Event) {
    // SAFETY: the caller's promise.
    let subscription = unsafe { &*listener.cast::<Subscription>() };
    let Some(readiness) = subscription.readiness.load() else { return };
    let is_unusual = event.is_error()
        || event.is_read_closed()
        || event.is_write_closed()
        || event.is_priority();
    if is_unusual {
        readiness.is_unusual.store(true, Relaxed);
        readiness.may_be_shut.fetch_or(event.is_read_closed(), Relaxed);
    }
    let mut waiters = subscription.waiters.lock();
    for (direction, is_ready, is_closed) in [
        (Direction::Read, event.is_readable(), event.is_read_closed()),
        (Direction::Write, event.is_writable(), event.is_write_closed()),
    ] {
        // Without edges, a peer that has finished sending is reported to a writer at every wait.
        if is_ready || (is_unusual && HAS_EDGES) {
            readiness.count_edge(direction);
            if is_closed || event.is_error() {
                waiters.wake_all(direction.line());
            } else {
                waiters.wake_one(direction.line());
            }
        }
    }
}

/// The duty of a woken waiter: the edge may stand for more than its own call takes. However the
/// call ends, dropping this wakes the next in line. Only a thread that has found nothing and
/// knows that the next edge will be heard may forget it.
pub(super) struct WakeNext(pub(super) &'static Subscription, pub(super) Direction);

impl Drop for WakeNext {
    #[inline]
    fn drop(&mut self) {
        self.0.waiters.lock().wake_one(self.1.line());
    }
}

impl Readiness {
    /// One that no descriptor uses.
    pub(super) fn unused() -> &'static Readiness {
        let mut first = UNUSED.get().0.lock();
        let unused = first.take().inspect(|unused| *first = unused.next_unused.load());
        drop(first);
        let readiness = unused.unwrap_or_else(|| Box::leak(Box::default()));
        readiness.is_unusual.store(false, Relaxed);
        readiness.may_be_shut.store(false, Relaxed);
        readiness
    }

    #[inline]
    pub(super) fn edges(&self, direction: Direction) -> u64 {
        self.edges[direction as usize].load(Acquire)
    }

    fn count_edge(&self, direction: Direction) {
        self.edges[direction as usize].fetch_add(1, Release);
    }

    fn users(&self) -> MutexGuard<'_, Users> {
        self.users.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    fn subscriptions(&self) -> impl Iterator<Item = &Subscription> {
        successors(Some(&self.subscription), |subscription| {
            subscription.next.get().map(|next| &**next)
        })
    }

    /// The runtime's subscription. If its poller has no descriptor of the socket, it is given `fd`.
    /// Call it before each wait, since some systems report only what they are asked for.
    #[inline]
    pub(super) fn subscription(
        &'static self,
        shared: &Shared,
        fd: RawDescriptor,
    ) -> io::Result<&'static Subscription> {
        let found = self
            .subscriptions()
            .find(|subscription| subscription.runtime.load(Relaxed) == shared.id);
        found.filter(|_| HAS_EDGES).map_or_else(|| self.register(shared, fd), Ok)
    }

    #[cold]
    fn register(
        &'static self,
        shared: &Shared,
        fd: RawDescriptor,
    ) -> io::Result<&'static Subscription> {
        let all = &mut self.users().registrations;
        let pollers = &shared.pollers;
        let own =
            all.iter().position(|one| pollers.ids().any(|id| pollers[id].made(&one.registry)));
        let vacant = || all.iter().position(|one| one.registry.strong_count() == 0);
        let index = own.or_else(vacant).unwrap_or(all.len());
        if index == all.len() {
            all.push(Registration::default());
        }
        let subscription = (0..index).fold(&self.subscription, |subscription, _| {
            subscription.next.get_or_init(Box::default)
        });
        if let Registration { registry, entry: Some(entry), .. } = &mut all[index]
            && let Some(registry) = registry.upgrade()
        {
            entry.arm(&registry)?;
        } else {
            // Again, since the child of a `fork` has forgotten.
            intercept::manage(fd);
            subscription.readiness.store(Some(self));
            let listener = std::ptr::from_ref(subscription).cast();
            // SAFETY: a `Subscription` starts with its listener, and is never freed.
            let (registry, entry) =
                unsafe { pollers.of_descriptor(fd).register(fd, listener, &shared.alarm) }?;
            all[index] =
                Registration { registry, entry: Some(entry), made_in: Some(Generation::current()) };
            subscription.runtime.store(shared.id, Relaxed);
        }
        Ok(subscription)
    }

    /// Has the waiters of a subscription try their calls again.
    fn wake(&self, subscription: &'static Subscription) {
        for direction in [Direction::Read, Direction::Write] {
            self.count_edge(direction);
            drop(WakeNext(subscription, direction));
        }
    }

    pub(super) fn rouse_all(&'static self) {
        self.subscriptions().for_each(|subscription| self.wake(subscription));
    }

    pub(super) fn add_descriptor(&self) {
        self.users().descriptors += 1;
    }

    /// Closing `fd` is not enough: a duplicate would keep its registrations alive.
    pub(super) fn remove_descriptor(&'static self, fd: RawDescriptor) {
        let mut users = self.users();
        users.descriptors -= 1;
        let is_last = users.descriptors == 0;
        for (registration, subscription) in users.registrations.iter_mut().zip(self.subscriptions())
        {
            let is_own = !registration.is_inherited();
            let Some(entry) = registration.entry.take_if(|entry| is_own && entry.fd() == fd) else {
                continue;
            };
            if let Some(registry) = registration.registry.upgrade() {
                entry.remove(&registry);
            }
            subscription.runtime.store(0, Relaxed);
            if !is_last {
                // Whoever this wakes registers its own descriptor before it waits again.
                self.wake(subscription);
            }
        }
        intercept::unmanage(fd);
        if is_last && !users.registrations.iter().any(Registration::is_inherited) {
            users.registrations.clear();
            drop(users);
            let mut first = UNUSED.get().0.lock();
            self.next_unused.store(first.replace(self));
        }
    }
}
