//! Ordered sets whose members carry their own links, so that nothing allocates (rule 9).
//!
//! Each is a treap: in order from left to right, and a heap by a hash of the members' addresses.
//! That keeps the expected depth logarithmic whatever the keys are. Every operation is short, not
//! just the average one as in a splay tree or a pairing heap, which matters under a spin lock.

mod queue;

use std::cell::Cell;
use std::iter::successors;
use std::ptr::{self, NonNull};

pub(crate) use self::queue::Queue;

const LEFT: usize = 0;
const RIGHT: usize = 1;

type Link<K> = Option<NonNull<Branch<K>>>;

/// A member's links. They belong to whichever lock protects its tree.
#[derive(Default)]
pub(crate) struct Branch<K = ()> {
    parent: Cell<Link<K>>,
    children: [Cell<Link<K>>; 2],
    key: Cell<K>,
}

#[inline]
fn follow<'a, K>(link: Link<K>) -> Option<&'a Branch<K>> {
    // SAFETY: a branch stays in place while it is linked, and the caller holds its tree's lock.
    link.map(|branch| unsafe { branch.as_ref() })
}

impl<K: Copy> Branch<K> {
    /// The key with which it was last inserted.
    #[inline]
    pub(crate) fn key(&self) -> K {
        self.key.get()
    }

    /// The structure that it is a field of.
    ///
    /// # Safety
    /// It is at `offset` in a `T`, whose address has been exposed.
    #[inline]
    pub(crate) unsafe fn holder<'a, T>(&self, offset: usize) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(self).addr() - offset) }
    }

    /// The member to its right.
    pub(crate) fn next(&self) -> Option<&Branch<K>> {
        if let Some(right) = self.child(RIGHT) {
            return Some(right.end(LEFT));
        }
        let mut upwards = successors(Some(self), |branch| branch.parent());
        upwards.find_map(|branch| branch.parent().filter(|parent| branch.side(parent) == LEFT))
    }

    /// Addresses are often evenly spaced, so one multiplication would leave a pattern.
    fn weight(&self) -> u64 {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let bits = (ptr::from_ref(self).addr() as u64).wrapping_mul(ODD);
        (bits ^ (bits >> 32)).wrapping_mul(ODD)
    }

    fn parent<'a>(&self) -> Option<&'a Branch<K>> {
        follow(self.parent.get())
    }

    fn child<'a>(&self, side: usize) -> Option<&'a Branch<K>> {
        follow(self.children[side].get())
    }

    fn side(&self, parent: &Branch<K>) -> usize {
        usize::from(parent.children[RIGHT].get() == Some(self.into()))
    }

    fn end(&self, side: usize) -> &Branch<K> {
        successors(Some(self), |branch| branch.child(side)).last().unwrap_or(self)
    }

    fn heavier_child<'a>(&self) -> Option<&'a Branch<K>> {
        self.child(LEFT).into_iter().chain(self.child(RIGHT)).max_by_key(|child| child.weight())
    }

    fn adopt(&self, side: usize, child: Option<&Branch<K>>) {
        self.children[side].set(child.map(NonNull::from));
        child.inspect(|child| child.parent.set(Some(self.into())));
    }

    /// Gives its place below its parent to `other`.
    fn give_place(&self, other: Option<&Branch<K>>) {
        match self.parent() {
            Some(parent) => parent.adopt(self.side(parent), other),
            None => other.into_iter().for_each(|other| other.parent.set(None)),
        }
    }

    /// Moves above its parent, keeping the order.
    fn rise(&self, parent: &Branch<K>) {
        let side = self.side(parent);
        parent.give_place(Some(self));
        parent.adopt(side, self.child(1 - side));
        self.adopt(1 - side, Some(parent));
    }
}

/// Branches without keys also form sequences that have no [`Tree`], and can be cut and joined.
/// A new branch is a sequence of one.
impl Branch {
    fn root(&self) -> &Branch {
        successors(Some(self), |branch| branch.parent()).last().unwrap_or(self)
    }

    /// The end of its sequence.
    pub(crate) fn last(&self) -> &Branch {
        self.root().end(RIGHT)
    }

    pub(crate) fn is_with(&self, other: &Branch) -> bool {
        ptr::eq(self.root(), other.root())
    }

    /// Makes it the root, and lets go of everything on one side.
    fn shed(&self, side: usize) {
        while let Some(parent) = self.parent() {
            self.rise(parent);
        }
        follow(self.children[side].take()).inspect(|child| child.parent.set(None));
    }

    /// Makes three sequences of its own: what is before it, itself, and what is after it.
    pub(crate) fn cut_out(&self) {
        self.shed(LEFT);
        self.shed(RIGHT);
    }

    /// Puts the sequence of `other`, which is not its own, in place of what is before it.
    pub(crate) fn put_after(&'static self, other: &'static Branch) {
        self.shed(LEFT);
        self.adopt(LEFT, Some(other.root()));
        while let Some(child) = self.heavier_child().filter(|child| child.weight() > self.weight())
        {
            child.rise(self);
        }
    }
}

/// Branches in the order of their keys, and of their insertion among equals.
#[derive(Default)]
pub(crate) struct Tree<K = ()>(Link<K>);

// SAFETY: the branches are reached only through the tree.
unsafe impl<K: Send> Send for Tree<K> {}

impl<K: Copy + Ord> Tree<K> {
    pub(crate) const fn new() -> Tree<K> {
        Tree(None)
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&Branch<K>> {
        follow(self.0).map(|root| root.end(LEFT))
    }

    /// # Safety
    /// The branch is in no tree, and stays in place until it has left this one.
    pub(crate) unsafe fn insert(&mut self, branch: &Branch<K>, key: K) {
        branch.key.set(key);
        let side = |other: &Branch<K>| usize::from(key >= other.key());
        if let Some(leaf) = successors(follow(self.0), |other| other.child(side(other))).last() {
            leaf.adopt(side(leaf), Some(branch));
        }
        while let Some(parent) = branch.parent() {
            if parent.weight() >= branch.weight() {
                return;
            }
            branch.rise(parent);
        }
        self.0 = Some(branch.into());
    }

    /// # Safety
    /// The branch is in this tree.
    pub(crate) unsafe fn remove(&mut self, branch: &Branch<K>) {
        if branch.parent().is_none() {
            self.0 = branch.heavier_child().map(NonNull::from);
        }
        while let (Some(left), Some(right)) = (branch.child(LEFT), branch.child(RIGHT)) {
            (if left.weight() > right.weight() { left } else { right }).rise(branch);
        }
        branch.give_place(follow(branch.children[LEFT].take().or(branch.children[RIGHT].take())));
        branch.parent.set(None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    pub(super) fn branches<K: Default>(count: usize) -> &'static [Branch<K>] {
        Vec::leak(std::iter::repeat_with(Branch::default).take(count).collect())
    }

    pub(super) fn random() -> impl FnMut(usize) -> usize {
        let mut seed = 7u64;
        move |below| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (seed >> 33) as usize % below
        }
    }

    fn indices<K: Copy>(all: &[Branch<K>], first: Option<&Branch<K>>) -> Vec<usize> {
        let index =
            |branch: &Branch<K>| all.iter().position(|other| ptr::eq(other, branch)).unwrap();
        successors(first, |branch| branch.next()).map(index).collect()
    }

    #[test]
    fn members_are_in_order_of_key_and_then_of_insertion() {
        let (all, mut random) = (branches::<usize>(40), random());
        let (mut tree, mut model) = (Tree::new(), Vec::new());
        for _ in 0..5_000 {
            let index = random(all.len());
            if let Some(at) = model.iter().position(|&member| member == index) {
                // SAFETY: the branch is in the tree.
                unsafe { tree.remove(&all[model.remove(at)]) };
            } else {
                // SAFETY: the branch is in no tree, and lives for ever.
                unsafe { tree.insert(&all[index], random(6)) };
                model.push(index);
                model.sort_by_key(|&member| all[member].key());
            }
            assert_eq!(indices(all, tree.first()), model);
        }
    }

    #[test]
    fn sequences_are_cut_and_joined_in_order() {
        let (all, mut random) = (branches::<()>(30), random());
        let mut after: Vec<Option<usize>> = vec![None; all.len()];
        for _ in 0..5_000 {
            let (index, other) = (random(all.len()), random(all.len()));
            let from = |start| successors(Some(start), |&at: &usize| after[at]).collect::<Vec<_>>();
            assert_eq!(indices(all, Some(&all[index])), from(index));
            let [last, others_last] = [index, other].map(|start| from(start).pop().unwrap());
            assert!(ptr::eq(all[index].last(), &all[last]));
            assert_eq!(all[index].is_with(&all[other]), last == others_last);
            after.iter_mut().for_each(|next| *next = next.filter(|&next| next != index));
            if last == others_last {
                all[index].cut_out();
                after[index] = None;
            } else {
                all[index].put_after(&all[other]);
                after[others_last] = Some(index);
            }
        }
    }

    #[test]
    fn evenly_spaced_members_that_come_in_order_make_a_shallow_tree() {
        for stride in [1, 16, 128] {
            let (all, mut tree) = (branches::<()>(4096 * stride), Tree::new());
            let members = || all.iter().step_by(stride);
            // SAFETY: each branch is inserted once, and lives for ever.
            members().for_each(|branch| unsafe { tree.insert(branch, ()) });
            let depths = members().map(|branch| successors(Some(branch), |b| b.parent()).count());
            assert!(depths.max() < Some(64));
        }
    }
}
