//! The wait graph: which thread waits for which, through mutexes and joins.
//!
//! A waiter publishes its own edge without a lock. Only following edges takes the graph's lock,
//! and that is needed only when a rank changes or a thread waits for one that is itself waiting.
//! The order of locks is: the graph, a mutex's list, a thread's claims or a run queue.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::contention::MutexState;
use super::urgency::{Edit, Retained, recompute};
use crate::base::spin::{SpinGuard, SpinLock};
use crate::base::sync::fence;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::thread::record::{Key, Record};

static GRAPH: SpinLock<()> = SpinLock::new(());

/// Marks an edge that is a mutex's address and not a thread's key.
const MUTEX: u64 = 1;

/// What a thread waits for.
#[derive(Clone, Copy)]
pub(crate) enum Edge<'a> {
    Join(Key),
    Mutex(&'a MutexState),
}

impl Edge<'_> {
    /// A thread that publishes a mutex must call [`outwait_readers`] before it lets go of it.
    #[inline]
    pub(crate) fn publish(self, me: &Record, for_ever: bool) {
        me.waits_for_ever.store(for_ever, Relaxed);
        let word = match self {
            Edge::Join(key) => key.0,
            Edge::Mutex(mutex) => ptr::from_ref(mutex).expose_provenance() as u64 | MUTEX,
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

/// Returns once nobody can still be following an edge that has been cleared.
pub(crate) fn outwait_readers(_: &Critical) {
    fence(SeqCst);
    if GRAPH.is_locked() {
        drop(GRAPH.lock());
    }
}

/// The graph's lock.
pub(crate) struct Graph<'a> {
    critical: &'a Critical,
    _guard: SpinGuard<'static, ()>,
}

impl<'a> Graph<'a> {
    pub(crate) fn lock(critical: &'a Critical) -> Graph<'a> {
        let guard = GRAPH.lock();
        fence(SeqCst);
        Graph { critical, _guard: guard }
    }

    pub(crate) fn edge(&self, thread: &Record) -> Option<Edge<'_>> {
        match thread.edge.load(Acquire) {
            0 => None,
            word if word & MUTEX == 0 => Some(Edge::Join(Key(word))),
            // SAFETY: the waiter keeps its borrow of the mutex until this lock is released.
            word => Some(Edge::Mutex(unsafe {
                &*ptr::with_exposed_provenance((word & !MUTEX) as usize)
            })),
        }
    }

    /// The thread for which `thread` waits.
    pub(crate) fn holder(&self, thread: &Record) -> Option<Key> {
        match self.edge(thread)? {
            Edge::Join(key) => Some(key),
            Edge::Mutex(mutex) => {
                // Edges to a mutex change under its list's lock.
                let _waiters = mutex.waiters.lock();
                let still = matches!(self.edge(thread), Some(Edge::Mutex(m)) if ptr::eq(m, mutex));
                mutex.owner().filter(|_| still)
            }
        }
    }

    fn tell_scheduler(&self, thread: &'static Record) {
        if thread.is_scheduled.load(Relaxed) && !thread.life.is_finished() {
            // SAFETY: its runtime is not freed while this lock is held (rule 8).
            let shared = unsafe { Shared::of(thread) };
            // A thread in no queue now has its urgency read when it enters one.
            for worker in shared.queue_owners() {
                Locked::new(shared, worker).update_urgency(thread, self.critical.me());
            }
        }
    }
}

/// Carries a change of rank to the thread's scheduler, and along the chain that it waits in.
#[inline]
pub(crate) fn spread(critical: &Critical, changed: Option<Retained>) {
    #[cold]
    fn walk(critical: &Critical, mut changed: Option<Retained>) {
        let graph = Graph::lock(critical);
        while let Some(thread) = changed {
            graph.tell_scheduler(thread.record());
            fence(SeqCst);
            changed = match graph.edge(&thread) {
                None => None,
                Some(Edge::Join(key)) => refresh(critical, key),
                Some(Edge::Mutex(mutex)) => {
                    let mut waiters = mutex.waiters.lock();
                    waiters.list.sort();
                    mutex.settle(&mut waiters)
                }
            };
        }
    }
    if changed.is_some() {
        walk(critical, changed);
    }
}

/// Recomputes a thread's urgency, and returns the thread if its rank changed.
#[cold]
pub(crate) fn refresh(_: &Critical, key: Key) -> Option<Retained> {
    // SAFETY: the caller is in a critical section, and nothing is added.
    Retained::find(key).filter(|thread| unsafe { recompute(thread.record(), Edit::Nothing) })
}
