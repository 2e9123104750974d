//! Starting a thread on a given runtime.

use std::any::Any;
use std::hint::cold_path;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use gt_sched::Ready;
use gt_sched::host::{DEFAULT_PRIORITY, MAX_PRIORITY, Running};

use super::handle::Thread;
use super::introduction;
use super::joinable::{self, Joinable};
use crate::sched::carrier::WorkerId;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::thread::current::current;
use crate::thread::pool::{self, Class};
use crate::thread::record::{AtShutdown, Record, Site};
use crate::wait::block::outlasts_shutdown;

/// A run queue takes thread ids this many at a time.
const IDS_AT_ONCE: u64 = 1024;

/// How one thread differs from the usual.
#[derive(Debug, Default)]
pub struct Options {
    /// Its name.
    pub name: Option<Arc<str>>,
    /// Its stack, in bytes.
    pub stack_size: Option<usize>,
    /// Its base priority.
    pub priority: Option<u8>,
    /// A value for the policy.
    pub attribute: Option<Box<dyn Any + Send + Sync>>,
    /// What a shutdown does to it.
    pub at_shutdown: AtShutdown,
}

/// # Safety
/// Whatever `closure` and `T` borrow stays valid until the thread has finished and its result has
/// been dropped.
#[inline(always)]
pub(crate) unsafe fn spawn<F, T>(
    shared: &Shared,
    options: Option<Options>,
    site: Site,
    closure: F,
) -> io::Result<Joinable<T>>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let may_need_introduction = options.is_some() || shared.config.captures;
    let record = match options {
        None => reserve(shared, shared.config.class, DEFAULT_PRIORITY)?,
        Some(options) => reserve_with(shared, options)?,
    };
    // SAFETY: the record is ours until `admit`, which counts a reference for the handle.
    unsafe {
        joinable::load(record, closure);
        if may_need_introduction {
            introduction::arrange(shared, record);
        }
        admit(shared, record, site);
        Ok(Joinable::new(Thread(record)))
    }
}

fn reserve_with(shared: &Shared, options: Options) -> io::Result<&'static Record> {
    let priority = options.priority.unwrap_or(DEFAULT_PRIORITY);
    if priority > MAX_PRIORITY {
        let message = format!("priority must be from 0 to {MAX_PRIORITY}, not {priority}");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
    }
    let usual = shared.config.class;
    let class = options.stack_size.map_or(usual, |size| usual.resized(size));
    let record = reserve(shared, class, priority)?;
    record.at_shutdown.store(options.at_shutdown);
    if let Some(name) = options.name {
        // SAFETY: the record is not published yet.
        unsafe { record.set_name(name) };
    }
    if let Some(attribute) = options.attribute {
        record.entry.set_attribute(attribute);
    }
    Ok(record)
}

/// A record for a thread that can no longer be refused.
#[inline]
fn reserve(shared: &Shared, class: &'static Class, priority: u8) -> io::Result<&'static Record> {
    let me = current();
    let is_simple = shared.config.max_threads.is_none()
        && !shared.is_short_of_stacks.load(Relaxed)
        && Class::of(me).is(class);
    let kept = is_simple.then(|| me.kept_records.iter().find_map(|kept| kept.take())).flatten();
    let record = match kept {
        Some(record) => record,
        None => take_within_limits(shared, class)?,
    };
    record.reset(priority);
    Ok(record)
}

#[inline(never)]
fn take_within_limits(shared: &Shared, class: &'static Class) -> io::Result<&'static Record> {
    if shared.is_short_of_stacks.load(Acquire) {
        let cause = shared.stack_error.get().map_or("", String::as_str);
        let message = format!("threads are already waiting for stacks: {cause}");
        return Err(io::Error::new(io::ErrorKind::OutOfMemory, message));
    }
    let Some(most) = shared.config.max_threads else { return take(shared, class) };
    let counted = |live| (live < most).then_some(live + 1);
    shared.live_threads.fetch_update(Relaxed, Relaxed, counted).map_err(|_| {
        let message = format!("the runtime has reached its thread limit (max_threads = {most})");
        io::Error::new(io::ErrorKind::WouldBlock, message)
    })?;
    take(shared, class).inspect_err(|_| _ = shared.live_threads.fetch_sub(1, Relaxed))
}

#[inline]
fn take(shared: &Shared, class: &'static Class) -> io::Result<&'static Record> {
    let take_pooled = || class.take_record(Critical::enter).or_else(|_| reclaim(shared, class));
    take_cached(shared, class).map_or_else(take_pooled, Ok)
}

/// There is no room for another record, but other run queues may have free ones.
#[cold]
fn reclaim(shared: &Shared, class: &'static Class) -> io::Result<&'static Record> {
    for worker in shared.queue_owners() {
        let _critical = Critical::enter();
        Locked::new(shared, worker).caches.release_records(class);
        if let Some(record) = class.records.lock().pop() {
            return Ok(record);
        }
    }
    class.take_record(Critical::enter)
}

/// A record from the caller's run queue.
#[inline]
fn take_cached(shared: &Shared, class: &'static Class) -> Option<&'static Record> {
    let critical = Critical::enter();
    let (me, mut queue) = (critical.me(), critical.own_queue(shared)?);
    let record = queue.caches.take_record(class)?;
    // A thread that spawns once is likely to spawn again.
    if Class::of(me).is(class) && me.kept_records[0].get().is_none() {
        me.kept_records[0].set(queue.caches.take_record(class));
    }
    Some(record)
}

/// Each spawner from outside goes round the workers by itself, from a start of its own.
fn next_worker(shared: &Shared, me: &'static Record) -> WorkerId {
    let turn = me.spawns_from_outside.replace(me.spawns_from_outside.get().wrapping_add(1));
    WorkerId((me.id() + u64::from(turn)) as usize % shared.config.workers)
}

/// Publishes the thread, with a reference for itself and one for its handle, and makes it ready.
fn admit(shared: &Shared, record: &'static Record, site: Site) {
    record.runtime.set(shared);
    record.depth.store(1, Relaxed);
    record.is_scheduled.store(true, Relaxed);
    record.is_strict.store(shared.is_strict, Relaxed);
    record.spawn_site.set(Some(site));
    let critical = Critical::enter();
    match critical.own_queue(shared) {
        Some(queue) => enqueue(queue, record, Some(critical.me())),
        None => enqueue_from_outside(shared, record, critical.me()),
    }
}

#[cold]
fn enqueue_from_outside(shared: &Shared, record: &'static Record, me: &'static Record) {
    record.entry.set_from_outside();
    let usual = next_worker(shared, me);
    enqueue(Locked::soonest(shared, shared.idle.sleeper().unwrap_or(usual)), record, None);
}

#[inline(always)]
fn enqueue(mut queue: Locked<'_>, record: &'static Record, caller: Option<&Record>) {
    let shared = queue.shared;
    record.spawned_at.set(queue.read_clock());
    if queue.ids.is_empty() {
        cold_path();
        queue.ids = pool::take_ids(IDS_AT_ONCE);
    }
    record.entry.set_id(queue.ids.start);
    queue.ids.start += 1;
    queue.counters.spawned += 1;
    if shared.has_reached(Phase::Closing) && record.at_shutdown.load() == AtShutdown::Cancel {
        cold_path();
        if outlasts_shutdown() {
            record.at_shutdown.store(AtShutdown::CancelLast);
            shared.has_late_threads.store(true, Relaxed);
        } else {
            record.cancelled.store(cfg!(panic = "unwind"), Relaxed);
        }
    }
    record.life.begin(2);
    let running = caller.and_then(|_| queue.spawn_quickly(record));
    if running != Some(Running::GoesOn) {
        queue.aside(|queue| push_and_offer(queue, record, running, caller));
    }
}

/// Does what a short cut has left undone, having found the spawner `running`.
#[cold]
fn push_and_offer(
    queue: &mut Locked<'_>,
    record: &'static Record,
    running: Option<Running>,
    caller: Option<&Record>,
) {
    if running.is_none() {
        queue.push(record, Ready::Spawned);
    }
    queue.offer(Ready::Spawned, caller);
}
