//! The records of one class that stand for no thread.
//!
//! Records keep their addresses for ever (rule 7), but not their memory. They are made in chunks,
//! and a chunk that has been wholly free for a while is *discarded*: its pages go back to the system.
//! A stale pointer then finds zeroes, which are a free record too.

use std::cell::Cell;

use gt_arch::PoolSize;

use super::pool::Class;
use super::record::{Past, Record, RecordList};
use super::record_space::Room;
use crate::base::roster::Roster;
use crate::base::spin::SpinLock;

/// This many free records, a few MiB, are not worth discarding.
const KEPT: usize = 4096;

static CHUNKS: Roster<Chunk> = Roster::new();

/// The cells belong to the lock of its class's [`FreeRecords`].
pub(crate) struct Chunk {
    class: &'static Class,
    records: &'static [Record],
    free: Cell<RecordList>,
    /// Whether it is on the stack of `open` chunks, and the next there.
    is_open: Cell<bool>,
    next_open: Cell<Option<&'static Chunk>>,
    next_discarded: Cell<Option<&'static Chunk>>,
    /// While it is discarded, that of its most used record.
    past: Cell<Past>,
}

// SAFETY: as stated above.
unsafe impl Sync for Chunk {}

impl Chunk {
    /// Fills `room` with records of `class`. It allocates.
    pub(crate) fn make(class: &'static Class, room: Room) -> &'static [Record] {
        gt_arch::populate(room);
        room.iter_mut().for_each(|place| _ = place.write(Record::default()));
        // SAFETY: each has just been written.
        let records = unsafe { room.assume_init_ref() };
        let (free, is_open, next_open, next_discarded, past) = Default::default();
        let chunk =
            CHUNKS.add(Chunk { class, records, free, is_open, next_open, next_discarded, past });
        chunk.settle();
        records
    }

    fn settle(&'static self) {
        self.records.iter().for_each(|record| record.settle(self.class, self, self.past.get()));
    }

    fn with_free<R>(&self, change: impl FnOnce(&mut RecordList) -> R) -> R {
        let mut free = self.free.take();
        let result = change(&mut free);
        self.free.set(free);
        result
    }
}

/// Every record, in use or not.
pub(crate) fn all_records() -> impl Iterator<Item = &'static Record> {
    CHUNKS.iter().flat_map(|chunk| chunk.records)
}

/// [`Roster::layout`] for the chunks, with the place of their records in a node.
#[allow(dead_code, reason = "only some targets describe themselves")]
pub(crate) fn layout() -> [usize; 3] {
    let [first, next, chunk] = CHUNKS.layout();
    [first, next, chunk + std::mem::offset_of!(Chunk, records)]
}

/// The child of a `fork` makes its own.
pub(crate) fn forget_all() {
    CHUNKS.clear();
}

#[derive(Default)]
pub(crate) struct FreeRecords {
    /// Every chunk that has a free record, and some that had.
    open: Option<&'static Chunk>,
    discarded: Option<&'static Chunk>,
    len: PoolSize,
    /// How many it could not discard, because their chunks have threads.
    left_over: usize,
}

impl FreeRecords {
    /// The caller gives up the record, which is free.
    pub(crate) fn push(&mut self, record: &'static Record) {
        // SAFETY: `settle` set the link, and chunks are never freed.
        let chunk: &'static Chunk = unsafe { &*record.chunk.get() };
        chunk.with_free(|free| free.push(record));
        if !chunk.is_open.replace(true) {
            chunk.next_open.set(self.open.replace(chunk));
        }
        self.len.grow();
    }

    pub(crate) fn pop(&mut self) -> Option<&'static Record> {
        loop {
            let Some(chunk) = self.open else {
                self.reuse_discarded()?;
                continue;
            };
            if let Some(record) = chunk.with_free(RecordList::pop) {
                self.len.shrink(1);
                self.left_over = self.left_over.min(self.len.get());
                return Some(record);
            }
            chunk.is_open.set(false);
            self.open = chunk.next_open.get();
        }
    }

    #[cold]
    fn reuse_discarded(&mut self) -> Option<()> {
        let chunk = self.discarded?;
        self.discarded = chunk.next_discarded.get();
        chunk.settle();
        chunk.records.iter().for_each(|record| self.push(record));
        Some(())
    }

    /// Takes up to `most` records from `list`.
    pub(crate) fn take_from(&mut self, list: &mut RecordList, most: usize) {
        std::iter::from_fn(|| list.pop()).take(most).for_each(|record| self.push(record));
    }

    /// Gives up to `most` records to `list`.
    pub(crate) fn give_to(&mut self, list: &mut RecordList, most: usize) {
        std::iter::from_fn(|| self.pop()).take(most).for_each(|record| list.push(record));
    }

    /// Whether so many have come back that [`discard_unneeded`] may find work.
    pub(crate) fn has_surplus(&self) -> bool {
        gt_arch::CAN_DISCARD && self.len.get() > self.left_over + KEPT
    }

    /// Takes all of a chunk's records, if all are free.
    fn take_whole(&mut self, chunk: &Chunk) -> bool {
        let is_whole = chunk.with_free(|free| free.len()) == chunk.records.len();
        if is_whole {
            self.len.shrink(chunk.free.take().len());
        }
        is_whole
    }
}

/// Discards the chunks that have not been needed since the last call. It frees memory, so the
/// caller is the keeper.
pub(crate) fn discard_unneeded(class: &Class, pool: &SpinLock<FreeRecords>) {
    let (mut unneeded, are_all_unneeded) = {
        let mut pool = pool.lock();
        let (len, fewest) = (pool.len.get(), pool.len.unneeded());
        (if pool.has_surplus() { fewest.saturating_sub(KEPT) } else { 0 }, len <= fewest + KEPT)
    };
    for chunk in CHUNKS.iter().filter(|chunk| chunk.class.is(class)) {
        if unneeded < chunk.records.len() {
            break;
        }
        if pool.lock().take_whole(chunk) {
            unneeded -= chunk.records.len();
            // SAFETY: the records are free and ours. Retired, they own nothing, and zero is a value
            // of each field, all of which are cells.
            let past = unsafe {
                let past = chunk
                    .records
                    .iter()
                    .map(|record| record.retire())
                    .fold(Past::default(), Past::max);
                gt_arch::discard(chunk.records);
                past
            };
            let mut pool = pool.lock();
            chunk.past.set(past);
            chunk.next_discarded.set(pool.discarded.replace(chunk));
        }
    }
    if are_all_unneeded {
        let mut pool = pool.lock();
        pool.left_over = pool.len.get();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::HashSet;

    use gt_arch::Backend;

    use super::*;

    #[test]
    fn records_come_back_after_a_discard_and_no_key_or_task_is_ever_repeated() {
        const COUNT: usize = 4 * KEPT;
        // SAFETY: the OS backend needs no check. No other test has this size.
        let class = unsafe { Class::get(Backend::Os, 80 << 10) };
        for _ in 0..COUNT / 64 {
            let room = Box::leak(Box::new_uninit_slice(64));
            Chunk::make(class, room).iter().for_each(|new| class.records.lock().push(new));
        }
        let (mut keys, mut tasks) = (HashSet::new(), Vec::new());
        for round in 0..3 {
            let records = Vec::from_iter(std::iter::from_fn(|| class.records.lock().pop()));
            assert_eq!(records.len(), COUNT);
            for (index, record) in records.iter().enumerate() {
                assert!(Class::of(record).is(class));
                for _ in 0..=(index + round) % 3 {
                    record.reset(1);
                    assert!(keys.insert(record.key().0));
                }
                record.entry.lend();
            }
            tasks.iter().for_each(|stale: &gt_sched::Task| stale.set_level(9));
            for record in records {
                assert_eq!(record.task().level(), 0, "a stale task has written");
                tasks.push(record.entry.lend());
                record.entry.end_loan();
                class.records.lock().push(record);
            }
            (0..2).for_each(|_| class.discard_records());
            assert_eq!(
                class.records.lock().len.get(),
                if gt_arch::CAN_DISCARD { KEPT } else { COUNT }
            );
        }
    }
}
