//! The process's records and idle contexts, by backend and stack size.
//!
//! Making a record also sets address space aside for one stack. So a spawn fails at once when
//! there is no room, although a thread gets its stack only when it first runs.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use gt_arch::{Backend, Context, ContextList, Stacks};

use super::record::{Record, RecordList};
use crate::base::spin::SpinLock;

const SMALLEST_STACK: usize = 16 << 10;
/// Records are made this many at a time, or as many as have this much stack between them.
const CHUNK: usize = 64;
const CHUNK_STACKS: usize = 16 << 20;

static CLASSES: Mutex<Vec<&'static Class>> = Mutex::new(Vec::new());
static CHUNKS: Mutex<Vec<&'static [Record]>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Everything pooled for one backend and one stack size.
pub(crate) struct Class {
    backend: Backend,
    stack_size: usize,
    stacks: Stacks,
    pub(crate) records: SpinLock<RecordList>,
    warm: SpinLock<Warm>,
}

/// Finished contexts that still have their memory.
#[derive(Default)]
struct Warm {
    contexts: ContextList,
    /// The fewest there have been since the last trim: that many were not needed.
    unneeded: usize,
}

impl Class {
    /// Sizes are rounded up by at most a quarter, which keeps the classes few.
    ///
    /// # Safety
    /// For [`Backend::Green`], `check_green` has passed.
    pub(crate) unsafe fn get(backend: Backend, stack_size: usize) -> &'static Class {
        let size = stack_size.max(SMALLEST_STACK);
        let stack_size = size.checked_next_multiple_of(1 << (size.ilog2() - 2)).unwrap_or(size);
        let mut classes = lock(&CLASSES);
        let found = classes.iter().find(|c| (c.backend, c.stack_size) == (backend, stack_size));
        found.copied().unwrap_or_else(|| {
            // SAFETY: the caller's promise.
            let stacks = unsafe { Stacks::new(backend, stack_size) };
            let (records, warm) = Default::default();
            let class = Box::leak(Box::new(Class { backend, stack_size, stacks, records, warm }));
            classes.push(class);
            class
        })
    }

    pub(crate) fn all() -> Vec<&'static Class> {
        lock(&CLASSES).clone()
    }

    #[inline]
    pub(crate) fn of(record: &Record) -> &'static Class {
        // SAFETY: `take_record` settles every record in a class, and classes are never freed.
        unsafe { &*record.class.get() }
    }

    #[inline]
    pub(crate) fn is(&self, other: &Class) -> bool {
        std::ptr::eq(self, other)
    }

    /// The class with the same backend and another size.
    pub(crate) fn resized(&self, stack_size: usize) -> &'static Class {
        // SAFETY: this class exists, so its backend has been checked.
        unsafe { Class::get(self.backend, stack_size) }
    }

    /// A free record. It may allocate.
    pub(crate) fn take_record(&'static self) -> io::Result<&'static Record> {
        if let Some(record) = self.records.lock().pop() {
            return Ok(record);
        }
        let no_memory = |_| io::Error::from(io::ErrorKind::OutOfMemory);
        let count = (CHUNK_STACKS / self.stack_size).clamp(1, CHUNK);
        let mut chunk = Vec::new();
        chunk.try_reserve_exact(count).map_err(no_memory)?;
        lock(&CHUNKS).try_reserve(1).map_err(no_memory)?;
        self.stacks.reserve(count)?;
        chunk.resize_with(count, Record::default);
        let chunk: &'static [Record] = chunk.leak();
        chunk.iter().for_each(|record| record.settle(self));
        lock(&CHUNKS).push(chunk);
        let mut records = self.records.lock();
        chunk[1..].iter().rev().for_each(|record| records.push(record));
        Ok(&chunk[0])
    }

    /// A context for a thread's first run. It may allocate and block.
    ///
    /// # Safety
    /// The caller is not a green thread.
    pub(crate) unsafe fn take_context(&self, name: Option<&str>) -> io::Result<Context> {
        let mut one = ContextList::default();
        self.take_warm(&mut one, 1);
        // SAFETY: a warm context has finished and is this class's, and now the caller's.
        unsafe {
            if let Some(context) = one.pop() {
                if context.is_reusable() {
                    return Ok(context);
                }
                one.push(context);
                self.stacks.retire(one);
            }
        }
        self.stacks.create(name)
    }

    pub(crate) fn take_warm(&self, into: &mut ContextList, most: usize) {
        let mut warm = self.warm.lock();
        warm.contexts.move_to(into, most);
        warm.unneeded = warm.unneeded.min(warm.contexts.len());
    }

    /// Takes back contexts of this class. Returns whether the pool was empty before.
    pub(crate) fn give_warm(&self, from: &mut ContextList, most: usize) -> bool {
        let mut warm = self.warm.lock();
        let was_empty = warm.contexts.is_empty();
        from.move_to(&mut warm.contexts, most);
        was_empty
    }

    /// Starts a period of watching, and returns how many contexts the last one did not need.
    pub(crate) fn unneeded(&self) -> usize {
        let mut warm = self.warm.lock();
        let now = warm.contexts.len();
        std::mem::replace(&mut warm.unneeded, now)
    }

    pub(crate) fn has_warm(&self) -> bool {
        !self.warm.lock().contexts.is_empty()
    }

    /// Gives the memory of up to `most` warm contexts back to the system. Returns how many.
    ///
    /// # Safety
    /// The caller is not a green thread.
    pub(crate) unsafe fn trim(&self, most: usize) -> usize {
        let mut batch = ContextList::default();
        self.take_warm(&mut batch, most);
        let count = batch.len();
        // SAFETY: warm contexts come from this class's stacks.
        unsafe { self.stacks.retire(batch) };
        count
    }
}

/// Every record, in use or not.
pub(crate) fn all_records() -> impl Iterator<Item = &'static Record> {
    lock(&CHUNKS).clone().into_iter().flatten()
}

/// Thread ids that nobody else gets. They start at 1.
pub(crate) fn take_ids(count: u64) -> Range<u64> {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    let first = NEXT.fetch_add(count, Relaxed);
    first..first + count
}
