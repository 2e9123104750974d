//! A [`Tree`] for keys that mostly come in order, as those of waiters with one priority do.
//!
//! Such members form a ring, and come and go in constant time. Only the others are in a tree.

use std::iter::successors;
use std::ptr;

use super::{Branch, LEFT, Link, RIGHT, Tree, follow};

/// Branches with distinct keys.
pub(crate) struct Queue<K> {
    /// The first of the ring, which is empty only if the tree is. A member's children are its
    /// neighbours there, and it is its own parent.
    ring: Link<K>,
    tree: Tree<K>,
}

// SAFETY: the branches are reached only through the queue.
unsafe impl<K: Send> Send for Queue<K> {}

impl<K: Copy> Branch<K> {
    fn is_in_ring(&self) -> bool {
        self.parent.get() == Some(self.into())
    }

    fn neighbour<'a>(&self, side: usize) -> &'a Branch<K> {
        self.child(side).expect("a ring has no end")
    }

    fn precede(&self, next: &Branch<K>) {
        self.children[RIGHT].set(Some(next.into()));
        next.children[LEFT].set(Some(self.into()));
    }
}

impl<K: Copy + Ord> Queue<K> {
    pub(crate) const fn new() -> Queue<K> {
        Queue { ring: None, tree: Tree::new() }
    }

    /// Keeps a branch in an empty queue, with no key and no links. Until [`release`](Queue::release),
    /// the only other method that may be called is [`any`](Queue::any).
    ///
    /// # Safety
    /// The branch stays in place until then.
    #[inline]
    pub(crate) unsafe fn hold(&mut self, branch: &Branch<K>) {
        self.ring = Some(branch.into());
    }

    /// Undoes [`hold`](Queue::hold).
    #[inline]
    pub(crate) fn release(&mut self) {
        self.ring = None;
    }

    /// Some member.
    #[inline]
    pub(crate) fn any(&self) -> Option<&Branch<K>> {
        follow(self.ring)
    }

    /// The member with the smallest key.
    #[inline]
    pub(crate) fn first(&self) -> Option<&Branch<K>> {
        let in_ring = self.any()?;
        Some(self.tree.first().filter(|in_tree| in_tree.key() < in_ring.key()).unwrap_or(in_ring))
    }

    /// Every member, in no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Branch<K>> {
        let after = |branch: &&Branch<K>| {
            follow(branch.children[RIGHT].get().filter(|&next| Some(next) != self.ring))
        };
        successors(self.any(), after).chain(successors(self.tree.first(), |branch| branch.next()))
    }

    /// # Safety
    /// The branch is in no tree or queue, and stays in place until it has left this one.
    #[inline]
    pub(crate) unsafe fn insert(&mut self, branch: &Branch<K>, key: K) {
        let (last, first) = match follow(self.ring) {
            None => (branch, branch),
            Some(first) if first.neighbour(LEFT).key() < key => (first.neighbour(LEFT), first),
            // SAFETY: the caller's promise.
            Some(_) => return unsafe { self.tree.insert(branch, key) },
        };
        branch.key.set(key);
        branch.parent.set(Some(branch.into()));
        last.precede(branch);
        branch.precede(first);
        self.ring = Some(first.into());
    }

    /// # Safety
    /// The branch is in this queue.
    #[inline]
    pub(crate) unsafe fn remove(&mut self, branch: &Branch<K>) {
        if !branch.is_in_ring() {
            // SAFETY: the caller's promise.
            return unsafe { self.tree.remove(branch) };
        }
        let next = branch.neighbour(RIGHT);
        branch.neighbour(LEFT).precede(next);
        branch.children.iter().chain([&branch.parent]).for_each(|link| link.set(None));
        if ptr::eq(next, branch) {
            self.restart_ring();
        } else if self.ring == Some(branch.into()) {
            self.ring = Some(next.into());
        }
    }

    fn restart_ring(&mut self) {
        self.ring = None;
        if let Some(first) = follow(self.tree.first().map(Into::into)) {
            // SAFETY: it is in the tree, and so stays in place.
            unsafe {
                self.tree.remove(first);
                self.insert(first, first.key());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::tests::{branches, random};
    use super::*;

    #[test]
    fn the_first_member_has_the_smallest_key_however_keys_come_and_go() {
        for (count, ranks) in [(2, 2), (5, 3), (40, 1), (40, 4)] {
            let (all, mut random) = (branches::<(usize, usize)>(count), random());
            let (mut queue, mut model) = (Queue::new(), BTreeMap::new());
            for arrival in 0..5_000 {
                let branch = &all[random(count)];
                // SAFETY: the model says whether the branch is in the queue, and it lives for ever.
                unsafe {
                    if model.remove(&branch.key()).is_some() {
                        queue.remove(branch);
                    } else {
                        queue.insert(branch, (random(ranks), arrival + 1));
                        model.insert(branch.key(), ptr::from_ref(branch));
                    }
                }
                assert_eq!(queue.first().map(ptr::from_ref), model.values().next().copied());
                let mut keys: Vec<_> = queue.iter().map(Branch::key).collect();
                keys.sort_unstable();
                assert!(keys.iter().eq(model.keys()));
                assert!(ranks > 1 || queue.tree.first().is_none(), "keys in order need no tree");
            }
        }
    }
}
