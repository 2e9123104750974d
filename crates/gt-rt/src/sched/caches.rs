//! The free records and finished contexts that a run queue keeps, to spare the process's pools.

use gt_arch::{Context, ContextList};

use super::locked::Locked;
use super::queue::WakeUps;
use crate::thread::pool::Class;
use crate::thread::record::{Record, RecordList};

/// A queue keeps this many free records and finished contexts, and trades half at a time.
pub(crate) const CACHED_RECORDS: usize = 256;
pub(crate) const CACHED_CONTEXTS: usize = 64;

impl Locked<'_> {
    /// Keeps a record that nobody refers to any more.
    #[inline]
    pub(crate) fn pool_record(&mut self, record: &'static Record) {
        let class = Class::of(record);
        if !class.is(self.shared.config.class) {
            let mut one = RecordList::default();
            one.push(record);
            return self.wake_ups.add(give_records(class, &mut one, 1));
        }
        self.records.push(record);
        if self.records.len() > CACHED_RECORDS {
            let wake_ups = give_records(class, &mut self.records, CACHED_RECORDS / 2);
            self.wake_ups.add(wake_ups);
        }
    }

    /// [`pool_context`](Locked::pool_context), if the queue can simply keep it. Returns whether it did.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn cache_context(&mut self, context: Context, class: &Class) -> bool {
        let has_room = self.contexts.len() < CACHED_CONTEXTS && self.has_told_keeper;
        let is_kept = has_room && class.is(self.shared.config.class);
        if is_kept {
            // SAFETY: the caller's promise.
            unsafe { self.contexts.push(context) };
        }
        is_kept
    }

    /// # Safety
    /// The caller gives up the context, which has finished and is of `class`.
    #[inline]
    pub(crate) unsafe fn pool_context(&mut self, context: Context, class: &Class) {
        let mut other = ContextList::default();
        let is_usual = class.is(self.shared.config.class);
        let list = if is_usual { &mut self.contexts } else { &mut other };
        // SAFETY: the caller's promise.
        unsafe { list.push(context) };
        let is_too_many = !is_usual || list.len() > CACHED_CONTEXTS;
        if (is_too_many && class.give_warm(list, CACHED_CONTEXTS / 2)) || !self.has_told_keeper {
            self.has_told_keeper = true;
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
