//! The free records and finished contexts that a run queue keeps, to spare the process's pools.

use std::iter;

use gt_arch::{Context, ContextList};

use super::locked::Locked;
use super::queue::WakeUps;
use crate::thread::pool::Class;
use crate::thread::record::{Record, RecordList};

/// The classes that a queue has room for besides its runtime's own, such as that of adopted threads.
const OTHER_CLASSES: usize = 3;
/// Each record that a queue keeps holds a stack's address space, for good. So it keeps no more of
/// another class than have this much between them.
const OTHER_STACKS: usize = 16 << 20;
const MOST_OF_OTHER: usize = 32;

/// How many of each a cache keeps. It trades half at a time.
#[derive(Clone, Copy)]
struct Limits {
    records: usize,
    contexts: usize,
}

const USUAL: Limits = Limits { records: 256, contexts: 64 };

struct Cache {
    class: &'static Class,
    limits: Limits,
    records: RecordList,
    contexts: ContextList,
}

impl Cache {
    fn new(class: &'static Class, limits: Limits) -> Cache {
        Cache { class, limits, records: RecordList::default(), contexts: ContextList::default() }
    }

    fn release_all(&mut self) {
        self.class.give_warm(&mut self.contexts, usize::MAX);
        self.class.records.lock().take_from(&mut self.records, usize::MAX);
    }
}

pub(crate) struct Caches {
    usual: Cache,
    /// The first classes to come have these, until they fall out of use.
    others: Box<[Option<Cache>]>,
    /// Whether the keeper will come back for what is not needed.
    has_told_keeper: bool,
}

impl Caches {
    /// How many other classes each queue should have room for. Under a limit on address space that
    /// is none: stacks that lie in one queue make other workers map new ones, for good.
    pub(crate) fn room_for_others() -> usize {
        if gt_arch::has_address_limit() { 0 } else { OTHER_CLASSES }
    }

    pub(crate) fn new(usual: &'static Class, others: usize) -> Caches {
        let (usual, others) = (Cache::new(usual, USUAL), (0..others).map(|_| None).collect());
        Caches { usual, others, has_told_keeper: false }
    }

    #[inline(always)]
    fn of(&mut self, class: &'static Class) -> Option<&mut Cache> {
        if self.usual.class.is(class) { Some(&mut self.usual) } else { self.of_other(class) }
    }

    #[inline(never)]
    fn of_other(&mut self, class: &'static Class) -> Option<&mut Cache> {
        let own =
            self.others.iter().position(|other| other.as_ref().is_some_and(|o| o.class.is(class)));
        let most = (OTHER_STACKS / class.stacks.size()).min(MOST_OF_OTHER);
        let (limits, fits) = (Limits { records: most, contexts: most }, most >= 2);
        let index =
            own.or_else(|| self.others.iter().position(Option::is_none).filter(|_| fits))?;
        Some(self.others[index].get_or_insert_with(|| Cache::new(class, limits)))
    }

    fn all(&mut self) -> impl Iterator<Item = &mut Cache> {
        iter::once(&mut self.usual).chain(self.others.iter_mut().flatten())
    }

    /// A free record, unless one must be made or the class has no cache.
    #[inline]
    pub(crate) fn take_record(&mut self, class: &'static Class) -> Option<&'static Record> {
        let Cache { records, limits, .. } = self.of(class)?;
        if records.len() == 0 {
            class.records.lock().give_to(records, limits.records / 2);
        }
        records.pop()
    }

    /// A context that is fit to use, unless one must be made or the class has no cache.
    #[cold]
    pub(crate) fn take_context(&mut self, class: &'static Class) -> Option<Context> {
        let Cache { contexts, limits, .. } = self.of(class)?;
        class.take_reusable(contexts, limits.contexts / 2)
    }

    /// [`take_context`](Self::take_context), if the queue has one of the usual class itself.
    #[inline(always)]
    pub(crate) fn take_own_context(&mut self, class: &Class) -> Option<Context> {
        class.is(self.usual.class).then(|| self.usual.contexts.pop_reusable())?
    }

    /// [`pool_context`](Locked::pool_context), if the queue can simply keep it. Returns whether it did.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn keep_context(&mut self, context: Context, class: &Class) -> bool {
        let has_room = self.usual.contexts.len() < USUAL.contexts && self.has_told_keeper;
        let is_kept = has_room && class.is(self.usual.class);
        if is_kept {
            // SAFETY: the caller's promise.
            unsafe { self.usual.contexts.push(context) };
        }
        is_kept
    }

    /// Moves the records of `class` to the process's pool.
    pub(crate) fn release_records(&mut self, class: &Class) {
        if let Some(cache) = self.all().find(|cache| cache.class.is(class)) {
            class.records.lock().take_from(&mut cache.records, usize::MAX);
        }
    }

    /// Moves everything to the process's pools.
    pub(crate) fn release_all(&mut self) {
        self.all().for_each(Cache::release_all);
    }

    /// Moves there the contexts that have not been needed since the last call. Another class than
    /// the usual one gives up its place with its last context.
    pub(crate) fn release_unneeded(&mut self) {
        for Cache { class, contexts, .. } in self.all() {
            let unneeded = contexts.unneeded();
            class.give_warm(contexts, unneeded);
        }
        let unused =
            self.others.iter_mut().filter_map(|other| other.take_if(|o| o.contexts.is_empty()));
        unused.for_each(|mut cache| cache.release_all());
        let has_contexts = self.all().any(|cache| !cache.contexts.is_empty());
        self.has_told_keeper = has_contexts;
    }

    /// Whether the keeper must call [`release_unneeded`](Self::release_unneeded) again. If not, it is
    /// woken when it must.
    pub(crate) fn need_keeper(&self) -> bool {
        self.has_told_keeper
    }
}

impl Locked<'_> {
    /// Keeps a record that nobody refers to any more.
    #[inline(always)]
    pub(crate) fn pool_record(&mut self, record: &'static Record) {
        let (class, mut one) = (Class::of(record), RecordList::default());
        let (records, most) = match self.caches.of(class) {
            Some(cache) => (&mut cache.records, cache.limits.records),
            None => (&mut one, 0),
        };
        records.push(record);
        if records.len() > most {
            let wake_ups = give_records(class, records, (most / 2).max(1));
            self.wake_ups.add(wake_ups);
        }
    }

    /// # Safety
    /// The caller gives up the context, which has finished and is of `class`.
    #[inline]
    pub(crate) unsafe fn pool_context(&mut self, context: Context, class: &'static Class) {
        let mut one = ContextList::default();
        let (contexts, most) = match self.caches.of(class) {
            Some(cache) => (&mut cache.contexts, cache.limits.contexts),
            None => (&mut one, 0),
        };
        // SAFETY: the caller's promise.
        unsafe { contexts.push(context) };
        let starts_surplus = contexts.len() > most && class.give_warm(contexts, (most / 2).max(1));
        if starts_surplus || !self.caches.has_told_keeper {
            self.caches.has_told_keeper = true;
            self.wake_ups.add(WakeUps::KEEPER);
        }
    }
}

/// Moves records to the process's pool. Wakes the keeper if that now has too many.
#[inline(never)]
fn give_records(class: &Class, from: &mut RecordList, most: usize) -> WakeUps {
    let mut pool = class.records.lock();
    let had_surplus = pool.has_surplus();
    pool.take_from(from, most);
    if pool.has_surplus() && !had_surplus { WakeUps::KEEPER } else { WakeUps::NONE }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use gt_arch::Backend;

    use super::*;

    /// A class with free records in its pool. No other test has these sizes.
    fn class(stack_size: usize) -> &'static Class {
        // SAFETY: the OS backend needs no check.
        let class = unsafe { Class::get(Backend::Os, stack_size) };
        let records = [(); 2].map(|()| class.take_record(|| ()).unwrap());
        records.into_iter().for_each(|record| class.records.lock().push(record));
        class
    }

    #[test]
    fn a_few_other_sizes_are_cached_until_they_fall_out_of_use_and_lose_no_record() {
        let [usual, first, second, third, late] =
            [96, 112, 160, 192, 224].map(|size| class(size << 10));
        let mut caches = Caches::new(usual, OTHER_CLASSES);
        assert!(caches.take_record(class(OTHER_STACKS)).is_none());
        for class in [first, usual, second, third, first] {
            assert!(Class::of(caches.take_record(class).unwrap()).is(class));
        }
        assert_eq!(caches.of(first).unwrap().records.len(), MOST_OF_OTHER / 2 - 2);
        assert!(caches.take_record(late).is_none());
        caches.release_unneeded();
        assert!(caches.take_record(late).is_some());
        let left = |class: &Class| iter::from_fn(|| class.records.lock().pop()).count();
        assert_eq!([first, second].map(left), [62, 63]);
    }
}
