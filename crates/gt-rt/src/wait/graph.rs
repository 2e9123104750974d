//! The wait graph: which thread waits for which, through mutexes and joins.
//!
//! A waiter publishes its own edge without a lock. Whoever follows a thread into a line holds that
//! thread's `follower` lock, which keeps it from going, and so keeps the line in place. A donation
//! holds one of these at a time.
//!
//! The order of locks is: [`Graph`], a thread's `follower`, a line, a thread's `ties` or a run queue.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use gt_arch::fork::InChild;

use super::contenders::Contender;
use super::contention::{MutexState, Waiters};
use super::list;
use super::urgency::{Retained, recompute};
use crate::base::spin::{SpinGuard, SpinLock};
use crate::base::sync::fence;
use crate::sched::carrier::WorkerId;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::thread::fork;
use crate::thread::record::{Key, Record};

static GRAPH: SpinLock<()> = SpinLock::new(());
static UNLOCK: InChild = InChild::new(unlock_in_child);

extern "C" fn unlock_in_child() {
    // SAFETY: this runs first in the child of a `fork`.
    unsafe { GRAPH.start_over() };
}

/// The one process-wide lock. It protects what is remembered about long paths (`paths.rs`), and
/// a runtime is not freed while it is held (rule 8). Usual waits and donations do not take it.
pub(crate) struct Graph {
    _guard: SpinGuard<'static, ()>,
}

impl Graph {
    pub(crate) fn lock(_: &Critical) -> Graph {
        UNLOCK.arm();
        let guard = GRAPH.lock();
        fence(SeqCst);
        Graph { _guard: guard }
    }
}

/// Marks an edge that is a [`Locking`]'s address and not a thread's key.
const MUTEX: u64 = 1;

/// A thread's wait for a mutex.
pub(crate) struct Locking<'a> {
    pub(crate) mutex: &'a MutexState,
    pub(crate) contender: Contender,
    is_cancellable: bool,
}

impl<'a> Locking<'a> {
    pub(crate) fn new(mutex: &'a MutexState, me: &'static Record) -> Locking<'a> {
        Locking { mutex, contender: Contender::new(me), is_cancellable: me.can_unwind() }
    }

    /// Whether the waiter has gained a rank that it needs only to leave. To cancel and join each
    /// thread of a path would otherwise lift all the rest each time, and drop them again.
    fn keeps_its_gain(&self) -> bool {
        let thread = self.contender.record;
        self.is_cancellable
            && thread.cancelled.load(Relaxed)
            && thread.rank() > self.contender.rank()
    }
}

/// What a thread waits for.
#[derive(Clone, Copy)]
pub(crate) enum Edge<'a> {
    Join(Key),
    /// It is published and cleared under the lock of the mutex's line, as the contender joins and
    /// leaves that. Its thread must call [`outwait_followers`] before it goes.
    Mutex(&'a Locking<'a>),
}

impl Edge<'_> {
    #[inline]
    pub(crate) fn publish(self, me: &Record, for_ever: bool) {
        me.waits_for_ever.store(for_ever, Relaxed);
        let word = match self {
            Edge::Join(key) => key.0,
            Edge::Mutex(locking) => ptr::from_ref(locking).expose_provenance() as u64 | MUTEX,
        };
        me.edge.store(word, Release);
    }
}

#[inline]
pub(crate) fn clear_edge(thread: &Record) {
    thread.edge.store(0, Release);
}

#[inline]
pub(crate) fn has_edge(thread: &Record) -> bool {
    thread.edge.load(SeqCst) != 0
}

/// The thread that `thread` joins.
pub(crate) fn joined_by(thread: &Record) -> Option<Key> {
    Some(Key(thread.edge.load(SeqCst))).filter(|key| key.0 != 0 && key.0 & MUTEX == 0)
}

/// Returns once nobody can still be following the caller's edge, which has been cleared.
pub(crate) fn outwait_followers(critical: &Critical) {
    fence(SeqCst);
    if critical.me().follower.is_locked() {
        drop(critical.me().follower.lock());
    }
}

/// Keeps a thread in whichever lines it is in.
struct Follower<'a> {
    thread: &'a Record,
    _guard: SpinGuard<'a, ()>,
}

impl<'a> Follower<'a> {
    fn of(_: &Critical, thread: &'a Record) -> Follower<'a> {
        let guard = thread.follower.lock();
        fence(SeqCst);
        Follower { thread, _guard: guard }
    }

    /// If the thread is in a mutex's line, calls `visit` under the lock of that.
    fn at_mutex<R>(
        &self,
        visit: impl FnOnce(&Locking<'_>, &mut Waiters) -> Option<R>,
    ) -> Option<R> {
        let word = Some(self.thread.edge.load(Acquire)).filter(|word| word & MUTEX != 0)?;
        // SAFETY: the waiter keeps this, and its borrow of the mutex, until the follower has gone.
        let locking: &Locking<'_> =
            unsafe { &*ptr::with_exposed_provenance((word & !MUTEX) as usize) };
        let mut waiters = locking.mutex.waiters();
        (self.thread.edge.load(Relaxed) == word).then(|| visit(locking, &mut waiters))?
    }
}

/// The thread for which `thread` waits.
pub(crate) fn holder(critical: &Critical, thread: &'static Record) -> Option<Key> {
    if !has_edge(thread) || fork::is_left_behind(thread) {
        return None;
    }
    let owner = || Follower::of(critical, thread).at_mutex(|locking, _| locking.mutex.owner());
    // A join that has ended is no edge, even before the joiner has run (see `paths::leave`).
    let is_alive = |key: &Key| !key.record().life.is_finished() && key.record().key() == *key;
    joined_by(thread).map_or_else(owner, |target| Some(target).filter(is_alive))
}

/// Shows a thread's new urgency to its policy. Call it after a fence.
fn tell_scheduler(critical: &Critical, thread: &'static Record) {
    // A thread that is in no queue now has its urgency read when it enters one.
    if !thread.is_scheduled.load(Relaxed) || thread.state.is_parked() {
        return;
    }
    let me = critical.me();
    let is_at_home = critical.runtime().is_some_and(|own| own.owns(thread));
    let graph = (!is_at_home).then(|| Graph::lock(critical));
    if thread.life.is_finished() {
        return;
    }
    // SAFETY: its runtime is the caller's, or is kept by the lock and then by the visit (rule 8).
    let shared = unsafe { Shared::of(thread) };
    let _visit = graph.map(|_graph| shared.visit(thread));
    // A thread is usually where it last ran, or where the caller has just spawned or woken it.
    let likely = [thread, me].map(|near| WorkerId(near.last_worker.load(Relaxed) as usize));
    let likely = likely.into_iter().filter(|worker| worker.0 < shared.queues.len());
    for worker in likely.chain(shared.queue_owners()) {
        let mut queue = Locked::new(shared, worker);
        let runs_here =
            queue.workers.iter().any(|worker| worker.running.is_some_and(|r| r.is(thread)));
        if runs_here || queue.ready.holds(thread.task()) {
            return queue.update_urgency(thread, me);
        }
    }
}

/// Carries a change of rank to the thread's lines and scheduler, and along the path that it waits
/// in. Each step reads the present state, so donations that overtake each other end up right.
#[inline]
pub(crate) fn spread(critical: &Critical, changed: Option<Retained>) {
    #[cold]
    fn walk(critical: &Critical, mut changed: Option<Retained>) {
        while let Some(thread) = changed {
            let follower = Follower::of(critical, &thread);
            // SAFETY: the follower holds the lock.
            unsafe { list::reorder(&thread) };
            let owner = follower.at_mutex(|locking, waiters| {
                if locking.keeps_its_gain() {
                    return None;
                }
                // SAFETY: a thread that has an edge to a mutex is in its line.
                unsafe { waiters.line.reorder(&locking.contender) };
                locking.mutex.settle(waiters)
            });
            drop(follower);
            tell_scheduler(critical, thread.record());
            changed = owner.or_else(|| refresh(critical, joined_by(&thread)?));
        }
    }
    if changed.is_some() {
        walk(critical, changed);
    }
}

/// Recomputes a thread's urgency, and returns the thread if its rank changed.
#[cold]
pub(crate) fn refresh(_: &Critical, key: Key) -> Option<Retained> {
    Retained::find(key).filter(|thread| recompute(thread.record(), |_| {}))
}
