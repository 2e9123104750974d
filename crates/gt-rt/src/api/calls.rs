//! What a thread can do about its own scheduling.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use gt_sched::host::MAX_PRIORITY;

use crate::sched::critical::Critical;
use crate::sched::switch::Leave;
use crate::thread::current::current;
use crate::thread::waiting::WaitKind;
use crate::wait::block::{Interrupt, block_until, checkpoint, unwind_cancelled};
use crate::wait::deadline::deadline_after;
use crate::wait::graph;

/// Lets the policy pick another thread. On a plain OS thread it is [`std::thread::yield_now`].
#[inline]
pub fn yield_now() {
    yield_from(Critical::enter());
}

#[inline(never)]
fn yield_from(mut critical: Critical) {
    if !critical.leave(Leave::Yield) {
        std::thread::yield_now();
    }
    let me = critical.me();
    drop(critical);
    if me.must_unwind() {
        unwind_cancelled();
    }
}

/// [`yield_now`] on a gt thread, unless its policy keeps an exact order.
pub fn yield_unless_strict() {
    let me = current();
    if me.is_scheduled.load(Relaxed) && !me.is_strict.load(Relaxed) {
        yield_now();
    }
}

#[track_caller]
fn wait(kind: WaitKind, deadline: Option<Instant>, is_done: impl FnMut() -> bool) {
    checkpoint();
    if block_until(kind, deadline, is_done) == Err(Interrupt::Cancelled) {
        unwind_cancelled();
    }
}

/// Blocks the calling thread for at least `duration`. Its worker runs other threads meanwhile.
#[track_caller]
pub fn sleep(duration: Duration) {
    wait(WaitKind::Sleep, deadline_after(duration), || false);
}

/// Blocks the calling thread until `deadline`. It never returns early.
#[track_caller]
pub fn sleep_until(deadline: Instant) {
    wait(WaitKind::Sleep, Some(deadline), || false);
}

#[track_caller]
fn park_until(deadline: Option<Instant>) {
    let token = &current().token;
    wait(WaitKind::Park, deadline, || token.take());
}

/// Blocks until [`Thread::unpark`](crate::Thread::unpark) is called, or returns at once if it has
/// been since the last `park`. The token is not the one of [`std::thread::park`].
#[track_caller]
pub fn park() {
    park_until(None);
}

/// [`park`], for at most `timeout`.
#[track_caller]
pub fn park_timeout(timeout: Duration) {
    park_until(deadline_after(timeout));
}

/// The calling thread's effective priority: the highest of its base priority and of the threads
/// that wait for its mutexes or join it.
pub fn priority() -> u8 {
    current().urgency.get().priority()
}

/// Sets the calling thread's base priority: 0 to 63, higher first. A thread starts with 31.
///
/// Under a donation, a lower base takes effect when the donation ends.
///
/// # Panics
/// If `priority` is above 63.
#[track_caller]
pub fn set_priority(priority: u8) {
    assert!(priority <= MAX_PRIORITY, "a priority is from 0 to {MAX_PRIORITY}, not {priority}");
    let critical = Critical::enter();
    critical.me().base_priority.store(priority, SeqCst);
    graph::spread(&critical, graph::refresh(&critical, critical.me().key()));
}

/// Whether a runtime schedules the caller. If not, it is a plain OS thread.
pub fn is_gt_thread() -> bool {
    current().is_scheduled.load(Relaxed)
}
