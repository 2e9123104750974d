//! The simulated threads, and who waits for whom.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};

use slab::Slab;

use super::script::{Script, Step};
use crate::nanos::Nanos;
use crate::task::Task;

/// Where a thread is in the table. Another may have the place once it has exited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Id(usize);

/// A thread's [`Task::id`], which is never reused within a simulation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Serial(u64);

impl Serial {
    pub fn of(task: Task) -> Serial {
        Serial(task.id())
    }
}

pub(super) struct Thread<'a> {
    pub script: &'a Script,
    pub task: Task,
    next_step: usize,
    /// How often each `Repeat` step in progress has been reached.
    laps: BTreeMap<usize, u64>,
    /// What is left of the `Run` step in progress.
    pub work: Nanos,
    pub arrived: Nanos,
    pub started: Option<Nanos>,
    pub ready_since: Nanos,
    pub longest_wait: Nanos,
    pub unjoined: VecDeque<Serial>,
    pub joiner: Option<Id>,
    /// The thread that it joins, or that holds the mutex it wants.
    pub blocked_by: Option<Id>,
}

impl<'a> Thread<'a> {
    pub fn new(script: &'a Script, task: Task, now: Nanos) -> Thread<'a> {
        Thread {
            script,
            task,
            next_step: 0,
            laps: BTreeMap::new(),
            work: Nanos::ZERO,
            arrived: now,
            started: None,
            ready_since: now,
            longest_wait: Nanos::ZERO,
            unjoined: VecDeque::new(),
            joiner: None,
            blocked_by: None,
        }
    }

    /// The step to take, or `None` if it is time to exit.
    pub fn advance(&mut self) -> Option<&'a Step> {
        let at = self.next_step;
        let step = self.script.steps.get(at)?;
        self.next_step += 1;
        if let Step::Repeat(times) = *step {
            let laps = self.laps.remove(&at).unwrap_or(0) + 1;
            if laps < times {
                self.laps.insert(at, laps);
                self.next_step = 0;
            }
        }
        Some(step)
    }

    /// The level that counts in a mutex's queue.
    fn rank(&self) -> u8 {
        if self.task.inherits() { 0 } else { self.task.level() }
    }
}

/// A mutex that is locked.
struct Lock {
    holder: Id,
    waiters: Vec<Id>,
}

/// The threads that have arrived and not exited, and their mutexes.
#[derive(Default)]
pub(super) struct Threads<'a> {
    live: Slab<Thread<'a>>,
    ids: BTreeMap<Serial, Id>,
    locks: BTreeMap<&'static str, Lock>,
}

impl<'a> Threads<'a> {
    pub fn add(&mut self, thread: Thread<'a>) -> Id {
        let serial = Serial::of(thread.task);
        *self.ids.entry(serial).or_insert(Id(self.live.insert(thread)))
    }

    pub fn remove(&mut self, id: Id) -> Thread<'a> {
        self.ids.remove(&Serial::of(self[id].task));
        self.live.remove(id.0)
    }

    /// Gives `None` for a thread that has exited.
    pub fn find(&self, serial: Serial) -> Option<Id> {
        self.ids.get(&serial).copied()
    }

    /// In the order of their spawns.
    pub fn names(&self) -> Vec<String> {
        self.ids.values().map(|&id| self[id].script.name.to_string()).collect()
    }

    /// The mutexes that `id` holds.
    pub fn held_by(&self, id: Id) -> impl Iterator<Item = &'static str> {
        self.locks.iter().filter(move |(_, lock)| lock.holder == id).map(|(&name, _)| name)
    }

    /// Takes the mutex, or else joins its waiters and returns the holder.
    pub fn lock(&mut self, id: Id, mutex: &'static str) -> Option<Id> {
        let Some(lock) = self.locks.get_mut(mutex) else {
            self.locks.insert(mutex, Lock { holder: id, waiters: Vec::new() });
            return None;
        };
        lock.waiters.push(id);
        Some(lock.holder)
    }

    /// Passes the mutex to its most urgent waiter, and returns that thread.
    pub fn unlock(&mut self, mutex: &'static str) -> Option<Id> {
        let mut waiters = self.locks.remove(mutex)?.waiters;
        let order = |id: Id| (Reverse(self[id].task.priority()), self[id].rank());
        let holder = waiters.remove((0..waiters.len()).min_by_key(|&at| order(waiters[at]))?);
        for &waiter in &waiters {
            self[waiter].blocked_by = Some(holder);
        }
        self.locks.insert(mutex, Lock { holder, waiters });
        Some(holder)
    }

    /// The effective priority that `id` is due, and whether it inherits.
    pub fn urgency(&self, id: Id) -> (u8, bool) {
        let thread = &self[id];
        let waiters = || self.held_by(id).flat_map(|mutex| &self.locks[mutex].waiters);
        let donations = waiters().chain(&thread.joiner).map(|&donor| self[donor].task.priority());
        let inherits = waiters().any(|&waiter| self[waiter].rank() < thread.task.level());
        (donations.fold(thread.script.priority, u8::max), inherits)
    }
}

impl<'a> Index<Id> for Threads<'a> {
    type Output = Thread<'a>;

    fn index(&self, id: Id) -> &Thread<'a> {
        &self.live[id.0]
    }
}

impl IndexMut<Id> for Threads<'_> {
    fn index_mut(&mut self, id: Id) -> &mut Self::Output {
        &mut self.live[id.0]
    }
}
