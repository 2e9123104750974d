//! The default policy. [`Mlfq::default`](super::Mlfq::default) states its rules.
//!
//! It never boosts to the top: that would put threads that compute ahead of those that have just
//! woken. Starving levels get a short *relief* run instead.
//!
//! # Chains
//! Taking spawned threads in order of arrival walks a fork-join tree breadth first, and needs a
//! stack for every inner node at once. So a join passes a *baton*: the target runs next, and when it
//! exits, its joiner. The threads that pass it form a *chain*.
//!
//! 1. A chain shares one turn. When that is over, or a more urgent level is ready, the baton's
//!    holder waits on its level, and the chain is *suspended*.
//! 2. What a member spawns is a *fork*. Forks are held back while a chain of their priority band
//!    runs or is suspended, or every turn would start another branch of the tree.
//! 3. The thread that began the chain is not a member, so what it spawns takes an ordinary turn. If
//!    that turn comes while a chain is suspended, the new thread starts as a member.
//! 4. A member that yields, blocks on anything but a join, or has a whole quantum to itself ends the
//!    chain. The forks of that turn become ordinary threads, since it may be waiting for them.

mod account;
mod lists;

use std::hint::cold_path;

use self::account::{Account, Ladder, Mark, STEPS, band};
use self::lists::Lists;
use super::rank::rank;
use crate::nanos::Nanos;
use crate::policies::levels::LevelSet;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

/// Later than every arrival.
const NO_FORK: u64 = u64::MAX;

#[derive(Debug)]
pub(super) struct Adaptive {
    lists: Lists,
    /// The thread that a join has made next.
    baton: Option<Task>,
    /// The most urgent level of the threads that have shared this turn.
    turn_level: u8,
    /// How much of this turn was used when its last thread stopped.
    turn_used: Nanos,
    /// The arrival of the first fork of this turn. A chain that is suspended resets it, and so
    /// keeps its forks.
    first_fork: u64,
    /// The band of the running thread, if it is a member of a chain.
    forking: Option<u8>,
    /// Whether the last new thread came from the running one, which then need not give way to it.
    is_spawner_running: bool,
    /// The thread whose run is a relief.
    relieved: Option<Task>,
    /// When the less urgent levels are due relief, or `Nanos::MAX` if none waits.
    relief_due: Nanos,
    /// How many quanta they wait for it.
    patience: u32,
    ladder: Ladder,
}

#[inline]
fn relief_slice(clock: Clock) -> Nanos {
    Nanos::new((clock.quantum().get() >> 2).max(1))
}

impl Adaptive {
    fn new(ladder: Ladder, patience: u32) -> Adaptive {
        Adaptive {
            lists: Lists::default(),
            baton: None,
            turn_level: u8::MAX,
            turn_used: Nanos::ZERO,
            first_fork: NO_FORK,
            forking: None,
            is_spawner_running: true,
            relieved: None,
            relief_due: Nanos::MAX,
            patience,
            ladder,
        }
    }

    pub fn set_slices(&mut self, slices: [u32; STEPS]) {
        self.ladder = Ladder::new(slices);
    }

    pub fn set_patience(&mut self, quanta: u32) {
        self.patience = quanta;
    }

    #[inline(always)]
    fn spawned(&mut self, task: Task, clock: Clock) {
        task.set_level(band(task));
        self.is_spawner_running = !task.is_from_outside();
        if self.forking == Some(band(task)) && !task.inherits() && self.is_spawner_running {
            self.first_fork = self.first_fork.min(task.arrival());
            self.lists.push_fork(task, clock.now());
        } else {
            self.lists.push_back(task, Account::NEW);
        }
    }

    #[inline(always)]
    fn unblocked(&self, task: Task, clock: Clock) -> Account {
        let account = Account::of(task);
        let account = self.ladder.refund(account, clock.now() - account.time, clock.quantum());
        task.set_level(account.level(task));
        account.new_turn()
    }

    /// Frees the forks of this turn (rule 4), unless a suspended chain has claimed them.
    #[inline(always)]
    fn end_chain(&mut self) {
        if self.first_fork != NO_FORK {
            cold_path();
            self.lists.release_forks(self.first_fork);
            self.first_fork = NO_FORK;
        }
    }

    /// Takes back a thread that did not choose to stop.
    #[cold]
    fn interrupted(&mut self, task: Task, why: Ready, clock: Clock) {
        let mut account = Account::of(task);
        // Rule 4, for a member that had its quantum in pieces.
        if account.time >= clock.quantum() && !account.is(Mark::Handed) {
            account = account.without(Mark::Chained);
        }
        if account.is(Mark::Chained) {
            self.first_fork = NO_FORK;
        }
        self.end_chain();
        let has_time_left = account.time < self.ladder.turn(account, clock.quantum());
        if why == Ready::Displaced && has_time_left && !account.is(Mark::Moved) {
            self.lists.push_front(task, account);
        } else {
            self.lists.push_back(task, account.new_turn());
        }
    }

    /// Lets the baton's holder carry on the turn, if rule 1 allows.
    #[inline(always)]
    fn hand_over(&mut self, task: Task, clock: Clock) -> bool {
        let (band, own) = (band(task), rank(task, task.level()));
        // A turn can excuse a thread's demotion, but not its priority.
        let level = self.turn_level.max(band).min(own);
        let outranked = self.lists.eligible_beside_chain(band).top() < level;
        if self.turn_used >= clock.quantum() || (outranked && self.relieved.is_none()) {
            return false;
        }
        let mut account = Account::of(task).with(Mark::Handed);
        account.time = self.turn_used;
        account.save(task);
        self.turn_level = level;
        self.forking = account.is(Mark::Chained).then_some(band);
        self.relieved = self.relieved.and(Some(task));
        true
    }

    #[inline(always)]
    fn begin_plain_turn(&mut self, task: Task) {
        self.turn_level = task.level();
        self.relieved = None;
        self.relief_due = Nanos::MAX;
    }

    /// What `stopped`, `enqueue`, `pick` and `slice` do for a yield among equals, in one step. In
    /// any other case it changes nothing.
    #[inline(always)]
    pub fn rotate(&mut self, task: Task, ran: Nanos, clock: Clock) -> Option<(Task, Nanos)> {
        let (account, level) = (Account::of(task), task.level());
        let is_plain = self.baton.is_none()
            && self.first_fork == NO_FORK
            && !task.inherits()
            && account.level(task) == level
            && self.lists.is_plain_on(level);
        if !is_plain {
            return None;
        }
        let account = self.ladder.charge_in_place(account, ran, clock.quantum())?;
        account.new_turn().without(Mark::Chained).save(task);
        self.forking = None;
        let next = self.lists.rotate(level, task);
        self.begin_plain_turn(next);
        Some((next, self.slice(next, clock)))
    }

    /// Begins a turn when there are levels, chains or forks to weigh.
    fn choose(&mut self, clock: Clock) -> Option<Task> {
        if let Some(task) = self.baton.take() {
            self.lists.push_back(task, Account::of(task));
            self.first_fork = NO_FORK;
        }
        self.end_chain();
        self.lists.age_forks(clock);

        let eligible = self.lists.eligible();
        self.relieved = self.starving(eligible.without_top(), clock);
        let task = self.relieved.or_else(|| self.next_in_line())?;
        self.lists.remove(task);

        let mut account = Account::of(task);
        if task.cpu_time() == Nanos::ZERO && self.lists.has_suspended_chain(band(task)) {
            account = account.with(Mark::Chained);
        }
        if self.relieved.is_some() {
            // A relief is the last quarter of a turn, which a chain can share like any other.
            account = account.with(Mark::Handed);
            account.time = clock.quantum() - relief_slice(clock);
        }
        account.save(task);
        self.turn_level = rank(task, task.level());
        self.forking = account.is(Mark::Chained).then_some(band(task));
        Some(task)
    }

    fn next_in_line(&self) -> Option<Task> {
        self.lists.front(self.lists.eligible().iter().next()?)
    }

    /// The thread that is due relief, if the `waiting` levels have been passed over for too long.
    fn starving(&mut self, waiting: LevelSet, clock: Clock) -> Option<Task> {
        if waiting.is_empty() {
            self.relief_due = Nanos::MAX;
        } else if self.relief_due == Nanos::MAX {
            self.relief_due = clock.now() + clock.quantum() * self.patience.into();
        } else if clock.now() >= self.relief_due {
            self.relief_due = Nanos::MAX;
            let fronts = waiting.iter().filter_map(|level| self.lists.front(level));
            return fronts.min_by_key(|task| task.arrival());
        }
        None
    }
}

impl Default for Adaptive {
    fn default() -> Adaptive {
        Adaptive::new(Ladder::new([1, 2, 4, 8]), 2)
    }
}

impl Clone for Adaptive {
    /// The same settings, and no threads.
    fn clone(&self) -> Adaptive {
        Adaptive::new(self.ladder, self.patience)
    }
}

impl Policy for Adaptive {
    #[inline(always)]
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        let account = match why {
            Ready::Yielded => {
                self.end_chain();
                Account::of(task).new_turn().without(Mark::Chained)
            }
            Ready::Woken => self.unblocked(task, clock).without(Mark::Chained),
            Ready::Spawned => return self.spawned(task, clock),
            Ready::Joined => {
                let account = self.unblocked(task, clock);
                if self.baton.is_none() {
                    account.save(task);
                    self.baton = Some(task);
                    return;
                }
                account
            }
            Ready::Expired | Ready::Displaced => return self.interrupted(task, why, clock),
            Ready::Reprioritized | Ready::Stolen => {
                let account = Account::of(task).new_turn();
                task.set_level(account.level(task));
                account
            }
        };
        self.lists.push_back(task, account);
    }

    #[inline(always)]
    fn pick(&mut self, clock: Clock) -> Option<Task> {
        if let Some(task) = self.baton {
            if self.hand_over(task, clock) {
                return self.baton.take();
            }
        } else if let Some(task) = self.lists.pop_if_plain() {
            self.begin_plain_turn(task);
            return Some(task);
        }
        cold_path();
        self.choose(clock)
    }

    fn remove(&mut self, task: Task) {
        if self.baton.take_if(|baton| *baton == task).is_none() {
            self.lists.remove(task);
        }
    }

    #[inline(always)]
    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        let account = Account::of(task);
        if self.relieved.is_some() {
            relief_slice(clock)
        } else if task.inherits() {
            self.ladder.turn(Account::NEW, clock.quantum())
        } else {
            (self.ladder.turn(account, clock.quantum()) - account.time).max(clock.quantum())
        }
    }

    #[inline(always)]
    fn preempts(&self, running: Task, why: Ready, _: Clock) -> bool {
        let eligible = match self.forking {
            Some(band) => self.lists.eligible_beside_chain(band),
            None => self.lists.eligible(),
        };
        // `Task::level` is stale if the priority has changed during this run.
        let level = match why {
            Ready::Spawned if self.is_spawner_running => band(running),
            _ => Account::of(running).level(running),
        };
        eligible.top() < rank(running, level) && self.relieved != Some(running)
    }

    fn steal(&mut self, _: Clock) -> Option<Task> {
        // The oldest fork is nearest the root, so it has the most work under it.
        let task = self.lists.oldest_fork().or_else(|| self.next_in_line()).or(self.baton)?;
        self.remove(task);
        Some(task)
    }

    #[inline(always)]
    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        let mut account = Account::of(task);
        self.forking = None;
        self.turn_used = account.time + ran;
        if why == Stop::Exited {
            return;
        }
        if !task.inherits() {
            account = self.ladder.charge(account, ran, clock.quantum());
        }
        if ran >= clock.quantum() {
            cold_path();
            account = account.without(Mark::Chained);
        }
        if why == Stop::Displaced && account.level(task) != task.level() {
            account = account.with(Mark::Moved);
        }
        account.time = if why == Stop::Blocked { clock.now() } else { self.turn_used };
        account.save(task);
        task.set_level(account.level(task));
    }

    #[inline(always)]
    fn joining(&mut self, target: Task, clock: Clock) {
        if self.baton == Some(target) {
            return;
        }
        let may_hand_over = self.baton.is_none() && self.turn_used < clock.quantum();
        if !may_hand_over && !Account::of(target).is(Mark::Fork) {
            // Being joined must not cost a thread its place in line.
            self.first_fork = NO_FORK;
            return self.lists.chain_in_place(target);
        }
        self.lists.remove(target);
        let account = Account::of(target).new_turn().with(Mark::Chained);
        if self.baton.is_none() {
            account.save(target);
            self.baton = Some(target);
        } else {
            self.lists.push_back(target, account);
        }
    }

    fn name(&self) -> &'static str {
        "mlfq"
    }
}
