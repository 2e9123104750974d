//! A queue of threads that never allocates.

use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, iter, mem};

use crate::entry::Entry;
use crate::holder::{Holder, held_elsewhere};
use crate::task::{Task, task_of};

type Node = &'static Entry;

/// A double-ended queue of threads. It links their records together, so it never allocates, and
/// every operation takes constant time, except [`iter`](Fifo::iter) and sometimes a
/// [`remove`](Fifo::remove) that follows an [`append`](Fifo::append).
///
/// A thread can be in one `Fifo` or [`Heap`](crate::Heap) at a time. For that reason **a clone is
/// empty**, which is what a policy that is cloned for each worker wants. A thread that exits stays
/// in the queue until it is taken out. Dropping a queue that holds threads leaks their records.
#[derive(Default)]
pub struct Fifo {
    head: Option<Node>,
    tail: Option<Node>,
    len: usize,
    holder: Holder,
}

impl Fifo {
    /// An empty queue.
    #[inline]
    pub const fn new() -> Fifo {
        Fifo { head: None, tail: None, len: 0, holder: Holder::new() }
    }

    /// How many threads it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds no thread.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head.is_none()
    }

    /// The first thread.
    #[inline]
    pub fn front(&self) -> Option<Task> {
        self.head.map(|head| self.holder.task(head))
    }

    /// The last thread.
    #[inline]
    pub fn back(&self) -> Option<Task> {
        self.tail.map(|tail| self.holder.task(tail))
    }

    /// Adds `task` at the back, unless its thread has exited.
    ///
    /// # Panics
    /// If `task` is already in a `Fifo` or a `Heap`.
    #[inline]
    #[track_caller]
    pub fn push_back(&mut self, task: Task) {
        if let Some(entry) = self.holder.link(task) {
            self.attach(entry);
        }
    }

    #[inline(always)]
    fn attach(&mut self, entry: Node) {
        entry.next.store(None);
        entry.prev.store(self.tail);
        match self.tail.replace(entry) {
            Some(tail) => tail.next.store(Some(entry)),
            None => self.head = Some(entry),
        }
        self.len += 1;
    }

    /// Adds `task` at the front, unless its thread has exited.
    ///
    /// # Panics
    /// If `task` is already in a `Fifo` or a `Heap`.
    #[inline]
    #[track_caller]
    pub fn push_front(&mut self, task: Task) {
        let Some(entry) = self.holder.link(task) else { return };
        entry.prev.store(None);
        entry.next.store(self.head);
        match self.head.replace(entry) {
            Some(head) => head.prev.store(Some(entry)),
            None => self.tail = Some(entry),
        }
        self.len += 1;
    }

    /// Takes the first thread.
    #[inline]
    pub fn pop_front(&mut self) -> Option<Task> {
        let head = self.head?;
        Some(self.cut(None, head, head.next.load()))
    }

    /// `push_back` for one of gt's own tasks that is in no container. Such a task is among its
    /// like, so the holder has nothing to note.
    #[inline(always)]
    pub(crate) fn push_own(&mut self, task: Task) {
        task.0.linked.store(true, Relaxed);
        self.attach(task.0.entry);
    }

    /// `front` of a queue of gt's own tasks.
    #[inline(always)]
    pub(crate) fn front_own(&self) -> Option<Task> {
        self.head.map(task_of)
    }

    /// `pop_front` from a queue of gt's own tasks. It calls `emptied` if that was the last.
    #[inline(always)]
    pub(crate) fn pop_own(&mut self, emptied: impl FnOnce()) -> Option<Task> {
        let head = self.head?;
        head.linked.store(false, Relaxed);
        self.head = head.next.load();
        self.len -= 1;
        match self.head {
            Some(next) => next.prev.store(None),
            None => {
                self.tail = None;
                emptied();
            }
        }
        Some(task_of(head))
    }

    /// `push_own` and then `pop_own`.
    #[inline(always)]
    pub(crate) fn rotate(&mut self, task: Task) -> Task {
        let (Some(first), Some(last)) = (self.head, self.tail) else { return task };
        let entry = task.0.entry;
        entry.linked.store(true, Relaxed);
        entry.next.store(None);
        entry.prev.store(Some(last));
        last.next.store(Some(entry));
        let second = first.next.load().unwrap_or(entry);
        second.prev.store(None);
        first.linked.store(false, Relaxed);
        (self.head, self.tail) = (Some(second), Some(entry));
        task_of(first)
    }

    /// Takes the last thread.
    #[inline]
    pub fn pop_back(&mut self) -> Option<Task> {
        let tail = self.tail?;
        Some(self.cut(tail.prev.load(), tail, None))
    }

    /// Takes `task` out. Returns `false` if it is in no `Fifo` or `Heap` at all.
    ///
    /// [`append`](Fifo::append) leaves it to this call to note which threads have changed queues,
    /// so it may visit those of the shorter queue, once.
    ///
    /// # Panics
    /// If `task` is in another one. Neither is changed.
    #[inline]
    #[track_caller]
    pub fn remove(&mut self, task: Task) -> bool {
        let entry = task.0.entry;
        if !task.0.is_held() {
            return false;
        }
        if task.0.serial.is_some() && !self.holds(entry) {
            held_elsewhere(entry);
        }
        self.cut(entry.prev.load(), entry, entry.next.load());
        true
    }

    /// Moves all of `other` to the back, in order.
    #[inline]
    pub fn append(&mut self, other: &mut Fifo) {
        let Some(first) = other.head else { return };
        first.prev.store(self.tail);
        match self.tail {
            Some(tail) => tail.next.store(Some(first)),
            None => self.head = Some(first),
        }
        self.tail = other.tail;
        self.len += other.len;
        // Keep the stamp that leaves fewer entries to be stamped again.
        let holder = mem::take(&mut other.holder);
        if holder > self.holder {
            self.holder = holder;
        }
        (other.head, other.tail, other.len) = (None, None, 0);
    }

    /// The threads, from front to back.
    pub fn iter(&self) -> impl Iterator<Item = Task> + '_ {
        iter::successors(self.head, |entry| entry.next.load()).map(|entry| self.holder.task(entry))
    }

    /// Whether a lent entry is in this queue. Those that lack its stamp were added at an end, so the
    /// search goes inwards from both.
    #[cold]
    fn holds(&mut self, entry: &Entry) -> bool {
        if !self.holder.has_stamped(entry) {
            let forwards = iter::successors(self.head, |entry| entry.next.load());
            let backwards = iter::successors(self.tail, |entry| entry.prev.load());
            for (early, late) in forwards.zip(backwards) {
                if self.holder.stamped() == self.len {
                    break;
                }
                self.holder.stamp(early);
                self.holder.stamp(late);
            }
        }
        self.holder.has_stamped(entry)
    }

    #[inline]
    fn cut(&mut self, prev: Option<Node>, entry: Node, next: Option<Node>) -> Task {
        self.bypass(prev, next);
        self.holder.unlink(entry)
    }

    /// Joins the neighbours of an entry that leaves.
    #[inline]
    fn bypass(&mut self, prev: Option<Node>, next: Option<Node>) {
        match prev {
            Some(prev) => prev.next.store(next),
            None => self.head = next,
        }
        match next {
            Some(next) => next.prev.store(prev),
            None => self.tail = prev,
        }
        self.len -= 1;
    }
}

impl Clone for Fifo {
    /// An empty queue, because a thread cannot be in two.
    fn clone(&self) -> Fifo {
        Fifo::new()
    }
}

impl fmt::Debug for Fifo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter().map(Task::id)).finish()
    }
}
