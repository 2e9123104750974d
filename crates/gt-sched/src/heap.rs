//! A priority queue of threads that never allocates: a pairing heap.
//!
//! An entry's `child` is its first child and `next` its next sibling. `prev` is the previous
//! sibling or, for a first child, the parent; only the root has none.
//!
//! An entry whose key is no smaller than that of the one pushed before becomes its child. So keys
//! that come in order, as the deadlines of equal sleeps do, form a list, and a pop visits one entry.

use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, ptr};

use crate::entry::Entry;
use crate::holder::{Holder, held_elsewhere};
use crate::task::Task;

type Node = &'static Entry;

/// Threads ordered by a key: the smallest first, and among equals the one pushed first.
///
/// It links their records together, so it never allocates. `push` and `peek` take constant time,
/// `pop` and `remove` amortised logarithmic time.
///
/// A thread can be in one `Heap` or [`Fifo`](crate::Fifo) at a time. For that reason **a clone is
/// empty**, which is what a policy that is cloned for each worker wants. A thread that exits stays
/// in the heap until it is taken out. Dropping a heap that holds threads leaks their records.
#[derive(Default)]
pub struct Heap {
    root: Option<Node>,
    /// The entry that was pushed last, unless it has left.
    latest: Option<Node>,
    len: usize,
    pushes: u64,
    holder: Holder,
}

impl Heap {
    /// An empty heap.
    #[inline]
    pub const fn new() -> Heap {
        Heap { root: None, latest: None, len: 0, pushes: 0, holder: Holder::new() }
    }

    /// How many threads it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds no thread.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// The thread that [`pop`](Heap::pop) would return, and its key.
    #[inline]
    pub fn peek(&self) -> Option<(Task, u64)> {
        self.root.map(|root| (self.holder.task(root), root.key.load(Relaxed)))
    }

    /// Adds `task`, unless its thread has exited.
    ///
    /// # Panics
    /// If `task` is already in a `Fifo` or a `Heap`.
    #[inline]
    #[track_caller]
    pub fn push(&mut self, task: Task, key: u64) {
        let Some(node) = self.holder.link(task) else { return };
        node.key.store(key, Relaxed);
        node.tie.store(self.pushes, Relaxed);
        node.child.store(None);
        self.pushes += 1;
        self.len += 1;
        match self.latest.replace(node).filter(|before| before.key.load(Relaxed) <= key) {
            Some(before) => _ = meld(before, node),
            None => self.plant(node),
        }
    }

    /// Takes the thread with the smallest key.
    #[inline]
    pub fn pop(&mut self) -> Option<Task> {
        let root = self.root.take()?;
        Some(self.release(root))
    }

    /// Takes `task` out. Returns `false` if it is in no `Fifo` or `Heap` at all.
    ///
    /// # Panics
    /// If `task` is in another one. Neither is changed.
    #[inline]
    #[track_caller]
    pub fn remove(&mut self, task: Task) -> bool {
        let node = task.0.entry;
        if !task.0.is_held() {
            return false;
        }
        if task.0.serial.is_some() && !self.holder.has_stamped(node) {
            held_elsewhere(node);
        }
        match node.prev.load() {
            None => self.root = None,
            Some(prev) => {
                let next = node.next.load();
                let is_first_child = prev.child.load().is_some_and(|child| ptr::eq(child, node));
                if is_first_child { &prev.child } else { &prev.next }.store(next);
                if let Some(next) = next {
                    next.prev.store(Some(prev));
                }
            }
        }
        self.release(node);
        true
    }

    /// Lets go of a node that is cut out of the tree, and keeps its children.
    #[inline]
    fn release(&mut self, node: Node) -> Task {
        if let Some(first) = node.child.load() {
            self.plant(meld_siblings(first));
        }
        self.latest.take_if(|latest| ptr::eq(*latest, node));
        self.len -= 1;
        self.holder.unlink(node)
    }

    #[inline]
    fn plant(&mut self, tree: Node) {
        let root = self.root.map_or(tree, |root| meld(root, tree));
        root.prev.store(None);
        root.next.store(None);
        self.root = Some(root);
    }
}

/// Joins two trees. The sibling links of the resulting root are left for the caller to set.
#[inline]
fn meld(a: Node, b: Node) -> Node {
    let order = |node: Node| (node.key.load(Relaxed), node.tie.load(Relaxed));
    let (parent, child) = if order(a) < order(b) { (a, b) } else { (b, a) };
    let sibling = parent.child.load();
    if let Some(sibling) = sibling {
        sibling.prev.store(Some(child));
    }
    child.next.store(sibling);
    child.prev.store(Some(parent));
    parent.child.store(Some(child));
    parent
}

/// Joins siblings in pairs from the left, then the pairs from the right. The pairs wait in a stack
/// linked through `next`, since recursion could overflow a green thread's stack.
#[inline]
fn meld_siblings(first: Node) -> Node {
    let mut pairs = None;
    let mut left = first;
    let mut tree = loop {
        let Some(right) = left.next.load() else { break left };
        let rest = right.next.load();
        let pair = meld(left, right);
        let Some(rest) = rest else { break pair };
        pair.next.store(pairs);
        pairs = Some(pair);
        left = rest;
    };
    while let Some(pair) = pairs {
        pairs = pair.next.load();
        tree = meld(pair, tree);
    }
    tree
}

impl Clone for Heap {
    /// An empty heap, because a thread cannot be in two.
    fn clone(&self) -> Heap {
        Heap::new()
    }
}

impl fmt::Debug for Heap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Heap").field("len", &self.len).field("first", &self.peek()).finish()
    }
}
