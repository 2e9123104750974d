//! Room for the records of one class that have yet to be made.
//!
//! It is allocated in blocks that grow. glibc would enlarge a worker's heap for every chunk, each
//! time with a system call that waits for, and stops, every other worker that is making a stack.

use std::alloc::{self, Layout};
use std::mem::MaybeUninit;
use std::{io, slice};

use super::record::Record;
use crate::base::spin::SpinLock;

/// A block has room for a quarter as many chunks as those before it, up to this many.
const MOST_CHUNKS: usize = 128;
const GROWTH_SHARE: usize = 4;
/// A full chunk is a whole number of such pages, so that discarding it leaves none behind.
const PAGE: usize = 4096;

pub(crate) type Room = &'static mut [MaybeUninit<Record>];

#[derive(Default)]
pub(crate) struct RecordSpace(SpinLock<Blocks>);

#[derive(Default)]
struct Blocks {
    /// What is left of the last.
    unused: Room,
    /// How many chunks have been given room.
    chunks: usize,
}

impl Blocks {
    fn take(&mut self, count: usize) -> Option<Room> {
        self.unused.split_off_mut(..count).inspect(|_| self.chunks += 1)
    }
}

fn allocate(count: usize, align: usize) -> Option<(Room, Layout)> {
    let layout = Layout::array::<Record>(count.max(1)).ok()?.align_to(align).ok()?;
    // SAFETY: the size is not zero, and nothing else refers to the block.
    unsafe {
        let block = alloc::alloc(layout);
        (!block.is_null()).then(|| (slice::from_raw_parts_mut(block.cast(), count), layout))
    }
}

impl RecordSpace {
    /// Room for a chunk of `count` records, which is the same at every call. It may allocate and
    /// block. `protect` is as for [`Class::take_record`](super::pool::Class::take_record).
    pub(crate) fn take<P>(&self, count: usize, protect: fn() -> P) -> io::Result<Room> {
        let chunks = {
            let (_protection, mut blocks) = (protect(), self.0.lock());
            match blocks.take(count) {
                Some(room) => return Ok(room),
                None => (blocks.chunks / GROWTH_SHARE).clamp(1, MOST_CHUNKS),
            }
        };
        // Memory may be short, or the program's allocator may refuse that alignment.
        let block = allocate(chunks * count, PAGE).or_else(|| allocate(count, 1));
        let (block, layout) = block.ok_or(io::ErrorKind::OutOfMemory)?;
        let (protection, mut blocks) = (protect(), self.0.lock());
        let Some(room) = blocks.take(count) else {
            blocks.unused = block;
            return Ok(blocks.take(count).expect("a block has room for a chunk"));
        };
        drop((blocks, protection));
        // SAFETY: another thread was quicker, so nothing refers to this block.
        unsafe { alloc::dealloc(block.as_mut_ptr().cast(), layout) };
        Ok(room)
    }

    /// # Safety
    /// As for [`SpinLock::start_over`].
    pub(crate) unsafe fn start_over(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.0.start_over() };
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn threads_that_race_get_whole_pages_of_their_own_from_few_blocks() {
        const COUNT: usize = 64;
        let (space, size) = (RecordSpace::default(), COUNT * size_of::<Record>());
        let take = |_| space.take(COUNT, thread::yield_now).unwrap().as_ptr().addr();
        let mut starts: Vec<_> = thread::scope(|scope| {
            let threads = [(); 4].map(|()| scope.spawn(|| Vec::from_iter((0..250).map(take))));
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        starts.sort_unstable();
        assert!(!gt_arch::CAN_DISCARD || starts.iter().all(|start| start.is_multiple_of(PAGE)));
        assert!(starts.is_sorted_by(|a, b| a + size <= *b), "two chunks overlap");
        let blocks = starts.chunk_by(|a, b| a + size == *b).count();
        assert!(blocks < 40, "{blocks}");
        assert!(space.0.lock().unused.len() <= starts.len() / GROWTH_SHARE * COUNT);
    }
}
