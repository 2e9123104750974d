//! Finds a stack for a thread's first run, and keeps the thread if there is none.

use std::io;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::Stop;

use crate::base::report;
use crate::sched::carrier::Carrier;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::sched::{switch, wake};
use crate::thread::pool::Class;
use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;

/// Gives the thread a context. It may allocate and block.
///
/// # Safety
/// The caller is not a green thread, and holds the thread, which has not run.
pub(crate) unsafe fn provide(record: &'static Record) -> io::Result<()> {
    // SAFETY: the caller's promise; a thread has its own reference until it finishes.
    unsafe {
        let context = Class::of(record).take_context(record.name().map(|name| &**name))?;
        switch::bestow(record, context);
    }
    Ok(())
}

/// Sets a picked thread aside until the keeper has found it a stack. Spawns fail meanwhile.
#[cold]
pub(crate) fn defer(shared: &Shared, carrier: &Carrier, record: &'static Record, why: &io::Error) {
    let mut cause = shared.stack_error.lock().unwrap_or_else(PoisonError::into_inner);
    if cause.is_empty() {
        report::warn(format_args!("warning: new threads must wait until others exit: {why}"));
        *cause = why.to_string();
    }
    drop(cause);
    record.wait_kind.store(WaitKind::Stack);
    record.wait_site.store(None);
    let mut queue = Locked::new(shared, carrier.worker.get());
    if queue.is_held_by(carrier) {
        queue.read_clock();
        queue.end_turn(record, Stop::Blocked);
    }
    record.is_adrift.store(false, Relaxed);
    drop(queue);
    let mut stackless = shared.stackless.lock();
    stackless.push(record);
    if !shared.is_short_of_stacks.swap(true, Relaxed) {
        drop(stackless);
        shared.keeper.unpark();
    }
}

/// Starts as many deferred threads as there are stacks for.
///
/// # Safety
/// The caller is the keeper.
pub(crate) unsafe fn retry(shared: &Shared) {
    release_cached(shared);
    loop {
        let mut stackless = shared.stackless.lock();
        let Some(record) = stackless.pop() else {
            return shared.is_short_of_stacks.store(false, Relaxed);
        };
        drop(stackless);
        // SAFETY: the keeper is a plain OS thread, and the list gave it the thread.
        unsafe {
            if provide(record).is_err() {
                return shared.stackless.lock().push(record);
            }
            record.wait_kind.store(WaitKind::Park);
            wake::resume_from_outside(record);
        }
    }
}

/// Moves the run queues' contexts and records to the process's pool. The caller is the keeper.
pub(crate) fn release_cached(shared: &Shared) {
    let class = shared.config.class;
    for worker in shared.queue_owners() {
        let mut queue = Locked::new(shared, worker);
        class.give_warm(&mut queue.contexts, usize::MAX);
        queue.records.move_to(&mut class.records.lock(), usize::MAX);
    }
}
