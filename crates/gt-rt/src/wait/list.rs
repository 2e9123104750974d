//! The line of waiters under every primitive but the mutex.
//!
//! Waiters' nodes are on their own stacks, in order of priority and then of arrival. A thread knows
//! its nodes, so a change of its priority moves just those. That takes locks, which a waiter that
//! is alone in its line is spared: it is given its key, and made known, by the next to come.

use std::cell::{Cell, UnsafeCell};
use std::mem::offset_of;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::base::spin::RawSpin;
use crate::base::sync::AtomicU8;
use crate::base::tree::{Branch, Queue};
use crate::sched::critical::Critical;
use crate::thread::record::Record;

/// A list, and the lock that protects it.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a>(pub(crate) &'a RawSpin, pub(crate) &'a UnsafeCell<WaitList>);

/// Orders by priority, the highest first, and then by arrival. One word has no padding, whose copy
/// would stall every wait.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Order(u64);

impl Order {
    /// The top byte of `arrival` is ignored.
    fn new(priority: u8, arrival: u64) -> Order {
        Order(u64::from(!priority) << 56 | arrival << 8 >> 8)
    }
}

pub(crate) struct Node {
    record: &'static Record,
    is_woken: AtomicU8,
    /// What the waiter shows to the thread that wakes it.
    pub(crate) parcel: Cell<*const ()>,
    /// Set for as long as the thread knows the node, which is until the thread itself has left.
    place: Cell<Option<Place<'static>>>,
    /// It is known and still in its list. This and `in_list` belong to the list's lock.
    is_sorted: Cell<bool>,
    in_list: Branch<Order>,
    in_thread: Branch,
}

impl Node {
    #[inline]
    pub(crate) fn new(record: &'static Record) -> Node {
        Node {
            record,
            is_woken: AtomicU8::new(0),
            parcel: Cell::new(ptr::null()),
            place: Cell::new(None),
            is_sorted: Cell::new(false),
            in_list: Branch::default(),
            in_thread: Branch::default(),
        }
    }

    #[inline]
    pub(crate) fn is_woken(&self) -> bool {
        self.is_woken.load(Acquire) != 0
    }

    /// Ends the stay of a node that has been woken. The caller is its thread, and holds no lock.
    #[inline]
    pub(crate) fn leave(&self) {
        #[inline(never)]
        fn forget(node: &Node) {
            let _critical = Critical::enter();
            let _followers = node.record.follower.lock();
            // SAFETY: a node that has a place is among its thread's.
            unsafe { node.record.ties.lock().nodes.remove(&node.in_thread) };
            node.place.set(None);
        }
        if self.place.get().is_some() {
            forget(self);
        }
    }

    /// [`leave`](Node::leave) for a node that may not have been woken. Returns whether it has.
    ///
    /// # Safety
    /// The node was pushed to `place`, and has not left since.
    #[cold]
    pub(crate) unsafe fn withdraw(&self, Place(lock, list): Place<'_>) -> bool {
        let _critical = Critical::enter();
        lock.lock();
        let was_woken = self.is_woken();
        // SAFETY: the lock is held, and a node that has not been woken is still in its list.
        unsafe {
            if !was_woken {
                (*list.get()).remove(self);
            }
            lock.unlock();
        }
        self.leave();
        was_woken
    }
}

/// A node that has been taken out of its list, and whose thread still waits.
#[must_use]
pub(crate) struct Chosen(NonNull<Node>);

impl Chosen {
    #[inline]
    pub(crate) fn node(&self) -> &Node {
        // SAFETY: its thread waits until it is woken, or until it gets the list's lock.
        unsafe { self.0.as_ref() }
    }

    /// Call it under the list's lock. The caller must unpark the thread that it returns.
    #[inline]
    pub(crate) fn wake(self) -> &'static Record {
        let record = self.node().record;
        // SAFETY: as in `node`. After the store the node may be gone.
        unsafe { (*self.0.as_ptr()).is_woken.store(1, Release) };
        record
    }
}

pub(crate) struct WaitList {
    nodes: Queue<Order>,
    arrivals: u64,
    /// A thread that has been found to own every sorted node. A `Select` asks once for each arm.
    sole_thread: Option<&'static Record>,
}

#[inline]
fn node_of<'a>(in_list: &Branch<Order>) -> &'a Node {
    // SAFETY: only nodes have such branches, and `push` exposed the address.
    unsafe { in_list.holder(offset_of!(Node, in_list)) }
}

impl WaitList {
    pub(crate) const fn new() -> WaitList {
        WaitList { nodes: Queue::new(), arrivals: 0, sole_thread: None }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.nodes.any().is_none()
    }

    /// Whether any thread but `me` waits.
    pub(crate) fn has_other_than(&mut self, me: &'static Record) -> bool {
        let Some(any) = self.nodes.any().map(node_of) else { return false };
        if !any.is_sorted.get() {
            return !any.record.is(me);
        }
        if self.sole_thread.is_some_and(|sole| sole.is(me)) {
            return false;
        }
        let has_other = self.nodes.iter().any(|branch| !node_of(branch).record.is(me));
        self.sole_thread = (!has_other).then_some(me);
        has_other
    }

    /// # Safety
    /// This is the list of `place`. The node is in no list. It and the list stay where they are
    /// until its `leave` or `withdraw`.
    #[inline]
    pub(crate) unsafe fn push(&mut self, node: &Node, place: Place<'_>) {
        ptr::from_ref(node).expose_provenance();
        node.is_woken.store(0, Relaxed);
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_empty() {
                self.nodes.hold(&node.in_list);
            } else {
                self.push_behind_others(node, place);
            }
        }
    }

    /// # Safety
    /// As for `push`.
    #[inline(never)]
    unsafe fn push_behind_others(&mut self, node: &Node, place: Place<'_>) {
        let alone = self.nodes.any().map(node_of).filter(|other| !other.is_sorted.get());
        alone.inspect(|_| self.nodes.release());
        for node in alone.into_iter().chain([node]) {
            self.arrivals += 1;
            self.sole_thread = self.sole_thread.filter(|sole| sole.is(node.record));
            node.is_sorted.set(true);
            // A donor either finds the node, or has set the priority that is read under this lock.
            let mut ties = node.record.ties.lock();
            let priority = node.record.urgency.get().priority();
            // SAFETY: whoever pushed the node has promised that it and the list stay.
            unsafe {
                node.place.set(Some(std::mem::transmute::<Place<'_>, Place<'static>>(place)));
                ties.nodes.insert(&node.in_thread, ());
                self.nodes.insert(&node.in_list, Order::new(priority, self.arrivals));
            }
        }
    }

    /// # Safety
    /// The node is in this list.
    #[inline]
    unsafe fn remove(&mut self, node: &Node) {
        if node.is_sorted.get() {
            node.is_sorted.set(false);
            // SAFETY: the caller's promise.
            unsafe { self.nodes.remove(&node.in_list) };
        } else {
            self.nodes.release();
        }
    }

    /// Takes the waiter with the highest priority, and the earliest among equals.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Chosen> {
        let any = node_of(self.nodes.any()?);
        if any.is_sorted.get() {
            return self.pop_sorted();
        }
        self.nodes.release();
        Some(Chosen(any.into()))
    }

    #[inline(never)]
    fn pop_sorted(&mut self) -> Option<Chosen> {
        let first = node_of(self.nodes.first()?);
        // SAFETY: the node is in this list.
        unsafe { self.remove(first) };
        Some(Chosen(first.into()))
    }
}

/// Moves the thread's nodes to where its priority now puts them.
///
/// # Safety
/// The caller holds the thread's `follower` lock, so that none of them can leave.
pub(crate) unsafe fn reorder(thread: &Record) {
    let mut last: Option<&Node> = None;
    loop {
        let ties = thread.ties.lock();
        let next = last.map_or_else(|| ties.nodes.first(), |last| last.in_thread.next());
        let Some(next) = next else { return };
        // SAFETY: the branch is a node's, and `push` exposed the address.
        let node = *last.insert(unsafe { next.holder(offset_of!(Node, in_thread)) });
        drop(ties);
        let Place(lock, list) = node.place.get().expect("a node that is known has a place");
        lock.lock();
        let was = node.in_list.key();
        let order = Order::new(thread.urgency.get().priority(), was.0);
        // SAFETY: the lock is held, and a sorted node is in its list.
        unsafe {
            if node.is_sorted.get() && was != order {
                let nodes = &mut (*list.get()).nodes;
                nodes.remove(&node.in_list);
                nodes.insert(&node.in_list, order);
            }
            lock.unlock();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::thread::urgency::Urgency;

    #[test]
    fn waiters_leave_by_priority_and_arrival_whatever_happens_meanwhile() {
        let mut seed = 7u64;
        let mut random = |below: usize| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (seed >> 33) as usize % below
        };
        for count in [2, 4, 24] {
            // Each thread has two nodes.
            let threads: Vec<&Record> =
                (0..count / 2).map(|_| &*Box::leak(Box::default())).collect();
            let nodes: Vec<_> = (0..count).map(|index| Node::new(threads[index / 2])).collect();
            let priority = |index: usize| nodes[index].record.urgency.get().priority();
            let (lock, list) = (RawSpin::new(), UnsafeCell::new(WaitList::new()));
            let (place, mut model) = (Place(&lock, &list), Vec::new());
            for _ in 0..20_000 {
                let index = random(count);
                let (node, thread) = (&nodes[index], nodes[index].record);
                // SAFETY: there is one thread, and the model says which nodes are in the list.
                unsafe {
                    match (model.iter().position(|&waiter| waiter == index), random(4)) {
                        (None, 0 | 1) => {
                            (*list.get()).push(node, place);
                            model.push(index);
                        }
                        (Some(at), 0) => assert!(!nodes[model.remove(at)].withdraw(place)),
                        (Some(_), 1) => {
                            let best = (0..model.len()).min_by_key(|&at| !priority(model[at]));
                            (*list.get()).pop().unwrap().wake();
                            assert!(nodes[model.remove(best.unwrap())].withdraw(place));
                        }
                        (_, 2) => {
                            let has_other = model.iter().any(|waiter| waiter / 2 != index / 2);
                            assert_eq!((*list.get()).has_other_than(thread), has_other);
                        }
                        _ => {
                            thread.urgency.set(Urgency::of_priority(random(4) as u8));
                            reorder(thread);
                        }
                    }
                }
            }
        }
    }
}
