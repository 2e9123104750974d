//! The calling thread's record. A plain OS thread gets one when it first needs it.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::host::DEFAULT_PRIORITY;

use super::life::Released;
use super::pool::{self, Class};
use super::record::Record;
use crate::base::sync::{at_thread_exit, unmodelled};

cfg_select! {
    all(windows, not(loom)) => {
        static CURRENT: gt_arch::ThreadWord = gt_arch::ThreadWord::new();

        /// The calling thread's record, if it has one yet.
        #[inline(always)]
        pub(crate) fn try_current() -> Option<&'static Record> {
            // SAFETY: it is null or a record, and records are never freed (rule 7).
            unsafe { CURRENT.get().cast::<Record>().as_ref() }
        }

        pub(crate) fn set_current(record: Option<&'static Record>) {
            CURRENT.set(record.map_or(ptr::null(), ptr::from_ref).cast());
        }
    }
    _ => {
        use std::cell::Cell;

        #[cfg(loom)]
        loom::thread_local!(static CURRENT: Cell<Option<&'static Record>> = Cell::new(None));
        #[cfg(not(loom))]
        thread_local!(static CURRENT: Cell<Option<&'static Record>> = const { Cell::new(None) });

        /// The calling thread's record, if it has one yet.
        #[inline(always)]
        pub(crate) fn try_current() -> Option<&'static Record> {
            CURRENT.try_with(Cell::get).ok().flatten()
        }

        #[inline(always)]
        pub(crate) fn set_current(record: Option<&'static Record>) {
            let _ = CURRENT.try_with(|current| current.set(record));
        }
    }
}

#[inline(always)]
pub(crate) fn current() -> &'static Record {
    match try_current() {
        Some(record) => record,
        None => unmodelled(enrol),
    }
}

#[cold]
fn enrol() -> &'static Record {
    // A thread without a record is none of a runtime's, so nothing preempts it.
    let record = Class::plain().take_record(|| ()).expect("gt has no memory for a thread's record");
    record.reset(DEFAULT_PRIORITY);
    record.entry.set_id(pool::take_ids(1).start);
    record.depth.store(0, Relaxed);
    make_plain(record);
    if let Some(name) = os_thread_name() {
        // SAFETY: the record is published just below.
        unsafe { record.set_name(name.into()) };
    }
    record.life.begin(1);
    set_current(Some(record));
    at_thread_exit(withdraw, ptr::from_ref(record).cast());
    record
}

/// Makes the record that of a thread which no runtime schedules.
pub(crate) fn make_plain(record: &Record) {
    record.runtime.set(ptr::null::<()>());
    record.is_scheduled.store(false, Relaxed);
    record.is_strict.store(false, Relaxed);
    record.state.reset();
}

/// std's handle is destroyed by a pthread key's destructor, after which asking for it panics. Only
/// another key's destructor can run that late.
fn os_thread_name() -> Option<String> {
    std::panic::catch_unwind(|| std::thread::current().name().map(str::to_owned)).ok().flatten()
}

fn withdraw(record: *const ()) {
    set_current(None);
    // SAFETY: `enrol` passed a record, and records are never freed (rule 7).
    let record: &'static Record = unsafe { &*record.cast() };
    if record.life.finish().released == Released::Last {
        Class::of(record).records.lock().push(record);
    }
}
