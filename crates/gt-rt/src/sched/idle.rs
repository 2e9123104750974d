//! Which workers have nothing to run.
//!
//! An idle worker is either searching or asleep. New work wakes a sleeper only if nobody is
//! searching, so a busy worker rarely makes a system call. No work is missed: a worker lies down
//! first, and then looks into every queue under its lock; whoever adds a thread after that look
//! sees `is_wanted`.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::carrier::WorkerId;
use crate::base::spin::SpinLock;

/// Where a worker sleeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bed {
    Parker,
    /// Waiting for sockets. At most one does.
    Poller,
}

const NOBODY: usize = usize::MAX;

pub(crate) struct Idle {
    /// Some worker sleeps and none searches.
    wanted: AtomicBool,
    /// The worker that would be woken next.
    first: AtomicUsize,
    state: SpinLock<State>,
}

struct State {
    searching: usize,
    /// It has room for every worker. The last is woken first.
    sleepers: Vec<(WorkerId, Bed)>,
}

impl Idle {
    pub(crate) fn new(workers: usize) -> Idle {
        let state = SpinLock::new(State { searching: 0, sleepers: Vec::with_capacity(workers) });
        Idle { wanted: AtomicBool::new(false), first: AtomicUsize::new(NOBODY), state }
    }

    fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        self.wanted.store(state.searching == 0 && !state.sleepers.is_empty(), Relaxed);
        self.first.store(state.sleepers.last().map_or(NOBODY, |(worker, _)| worker.0), Relaxed);
        result
    }

    #[inline(always)]
    pub(crate) fn is_wanted(&self) -> bool {
        self.wanted.load(Relaxed)
    }

    /// A worker that was asleep a moment ago.
    pub(crate) fn sleeper(&self) -> Option<WorkerId> {
        Some(WorkerId(self.first.load(Relaxed))).filter(|worker| worker.0 != NOBODY)
    }

    pub(crate) fn has_poller(&self) -> bool {
        self.state.lock().sleepers.first().is_some_and(|(_, bed)| *bed == Bed::Poller)
    }

    pub(crate) fn start_searching(&self) {
        self.update(|state| state.searching += 1);
    }

    pub(crate) fn stop_searching(&self) {
        self.update(|state| state.searching -= 1);
    }

    /// A searcher becomes a sleeper. The poller is woken last, so that it keeps polling.
    pub(crate) fn lie_down(&self, worker: WorkerId, bed: Bed) {
        self.update(|state| {
            state.searching -= 1;
            let at = if bed == Bed::Poller { 0 } else { state.sleepers.len() };
            state.sleepers.insert(at, (worker, bed));
        });
    }

    /// Makes `worker` a searcher if it is a sleeper, and says where it lay.
    pub(crate) fn rouse(&self, worker: WorkerId) -> Option<Bed> {
        self.update(|state| {
            let at = state.sleepers.iter().position(|(sleeper, _)| *sleeper == worker)?;
            state.searching += 1;
            Some(state.sleepers.remove(at).1)
        })
    }

    /// Makes a sleeper a searcher, unless there is one already.
    pub(crate) fn rouse_any(&self) -> Option<(WorkerId, Bed)> {
        self.update(|state| {
            let roused = if state.searching == 0 { state.sleepers.pop() } else { None };
            state.searching += usize::from(roused.is_some());
            roused
        })
    }
}
