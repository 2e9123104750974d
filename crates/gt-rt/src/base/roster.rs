//! A list that only grows. It has no lock, so a thread may be preempted anywhere in it (rule 2).

use std::mem::offset_of;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

pub(crate) struct Roster<T: Sync + 'static>(AtomicPtr<Node<T>>);

struct Node<T: 'static> {
    value: T,
    next: Option<&'static Node<T>>,
}

impl<T: Sync> Roster<T> {
    pub(crate) const fn new() -> Roster<T> {
        Roster(AtomicPtr::new(ptr::null_mut()))
    }

    /// Keeps `value` for good.
    pub(crate) fn add(&self, value: T) -> &'static T {
        let node = Box::into_raw(Box::new(Node { value, next: None }));
        // SAFETY: the node is the caller's until it is published. After that no node is changed
        // or freed.
        unsafe {
            self.0.update(AcqRel, Acquire, |first| {
                (*node).next = first.as_ref();
                node
            });
            &(*node).value
        }
    }

    /// Forgets the values, which stay where they are.
    pub(crate) fn clear(&self) {
        self.0.store(ptr::null_mut(), Release);
    }

    /// For a debugger: the address of the link to the first node, and where a node has the next
    /// link and its value.
    pub(crate) fn layout(&self) -> [usize; 3] {
        [self.0.as_ptr().expose_provenance(), offset_of!(Node<T>, next), offset_of!(Node<T>, value)]
    }

    /// The latest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &'static T> + use<T> {
        // SAFETY: as in `add`.
        let first: Option<&'static Node<T>> = unsafe { self.0.load(Acquire).as_ref() };
        std::iter::successors(first, |node| node.next).map(|node| &node.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_value_is_lost_when_threads_add_at_once() {
        static ROSTER: Roster<usize> = Roster::new();
        let add = |first| (first..40_000).step_by(4).for_each(|value| _ = ROSTER.add(value));
        std::thread::scope(|scope| (0..4).for_each(|first| _ = scope.spawn(move || add(first))));
        let mut values: Vec<_> = ROSTER.iter().copied().collect();
        values.sort_unstable();
        assert!(values.into_iter().eq(0..40_000));
    }
}
