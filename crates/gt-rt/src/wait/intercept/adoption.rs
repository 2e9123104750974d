//! Which threads are adopted, and what they are called.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use crate::sched::shared::Shared;
use crate::thread::current::try_current;
use crate::thread::record::{AtShutdown, Record};

thread_local!(static IS_STARTING_OWN: Cell<bool> = const { Cell::new(false) });

/// Whether a thread that the caller starts through std should be a gt thread, unless it is
/// gt's own.
pub fn adopts_threads() -> bool {
    // SAFETY: the thread cannot finish during this call.
    let adopts =
        |me: &Record| me.is_scheduled.load(Relaxed) && unsafe { Shared::of(me) }.config.adopts;
    try_current().is_some_and(adopts)
}

/// Whether the caller is in [`unadopted`].
pub fn is_starting_own() -> bool {
    IS_STARTING_OWN.get()
}

/// Runs `work`, which starts OS threads for gt itself.
pub fn unadopted<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_STARTING_OWN.set(self.0);
        }
    }
    let _restore = Restore(IS_STARTING_OWN.replace(true));
    work()
}

/// If the caller is an adopted thread, gives it std's name for it unless it has one, and returns
/// `true`.
pub fn name_adopted() -> bool {
    let Some(me) = try_current().filter(|me| me.at_shutdown.load() == AtShutdown::Leave) else {
        return false;
    };
    // SAFETY: a running thread has its own reference, and is the only one to name itself.
    unsafe {
        if me.name().is_none()
            && let Some(name) = std::thread::current().name()
        {
            me.set_name(name.into());
        }
    }
    true
}
