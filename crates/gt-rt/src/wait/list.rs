//! The list of waiters under every primitive.
//!
//! Waiters are kept in order of arrival, in nodes on their own stacks. The most urgent is found by
//! a walk that stops at the first waiter as urgent as any can be, which with equal waiters is the
//! first. So a donation to a waiting thread needs no access to the list that it waits in.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::base::sync::AtomicU8;
use crate::thread::record::Record;
use crate::thread::urgency::Urgency;

/// Counts donations, each of which may have changed any waiter's urgency. A mutex's list has no
/// need of it: the wait graph leads a donation to that very list.
static DONATIONS: AtomicU32 = AtomicU32::new(0);

pub(crate) fn note_donation() {
    DONATIONS.fetch_add(1, Release);
}

/// How often a mutex's first waiter lets threads that have been served come back and go first.
const MOST_BYPASSES: u8 = 16;

/// What a waiter was told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Waiting,
    Woken,
    /// It has been made the mutex's owner.
    Granted,
}

/// The cells belong to the list's lock.
pub(crate) struct Node {
    pub(crate) record: &'static Record,
    signal: AtomicU8,
    previous: Cell<Option<NonNull<Node>>>,
    next: Cell<Option<NonNull<Node>>>,
    /// How many waiters the list had served when this one came.
    came_after: Cell<u32>,
    bypasses: Cell<u8>,
    /// How often it was woken and found the mutex taken again.
    pub(crate) losses: Cell<u8>,
    /// What the waiter shows to the thread that wakes it.
    pub(crate) parcel: Cell<*const ()>,
}

impl Node {
    #[inline]
    pub(crate) fn new(record: &'static Record) -> Node {
        let (previous, next, came_after, bypasses, losses, parcel) = Default::default();
        let signal = AtomicU8::new(0);
        Node { record, signal, previous, next, came_after, bypasses, losses, parcel }
    }

    #[inline]
    pub(crate) fn signal(&self) -> Signal {
        match self.signal.load(Acquire) {
            0 => Signal::Waiting,
            1 => Signal::Woken,
            _ => Signal::Granted,
        }
    }
}

/// A node that has left its list, and whose thread still waits.
#[must_use]
pub(crate) struct Chosen(NonNull<Node>);

impl Chosen {
    #[inline]
    pub(crate) fn node(&self) -> &Node {
        // SAFETY: its thread waits until it is told, or until it gets the list's lock.
        unsafe { self.0.as_ref() }
    }

    /// Call it under the list's lock. The caller must unpark the thread that it returns.
    #[inline]
    pub(crate) fn tell(self, signal: Signal) -> &'static Record {
        let record = self.node().record;
        // SAFETY: as in `node`. After the store the node may be gone.
        unsafe { (*self.0.as_ptr()).signal.store(signal as u8, Release) };
        record
    }
}

/// What makes one waiter more urgent than another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Priority,
    /// For mutexes: then the policy's level, and nobody is passed over for ever unless its policy
    /// is strict.
    Rank,
}

impl Order {
    #[inline]
    fn of(self, node: &Node) -> Urgency {
        match self {
            Order::Priority => Urgency::of_priority(node.record.urgency.get().priority()),
            Order::Rank => node.record.rank(),
        }
    }

    #[inline]
    fn donations(self) -> u32 {
        match self {
            Order::Priority => DONATIONS.load(Acquire),
            Order::Rank => 0,
        }
    }
}

pub(crate) struct WaitList {
    first: Option<NonNull<Node>>,
    last: Option<NonNull<Node>>,
    served: u32,
    /// No waiter was more urgent than this when `DONATIONS` had this value.
    donations: u32,
    ceiling: Urgency,
    /// Whether some waiter was just as urgent.
    is_reached: bool,
    order: Order,
}

// SAFETY: nodes are reached only under the list's lock.
unsafe impl Send for WaitList {}

/// # Safety
/// The node is in a list whose lock the caller holds during `'a`.
#[inline]
unsafe fn follow<'a>(link: Option<NonNull<Node>>) -> Option<&'a Node> {
    // SAFETY: a node stays in place until it has left its list.
    link.map(|node| unsafe { node.as_ref() })
}

impl WaitList {
    pub(crate) const fn new(order: Order) -> WaitList {
        let ceiling = Urgency::NONE;
        WaitList {
            first: None,
            last: None,
            served: 0,
            donations: 0,
            ceiling,
            is_reached: false,
            order,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Whether any thread but `me` waits.
    pub(crate) fn has_other_than(&self, me: &Record) -> bool {
        // SAFETY: the nodes are in this list.
        let mut nodes =
            unsafe { std::iter::successors(follow(self.first), |node| follow(node.next.get())) };
        nodes.any(|node| !std::ptr::eq(node.record, me))
    }

    /// Adds a waiter at the back, or at the front if it has been woken in vain.
    ///
    /// # Safety
    /// The node is in no list, and stays in place until it has been told or removed.
    #[inline]
    pub(crate) unsafe fn push(&mut self, node: &Node) {
        let urgency = self.order.of(node);
        if self.is_empty() || urgency >= self.ceiling {
            (self.ceiling, self.is_reached) = (urgency, true);
        }
        node.signal.store(Signal::Waiting as u8, Relaxed);
        node.came_after.set(self.served);
        let (previous, next) =
            if node.losses.get() > 0 { (None, self.first) } else { (self.last, None) };
        let link = Some(NonNull::from(node));
        self.connect(previous, link);
        self.connect(link, next);
    }

    #[inline]
    fn connect(&mut self, left: Option<NonNull<Node>>, right: Option<NonNull<Node>>) {
        // SAFETY: both are in this list, or are joining it.
        unsafe {
            match follow(left) {
                Some(left) => left.next.set(right),
                None => self.first = right,
            }
            match follow(right) {
                Some(right) => right.previous.set(left),
                None => self.last = left,
            }
        }
    }

    /// # Safety
    /// The node is in this list.
    #[inline]
    pub(crate) unsafe fn remove(&mut self, node: &Node) {
        self.connect(node.previous.get(), node.next.get());
        self.is_reached = false;
    }

    /// Takes the most urgent waiter, and the earliest among equals.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Chosen> {
        // SAFETY: the node is in this list.
        let first = unsafe { follow(self.first) }?;
        let mut chosen = if self.first == self.last { first } else { self.best(first) };
        if self.order == Order::Rank
            && chosen.came_after.get() != first.came_after.get()
            && !first.record.is_strict.load(Relaxed)
        {
            first.bypasses.set(first.bypasses.get().saturating_add(1));
            if first.bypasses.get() > MOST_BYPASSES {
                chosen = first;
            }
        }
        self.served = self.served.wrapping_add(1);
        // SAFETY: the node is in this list.
        unsafe { self.remove(chosen) };
        Some(Chosen(NonNull::from(chosen)))
    }

    /// Notice that a waiter's urgency has changed.
    pub(crate) fn forget_ceiling(&mut self) {
        (self.ceiling, self.is_reached) = (Urgency::MAX, false);
    }

    /// The urgency of the most urgent waiter.
    pub(crate) fn urgency(&mut self) -> Option<Urgency> {
        // SAFETY: the node is in this list.
        let first = unsafe { follow(self.first) }?;
        if !self.is_reached || self.donations != self.order.donations() {
            self.best(first);
        }
        Some(self.ceiling)
    }

    fn best<'a>(&mut self, first: &'a Node) -> &'a Node {
        let donations = self.order.donations();
        let ceiling = if donations == self.donations { self.ceiling } else { Urgency::MAX };
        let (mut best, mut urgency) = (first, self.order.of(first));
        let mut node = first;
        while urgency < ceiling
            // SAFETY: the node is in this list.
            && let Some(next) = unsafe { follow(node.next.get()) }
        {
            node = next;
            if self.order.of(node) > urgency {
                (best, urgency) = (node, self.order.of(node));
            }
        }
        (self.ceiling, self.is_reached, self.donations) = (urgency, true, donations);
        best
    }
}
