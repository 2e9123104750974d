//! The process's records and idle contexts, by backend and stack size.
//!
//! Making a record also sets address space aside for one stack. So a spawn fails at once when
//! there is no room, although a thread gets its stack only when it first runs.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use gt_arch::{Backend, Context, ContextList, Stacks};

use super::free_records::{self, Chunk, FreeRecords};
use super::lingering::Lingering;
use super::record::Record;
use super::record_space::RecordSpace;
use crate::base::roster::Roster;
use crate::base::spin::SpinLock;

const SMALLEST_STACK: usize = 16 << 10;
/// Records are made this many at a time, or as many as have this much stack between them.
const CHUNK: usize = 64;
const CHUNK_STACKS: usize = 16 << 20;
/// This many warm contexts have over a gigabyte of memory.
const HUGE_POOL: usize = 1 << 17;

static CLASSES: Roster<Class> = Roster::new();
static NEXT_ID: AtomicU64 = AtomicU64::new(1);

/// Everything pooled for one backend and one stack size.
pub(crate) struct Class {
    backend: Backend,
    stack_size: usize,
    pub(crate) stacks: Stacks,
    pub(crate) records: SpinLock<FreeRecords>,
    space: RecordSpace,
    lingering: SpinLock<Lingering>,
    /// Finished contexts that still have their memory.
    warm: SpinLock<ContextList>,
}

impl Class {
    /// Sizes are rounded up by at most a quarter, which keeps the classes few.
    ///
    /// # Safety
    /// For [`Backend::Green`], `check_green` has passed.
    pub(crate) unsafe fn get(backend: Backend, stack_size: usize) -> &'static Class {
        let size = stack_size.max(SMALLEST_STACK);
        let stack_size = size.checked_next_multiple_of(1 << (size.ilog2() - 2)).unwrap_or(size);
        // SAFETY: the caller's promise.
        unsafe { Class::exactly(backend, stack_size) }
    }

    /// That of plain OS threads, which no runtime's threads share. Such a thread may wake by itself
    /// and exit while a waker is still on its way, which must then find no thread to make ready.
    pub(crate) fn plain() -> &'static Class {
        // SAFETY: the OS backend needs no check.
        unsafe { Class::exactly(Backend::Os, SMALLEST_STACK / 2) }
    }

    /// # Safety
    /// As for [`get`](Class::get).
    unsafe fn exactly(backend: Backend, stack_size: usize) -> &'static Class {
        // Threads that race here make a class each, which costs only some pooling.
        let found = Class::all().find(|c| (c.backend, c.stack_size) == (backend, stack_size));
        found.unwrap_or_else(|| {
            super::fork::prepare();
            // SAFETY: the caller's promise.
            let stacks = unsafe { Stacks::new(backend, stack_size) };
            let (records, space, lingering, warm) = Default::default();
            CLASSES.add(Class { backend, stack_size, stacks, records, space, lingering, warm })
        })
    }

    pub(crate) fn all() -> impl Iterator<Item = &'static Class> {
        CLASSES.iter()
    }

    #[inline]
    pub(crate) fn of(record: &Record) -> &'static Class {
        // SAFETY: `Chunk::make` settles every record in a class, and classes are never freed.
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

    /// A free record. It may allocate and block. The pool is locked only while the caller holds what
    /// `protect` gives, which must keep it from being preempted.
    pub(crate) fn take_record<P>(&'static self, protect: fn() -> P) -> io::Result<&'static Record> {
        let protection = protect();
        if let Some(record) = self.records.lock().pop() {
            return Ok(record);
        }
        drop(protection);
        let count = (CHUNK_STACKS / self.stack_size).clamp(1, CHUNK);
        self.stacks.reserve(count)?;
        let chunk = Chunk::make(self, self.space.take(count, protect)?);
        let _protection = protect();
        let mut pool = self.records.lock();
        chunk[1..].iter().for_each(|record| pool.push(record));
        Ok(&chunk[0])
    }

    /// Makes the tasks that a user's policy has for an exiting thread harmless to every other.
    #[cold]
    pub(crate) fn end_loan(record: &'static Record) {
        record.entry.end_loan();
        if record.entry.is_pinned() {
            let class = Class::of(record);
            let mut free = class.lingering.lock().add(record);
            class.records.lock().take_from(&mut free, usize::MAX);
        }
    }

    /// A context for a thread's first run. It may allocate and block.
    ///
    /// # Safety
    /// The caller is not a green thread, or the class has the OS backend.
    pub(crate) unsafe fn take_context(&self, name: Option<&str>) -> io::Result<Context> {
        let mut one = ContextList::default();
        self.take_warm(&mut one, 1);
        if let Some(context) = one.pop_reusable() {
            return Ok(context);
        }
        if let Some(unfit) = one.pop() {
            // SAFETY: the caller's promise, and a warm context is this class's.
            unsafe { self.stacks.retire([unfit]) };
        }
        self.stacks.create(name)
    }

    /// Sees to it that a warm context is ready for use, if one can be had.
    ///
    /// # Safety
    /// The caller is not a green thread, and the backend is green.
    pub(crate) unsafe fn warm_up(&self) {
        let mut one = ContextList::default();
        // SAFETY: the caller's promise. A new green context is as good as a finished one.
        let _ = unsafe { self.take_context(None).map(|context| one.push(context)) };
        self.give_warm(&mut one, 1);
    }

    /// Takes a context from `list`, which has this class's, or else up to `most` from the pool. It
    /// neither allocates nor blocks. One that is unfit for use goes back to the pool, to be retired
    /// by whoever next calls `take_context`.
    #[inline(always)]
    pub(crate) fn take_reusable(&self, list: &mut ContextList, most: usize) -> Option<Context> {
        if list.is_empty() {
            self.take_warm(list, most);
        }
        let context = list.pop_reusable();
        if context.is_none() && !list.is_empty() {
            self.give_warm(list, 1);
        }
        context
    }

    fn take_warm(&self, into: &mut ContextList, most: usize) {
        self.warm.lock().move_to(into, most);
    }

    /// Takes back contexts of this class. Returns whether the pool was empty before.
    pub(crate) fn give_warm(&self, from: &mut ContextList, most: usize) -> bool {
        let mut warm = self.warm.lock();
        let was_empty = warm.is_empty();
        from.move_to(&mut warm, most);
        was_empty
    }

    /// Starts a period of watching, and returns how many contexts the last one did not need.
    pub(crate) fn unneeded(&self) -> usize {
        self.warm.lock().unneeded()
    }

    pub(crate) fn has_huge_pool(&self) -> bool {
        self.warm.lock().len() > HUGE_POOL
    }

    /// Whether it has memory that may prove unneeded.
    pub(crate) fn has_surplus(&self) -> bool {
        let has_warm = !self.warm.lock().is_empty();
        has_warm || self.records.lock().has_surplus()
    }

    /// Gives back the memory of records that have not been needed since the last call. The caller
    /// is a keeper.
    pub(crate) fn discard_records(&self) {
        free_records::discard_unneeded(self, &self.records);
    }

    /// Gives the memory of up to `most` warm contexts back to the system. Returns how many.
    ///
    /// # Safety
    /// The caller is not a green thread.
    pub(crate) unsafe fn trim(&self, most: usize) -> usize {
        let mut count = 0;
        let batch = std::iter::from_fn(|| self.warm.lock().pop_to_retire()).take(most);
        // SAFETY: warm contexts have finished, and come from this class's stacks.
        unsafe { self.stacks.retire(batch.inspect(|_| count += 1)) };
        if count > 0 {
            self.stacks.release_spare();
        }
        count
    }
}

/// Thread ids that nobody else gets. They start at 1.
pub(crate) fn take_ids(count: u64) -> Range<u64> {
    let first = NEXT_ID.fetch_add(count, Relaxed);
    first..first + count
}

/// Leaves the pools to the parent. Returns the first id of the child's own threads.
///
/// # Safety
/// The caller is the only thread of the child of a `fork`.
pub(crate) unsafe fn start_over() -> u64 {
    for class in Class::all() {
        // SAFETY: the caller's promise. Inherited handles still give their records back here.
        unsafe {
            class.records.start_over();
            class.space.start_over();
        }
    }
    CLASSES.clear();
    free_records::forget_all();
    NEXT_ID.load(Relaxed)
}
