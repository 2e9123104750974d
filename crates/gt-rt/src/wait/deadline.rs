//! Turns a timeout into a deadline, with one read of the clock for the whole wait.

use std::time::{Duration, Instant};

use crate::thread::current::try_current;
use crate::thread::record::Record;

/// A timeout this long outlasts the way from the call to its wait.
const OUTLASTS_CALL: Duration = Duration::from_micros(10);

/// The deadline for a timeout. One too long to represent is none.
#[inline]
pub fn deadline_after(timeout: Duration) -> Option<Instant> {
    let deadline = Instant::now().checked_add(timeout);
    if let Some(me) = try_current() {
        me.fresh_deadline.set(deadline.filter(|_| timeout >= OUTLASTS_CALL));
    }
    deadline
}

/// Whether a wait for `deadline` is over. The first answer for a fresh one is no, which is wrong if
/// the thread has been held up. It then parks, and its timer fires at once.
#[inline]
pub(crate) fn has_passed(me: &Record, deadline: Instant) -> bool {
    me.fresh_deadline.take() != Some(deadline) && Instant::now() >= deadline
}
