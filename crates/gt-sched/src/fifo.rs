//! A queue of threads that never allocates.

use std::{fmt, iter};

use crate::entry::Entry;
use crate::task::Task;

/// A double-ended queue of threads. It links their records together, so it never allocates, and
/// every operation but [`iter`](Fifo::iter) takes constant time.
///
/// A thread can be in one `Fifo` or [`Heap`](crate::Heap) at a time. For that reason **a clone is
/// empty**, which is what a policy that is cloned for each worker wants.
#[derive(Default)]
pub struct Fifo {
    head: Option<&'static Entry>,
    tail: Option<&'static Entry>,
    len: usize,
}

impl Fifo {
    /// An empty queue.
    #[inline]
    pub const fn new() -> Fifo {
        Fifo { head: None, tail: None, len: 0 }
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
        self.head.map(Task)
    }

    /// The last thread.
    #[inline]
    pub fn back(&self) -> Option<Task> {
        self.tail.map(Task)
    }

    /// Adds `task` at the back.
    ///
    /// # Panics
    /// If `task` is already in a `Fifo` or a `Heap`.
    #[inline]
    #[track_caller]
    pub fn push_back(&mut self, task: Task) {
        let entry = task.0;
        entry.link();
        entry.next.store(None);
        entry.prev.store(self.tail);
        match self.tail.replace(entry) {
            Some(tail) => tail.next.store(Some(entry)),
            None => self.head = Some(entry),
        }
        self.len += 1;
    }

    /// Adds `task` at the front.
    ///
    /// # Panics
    /// If `task` is already in a `Fifo` or a `Heap`.
    #[inline]
    #[track_caller]
    pub fn push_front(&mut self, task: Task) {
        let entry = task.0;
        entry.link();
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
        self.cut(None, head, head.next.load());
        Some(Task(head))
    }

    /// `push_back` and then `pop_front`, for a thread that is in no container.
    #[inline(always)]
    pub(crate) fn rotate(&mut self, task: Task) -> Task {
        let Some(head) = self.head else { return task };
        self.push_back(task);
        self.cut(None, head, head.next.load());
        Task(head)
    }

    /// Takes the last thread.
    #[inline]
    pub fn pop_back(&mut self) -> Option<Task> {
        let tail = self.tail?;
        self.cut(tail.prev.load(), tail, None);
        Some(Task(tail))
    }

    /// Takes `task` out. Returns `false` if it is in no `Fifo` or `Heap` at all.
    ///
    /// # Panics
    /// `task` must not be in another one. That mistake panics where it shows in constant time, and
    /// otherwise leaves both with the wrong length.
    #[inline]
    #[track_caller]
    pub fn remove(&mut self, task: Task) -> bool {
        let entry = task.0;
        if !entry.is_linked() {
            return false;
        }
        let (prev, next) = (entry.prev.load(), entry.next.load());
        if self.is_empty()
            || (prev.is_none() && self.front() != Some(task))
            || (next.is_none() && self.back() != Some(task))
        {
            entry.held_elsewhere();
        }
        self.cut(prev, entry, next);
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
        *other = Fifo::new();
    }

    /// The threads, from front to back.
    pub fn iter(&self) -> impl Iterator<Item = Task> + '_ {
        iter::successors(self.head, |entry| entry.next.load()).map(Task)
    }

    #[inline]
    fn cut(&mut self, prev: Option<&'static Entry>, entry: &Entry, next: Option<&'static Entry>) {
        match prev {
            Some(prev) => prev.next.store(next),
            None => self.head = next,
        }
        match next {
            Some(next) => next.prev.store(prev),
            None => self.tail = prev,
        }
        entry.unlink();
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
