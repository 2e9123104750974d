//! The list of waiters under every primitive.
//!
//! Waiters' nodes are on their own stacks, linked from the most urgent to the least, and by arrival
//! among equals. The two ends of each group of equals point to each other, so a newcomer finds its
//! place in one step a group, however many wait.

use std::cell::Cell;
use std::iter::successors;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::base::sync::AtomicU8;
use crate::thread::record::Record;
use crate::thread::urgency::Urgency;

/// Counts changes to the priority of a thread that may be waiting in some list. A mutex's list has
/// no need of it: the wait graph leads a donation to that very list.
static DONATIONS: AtomicU32 = AtomicU32::new(0);

pub(crate) fn note_donation() {
    DONATIONS.fetch_add(1, Release);
}

/// How often a mutex's oldest waiter lets threads that have been served come back and go first.
const MOST_BYPASSES: u8 = 16;

/// What a waiter was told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Waiting,
    Woken,
    /// It has been made the mutex's owner.
    Granted,
}

type Link = Option<NonNull<Node>>;

/// The cells belong to the list's lock.
pub(crate) struct Node {
    pub(crate) record: &'static Record,
    signal: AtomicU8,
    previous: Cell<Link>,
    next: Cell<Link>,
    /// Only in the first and the last of a group.
    other_end: Cell<Link>,
    /// What its urgency was when it was put in its place.
    urgency: Cell<Urgency>,
    arrival: Cell<u32>,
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
        let (signal, previous, next, other_end, urgency, arrival) = Default::default();
        let (came_after, bypasses, losses, parcel) = Default::default();
        Node {
            record,
            signal,
            previous,
            next,
            other_end,
            urgency,
            arrival,
            came_after,
            bypasses,
            losses,
            parcel,
        }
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
}

pub(crate) struct WaitList {
    first: Link,
    last: Link,
    /// Counts the waiters that have come. It and `served` may wrap.
    arrivals: u32,
    served: u32,
    /// The value of `DONATIONS` when the list was last known to be in order.
    donations: u32,
    order: Order,
}

// SAFETY: nodes are reached only under the list's lock.
unsafe impl Send for WaitList {}

/// Only `WaitList`'s methods call this, on links that they find in the list.
#[inline]
fn follow<'a>(link: Link) -> Option<&'a Node> {
    // SAFETY: a node stays in place until it has left its list, whose lock the caller holds.
    link.map(|node| unsafe { node.as_ref() })
}

#[inline]
fn link(node: &Node) -> Link {
    Some(NonNull::from(node))
}

/// The neighbour, if it is in the same group as `node`.
#[inline]
fn equal<'a>(node: &Node, neighbour: &Cell<Link>) -> Option<&'a Node> {
    follow(neighbour.get()).filter(|other| other.urgency.get() == node.urgency.get())
}

#[inline]
fn pair(first: &Node, last: &Node) {
    first.other_end.set(link(last));
    last.other_end.set(link(first));
}

#[inline]
fn other_end<'a>(end: &Node) -> &'a Node {
    follow(end.other_end.get()).expect("both ends of a group are paired")
}

fn came_before(node: &Node, other: &Node) -> bool {
    node.arrival.get().wrapping_sub(other.arrival.get()).cast_signed() < 0
}

impl WaitList {
    pub(crate) const fn new(order: Order) -> WaitList {
        WaitList { first: None, last: None, arrivals: 0, served: 0, donations: 0, order }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Whether any thread but `me` waits.
    pub(crate) fn has_other_than(&self, me: &Record) -> bool {
        successors(follow(self.first), |node| follow(node.next.get())).any(|n| !n.record.is(me))
    }

    /// The urgency of the most urgent waiter.
    pub(crate) fn urgency(&self) -> Option<Urgency> {
        follow(self.first).map(|first| first.urgency.get())
    }

    /// Adds a waiter. One that has been woken in vain gets its old place back.
    ///
    /// # Safety
    /// The node is in no list, and stays in place until it has been told or removed.
    #[inline]
    pub(crate) unsafe fn push(&mut self, node: &Node) {
        node.signal.store(Signal::Waiting as u8, Relaxed);
        if node.losses.get() == 0 {
            self.arrivals = self.arrivals.wrapping_add(1);
            node.arrival.set(self.arrivals);
        }
        node.came_after.set(self.served);
        node.urgency.set(self.order.of(node));
        if self.is_empty() {
            self.link_between(None, node, None);
            pair(node, node);
        } else {
            self.insert(node);
        }
    }

    fn insert(&mut self, node: &Node) {
        let urgency = node.urgency.get();
        let mut ends = successors(follow(self.last), |end| follow(other_end(end).previous.get()));
        let above = ends.find(|end| end.urgency.get() >= urgency);
        let Some(last) = above.filter(|last| last.urgency.get() == urgency) else {
            let next = above.map_or(self.first, |above| above.next.get());
            self.link_between(above.and_then(link), node, next);
            return pair(node, node);
        };
        let first = other_end(last);
        if came_before(last, node) {
            self.link_between(link(last), node, last.next.get());
            return pair(first, node);
        }
        let mut group = successors(Some(first), |member| follow(member.next.get()));
        let next = group.find(|member| !came_before(member, node)).unwrap_or(last);
        self.link_between(next.previous.get(), node, link(next));
        if std::ptr::eq(next, first) {
            pair(node, last);
        }
    }

    #[inline]
    fn link_between(&mut self, previous: Link, node: &Node, next: Link) {
        self.connect(previous, link(node));
        self.connect(link(node), next);
    }

    #[inline]
    fn connect(&mut self, left: Link, right: Link) {
        match follow(left) {
            Some(left) => left.next.set(right),
            None => self.first = right,
        }
        match follow(right) {
            Some(right) => right.previous.set(left),
            None => self.last = left,
        }
    }

    /// # Safety
    /// The node is in this list.
    #[inline]
    pub(crate) unsafe fn remove(&mut self, node: &Node) {
        if let (Some(neighbour), None) | (None, Some(neighbour)) =
            (equal(node, &node.previous), equal(node, &node.next))
        {
            pair(neighbour, other_end(node));
        }
        self.connect(node.previous.get(), node.next.get());
    }

    /// Takes the most urgent waiter, and the earliest among equals.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Chosen> {
        let only = follow(self.first)?;
        let chosen = if self.first == self.last { only } else { self.choose() };
        self.served = self.served.wrapping_add(1);
        // SAFETY: the node is in this list.
        unsafe { self.remove(chosen) };
        Some(Chosen(NonNull::from(chosen)))
    }

    fn choose<'a>(&mut self) -> &'a Node {
        if self.order == Order::Priority {
            let donations = DONATIONS.load(Acquire);
            if std::mem::replace(&mut self.donations, donations) != donations {
                self.sort();
            }
        }
        let best = follow(self.first).expect("there are several waiters");
        if self.order == Order::Priority {
            return best;
        }
        let firsts = successors(Some(best), |first| follow(other_end(first).next.get()));
        let oldest = firsts.fold(best, |a, b| if came_before(b, a) { b } else { a });
        if best.came_after.get() != oldest.came_after.get()
            && !oldest.record.is_strict.load(Relaxed)
        {
            oldest.bypasses.set(oldest.bypasses.get().saturating_add(1));
        }
        if oldest.bypasses.get() > MOST_BYPASSES { oldest } else { best }
    }

    /// Moves each waiter whose urgency has changed to its new place.
    pub(crate) fn sort(&mut self) {
        let mut next = self.first;
        while let Some(node) = follow(next) {
            next = node.next.get();
            let urgency = self.order.of(node);
            if urgency != node.urgency.get() {
                // SAFETY: the node is in this list.
                unsafe { self.remove(node) };
                node.urgency.set(urgency);
                self.insert(node);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiters_leave_by_urgency_and_arrival_whatever_happens_meanwhile() {
        let mut seed = 7u64;
        let mut random = |below: usize| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (seed >> 33) as usize % below
        };
        let nodes: Vec<_> = (0..24).map(|_| Node::new(Box::leak(Box::default()))).collect();
        let priority = |index: usize| nodes[index].record.urgency.get().priority();
        let (mut list, mut model) = (WaitList::new(Order::Priority), Vec::new());
        for _ in 0..20_000 {
            let index = random(nodes.len());
            match (model.iter().position(|&waiter| waiter == index), random(4)) {
                (None, _) => {
                    // SAFETY: the node is in no list, and outlives this one.
                    unsafe { list.push(&nodes[index]) };
                    model.push(index);
                }
                // SAFETY: the node is in the list.
                (Some(at), 0) => unsafe { list.remove(&nodes[model.remove(at)]) },
                (Some(_), 1) => {
                    let best = (0..model.len()).min_by_key(|&at| !priority(model[at])).unwrap();
                    let popped = list.pop().unwrap().tell(Signal::Woken);
                    assert!(popped.is(nodes[model.remove(best)].record));
                }
                _ => {
                    nodes[index].record.urgency.set(Urgency::of_priority(random(4) as u8));
                    note_donation();
                }
            }
        }
    }
}
