//! A channel's messages, in a queue that never allocates or frees by itself.
//!
//! It is a chain of small rings. One growing ring would have to copy every message under the
//! channel's lock; here the caller brings and takes away one block at a time, outside it.

use std::collections::{LinkedList, VecDeque};
use std::mem;

const BLOCK_BYTES: usize = 4096;
const MOST_IN_A_BLOCK: usize = 128;

/// Blocks move between two of these without allocation.
pub(super) type Blocks<T> = LinkedList<VecDeque<T>>;

pub(super) struct Buffer<T> {
    /// Oldest first. Only a sole block can be empty.
    used: Blocks<T>,
    spare: Blocks<T>,
    len: usize,
    block_len: usize,
}

/// One empty block for `len` messages.
pub(super) fn block<T>(len: usize) -> Blocks<T> {
    LinkedList::from([VecDeque::with_capacity(len)])
}

fn take_first<T>(blocks: &mut Blocks<T>) -> Blocks<T> {
    let rest = blocks.split_off(1);
    mem::replace(blocks, rest)
}

impl<T> Buffer<T> {
    /// A buffer that will never be asked to hold more than `bound` messages.
    pub(super) fn new(bound: usize) -> Buffer<T> {
        let block_len = (BLOCK_BYTES / size_of::<T>().max(1)).clamp(1, MOST_IN_A_BLOCK).min(bound);
        Buffer { used: Blocks::new(), spare: Blocks::new(), len: 0, block_len }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn block_len(&self) -> usize {
        self.block_len
    }

    /// Gives the message back if that takes another block.
    #[inline]
    pub(super) fn push(&mut self, message: T) -> Result<(), T> {
        if self.used.back().is_none_or(|last| last.len() == self.block_len) && !self.extend() {
            return Err(message);
        }
        let Some(last) = self.used.back_mut() else { return Err(message) };
        last.push_back(message);
        self.len += 1;
        Ok(())
    }

    #[cold]
    fn extend(&mut self) -> bool {
        let has_spare = !self.spare.is_empty();
        if has_spare {
            self.used.append(&mut take_first(&mut self.spare));
        }
        has_spare
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        let first = self.used.front_mut()?;
        let message = first.pop_front()?;
        self.len -= 1;
        if first.is_empty() && self.len > 0 {
            self.retire_first();
        }
        Some(message)
    }

    #[cold]
    fn retire_first(&mut self) {
        self.spare.append(&mut take_first(&mut self.used));
    }

    /// Whether a `push` after each `pop` will always find room. A sole ring reuses the place at
    /// once. In a chain, a spare block lasts until the first block is emptied and takes its place.
    #[inline]
    pub(super) fn can_rotate(&self) -> bool {
        self.used.len() <= 1 || !self.spare.is_empty()
    }

    pub(super) fn add(&mut self, mut blocks: Blocks<T>) {
        self.spare.append(&mut blocks);
    }

    #[inline]
    pub(super) fn has_surplus(&self) -> bool {
        self.spare.len() > 1
    }

    /// Every spare block but one. Call it only if there is a surplus.
    pub(super) fn take_surplus(&mut self) -> Blocks<T> {
        self.spare.split_off(1)
    }
}
