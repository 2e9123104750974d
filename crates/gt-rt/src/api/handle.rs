//! Handles to threads.

use std::fmt;
use std::num::NonZeroU64;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::{Relaxed, Release};

use crate::sched::critical::Critical;
use crate::thread::current;
use crate::thread::life::Released;
use crate::thread::pool::Class;
use crate::thread::record::Record;

/// Tells a thread from every other in the process, past or present.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(NonZeroU64);

impl ThreadId {
    pub(crate) fn of(record: &'static Record) -> ThreadId {
        ThreadId(NonZeroU64::new(record.id()).expect("ids start at 1"))
    }

    /// The number by which traces, dumps and policies know the thread.
    pub fn as_u64(&self) -> NonZeroU64 {
        self.0
    }
}

/// A handle to a thread, like [`std::thread::Thread`].
pub struct Thread(pub(crate) &'static Record);

impl UnwindSafe for Thread {}
impl RefUnwindSafe for Thread {}

/// A handle to the calling thread, which may be a plain OS thread.
pub fn current() -> Thread {
    let me = current::current();
    me.life.retain();
    Thread(me)
}

impl Thread {
    /// Drops the reference of a join handle that has taken the result.
    #[inline]
    pub(super) fn drop_joined(self) {
        let record = std::mem::ManuallyDrop::new(self).0;
        if record.life.release_joined() == Released::Last {
            recycle(record);
        }
    }

    /// The thread's id.
    pub fn id(&self) -> ThreadId {
        ThreadId::of(self.0)
    }

    /// The name that the thread was given when it was spawned.
    pub fn name(&self) -> Option<&str> {
        // SAFETY: the handle is a counted reference.
        unsafe { self.0.name() }.map(|name| &**name)
    }

    /// Makes the thread's current or next `park` return.
    pub fn unpark(&self) {
        self.0.token.give();
        Critical::enter().unpark(self.0);
    }
}

/// Makes the thread unwind at its current or next blocking call.
///
/// # Panics
/// If the program is built with `panic = "abort"`, where nothing can unwind.
pub fn cancel(thread: &Thread) {
    if cfg!(not(panic = "unwind")) {
        panic!("a gt thread cannot be cancelled in a program built with panic = \"abort\"");
    }
    thread.0.cancelled.store(true, Release);
    Critical::enter().unpark_cancelled(thread.0);
}

impl Clone for Thread {
    fn clone(&self) -> Thread {
        self.0.life.retain();
        Thread(self.0)
    }
}

impl Drop for Thread {
    #[inline]
    fn drop(&mut self) {
        if self.0.life.release() == Released::Last {
            recycle(self.0);
        }
    }
}

#[inline]
fn recycle(record: &'static Record) {
    #[inline(never)]
    fn pool(record: &'static Record) {
        let critical = Critical::enter();
        match critical.runtime().and_then(|shared| critical.own_queue(shared)) {
            Some(mut queue) => queue.pool_record(record),
            None => Class::of(record).records.lock().push(record),
        }
    }
    let me = current::current();
    match me.kept_records.iter().find(|kept| kept.get().is_none()) {
        Some(kept) if me.is_scheduled.load(Relaxed) && Class::of(record).is(Class::of(me)) => {
            kept.set(Some(record));
        }
        _ => pool(record),
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thread")
            .field("id", &self.id())
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}
