//! Which workers have nothing to run.
//!
//! An idle worker is either searching or asleep. New work wakes a sleeper only if nobody is
//! searching, so a busy worker rarely makes a system call. No work is missed: a worker says that it sleeps
//! first, and then looks into every queue under its lock; whoever adds a thread after that look
//! sees `is_wanted`. It passes over the queues of sleepers, who are woken for what is put there, and
//! who come through this lock before they add anything themselves.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use gt_sched::Nanos;

use super::carrier::WorkerId;
use super::timing::BLOCK_COUNTS;
use crate::base::spin::SpinLock;

/// What an idle worker sleeps on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SleepsOn {
    Parker,
    /// Waiting for sockets. At most one does on each poller.
    Poller,
}

const NOBODY: usize = usize::MAX;

/// One of a worker's sleeps in its [`SleepsOn::Parker`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sleep(u64);

pub(crate) struct Idle {
    /// Some worker sleeps and none searches.
    wanted: AtomicBool,
    /// The worker that would be woken next.
    first: AtomicUsize,
    /// For each worker, how often it has fallen asleep there or woken. Written under the lock.
    moves: Box<[AtomicU64]>,
    /// Until then, the last block in the kernel counts.
    blocks_until: AtomicU64,
    state: SpinLock<State>,
}

struct State {
    searching: usize,
    /// It has room for every worker. The last is woken first.
    sleepers: Vec<(WorkerId, SleepsOn)>,
}

impl Idle {
    pub(crate) fn new(workers: usize) -> Idle {
        let state = SpinLock::new(State { searching: 0, sleepers: Vec::with_capacity(workers) });
        let moves = (0..workers).map(|_| AtomicU64::new(0)).collect();
        let (wanted, blocks_until) = Default::default();
        Idle { wanted, first: AtomicUsize::new(NOBODY), moves, blocks_until, state }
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

    /// The monitor has found a worker blocked in the kernel.
    pub(crate) fn note_block(&self, now: Nanos) {
        self.blocks_until.store((now + BLOCK_COUNTS).get(), Relaxed);
    }

    /// How many workers can be taken to want a CPU: all that neither search nor sleep, but none in a
    /// program that has lately blocked one.
    pub(crate) fn computing(&self, now: Nanos) -> usize {
        if now.get() < self.blocks_until.load(Relaxed) {
            return 0;
        }
        let state = self.state.lock();
        self.moves.len() - state.searching - state.sleepers.len()
    }

    /// A worker that was asleep a moment ago.
    pub(crate) fn sleeper(&self) -> Option<WorkerId> {
        Some(WorkerId(self.first.load(Relaxed))).filter(|worker| worker.0 != NOBODY)
    }

    /// The sleep that `worker` is in, unless it is awake or waits for sockets.
    pub(crate) fn sleep_of(&self, worker: WorkerId) -> Option<Sleep> {
        Some(Sleep(self.moves[worker.0].load(SeqCst))).filter(|sleep| sleep.0 % 2 == 1)
    }

    fn note_move(&self, (worker, sleeps_on): (WorkerId, SleepsOn)) {
        self.moves[worker.0].fetch_add(u64::from(sleeps_on == SleepsOn::Parker), SeqCst);
    }

    /// Calls `note`, under the lock, with each worker that waits for sockets.
    pub(crate) fn for_each_poller(&self, mut note: impl FnMut(WorkerId)) {
        let state = self.state.lock();
        let polling = state.sleepers.iter().take_while(|(_, on)| *on == SleepsOn::Poller);
        polling.for_each(|&(worker, _)| note(worker));
    }

    pub(crate) fn start_searching(&self) {
        self.update(|state| state.searching += 1);
    }

    pub(crate) fn stop_searching(&self) {
        self.update(|state| state.searching -= 1);
    }

    /// A searcher becomes a sleeper. Pollers are woken last, so that they keep polling.
    pub(crate) fn fall_asleep(&self, worker: WorkerId, sleeps_on: SleepsOn) {
        self.update(|state| {
            state.searching -= 1;
            let at = if sleeps_on == SleepsOn::Poller { 0 } else { state.sleepers.len() };
            state.sleepers.insert(at, (worker, sleeps_on));
            self.note_move((worker, sleeps_on));
        });
    }

    /// Makes `worker` a searcher if it is a sleeper, and says what it slept on.
    pub(crate) fn wake(&self, worker: WorkerId) -> Option<SleepsOn> {
        self.update(|state| {
            let at = state.sleepers.iter().rposition(|(sleeper, _)| *sleeper == worker)?;
            state.searching += 1;
            self.note_move(state.sleepers[at]);
            Some(state.sleepers.remove(at).1)
        })
    }

    /// Makes a sleeper a searcher, unless there is one already.
    pub(crate) fn wake_any(&self) -> Option<(WorkerId, SleepsOn)> {
        self.update(|state| {
            let woken = if state.searching == 0 { state.sleepers.pop() } else { None };
            state.searching += usize::from(woken.is_some());
            woken.inspect(|&sleeper| self.note_move(sleeper))
        })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn busy_workers_are_not_taken_to_compute_for_a_while_after_one_has_blocked() {
        let (idle, now) = (Idle::new(8), Nanos::new(1_000));
        (0..3).for_each(|_| idle.start_searching());
        idle.fall_asleep(WorkerId(0), SleepsOn::Parker);
        assert_eq!(idle.computing(now), 5);
        idle.note_block(now);
        assert_eq!([now, now + BLOCK_COUNTS].map(|time| idle.computing(time)), [0, 5]);
    }
}
