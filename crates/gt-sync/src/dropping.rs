//! Dropping users' values, whose destructors may panic.

use std::mem;
use std::panic::{self, AssertUnwindSafe};

/// A payload's destructor may panic with another such payload, for ever. The last one is leaked.
const MOST_PAYLOADS: usize = 16;

/// Drops a value whose panic nobody could be told of, other than the panic hook. It never unwinds,
/// and the destructor may block even if the caller is cancelled.
pub fn drop_quietly<T>(value: T) {
    fn attempt<V>(value: V) -> std::thread::Result<()> {
        panic::catch_unwind(AssertUnwindSafe(|| gt_rt::shielded(|| drop(value))))
    }
    let mut outcome = attempt(value);
    for _ in 0..MOST_PAYLOADS {
        let Err(payload) = outcome else { return };
        outcome = attempt(payload);
    }
    mem::forget(outcome);
}

/// Drops every value, and unwinds with the first panic. A collection would abort at the second.
pub(crate) fn drop_each(values: impl Iterator) {
    let mut values = values.fuse();
    // The rest are not dropped during the unwinding, where each panic would print a backtrace.
    if let Err(first) = panic::catch_unwind(AssertUnwindSafe(|| values.by_ref().for_each(drop))) {
        values.for_each(drop_quietly);
        panic::resume_unwind(first);
    }
}
