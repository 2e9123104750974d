//! What keeps the default policy's levels from starving each other.
//!
//! A *boost* is a quarter of a quantum that nothing preempts, for the thread that has waited
//! longest. Raising whole levels to the top would put threads that compute ahead of those that have
//! just woken.
//!
//! # The bound
//! While a thread waits in line, one that was there before it runs every 12 quanta: the period of
//! 2, a turn of at most 9, and a boost. Either its own line moves, or that line is passed over and
//! the boost goes to the oldest. Each of those may keep its place for 16 quanta and one more such
//! interval, and nothing else goes ahead. That makes 40 quanta for each ready thread.
//!
//! Among `n` ready threads, a fork is patient for `25 n (n + 1) / 2` quanta at most. Then each turn
//! of its chain lets out the fork at the front, which makes `n + 2` waits in line with its own.

use super::account::{LEVELS, band};
use super::lines::{Lines, line_of};
use crate::nanos::Nanos;
use crate::policies::mlfq::rank::rank;
use crate::policy::Clock;
use crate::task::Task;

/// The last time that a displaced thread went back to the front of a line. Threads are known by
/// their arrivals.
#[derive(Clone, Copy, Debug, Default)]
struct KeptPlace {
    by: u64,
    ahead_of: u64,
    /// When that thread was first passed.
    since: Nanos,
}

/// The last thread that was demoted, or spawned one on a less urgent level.
#[derive(Clone, Copy, Debug, Default)]
struct Sinking {
    arrival: u64,
    band: u8,
}

#[derive(Debug)]
pub(super) struct Fairness {
    /// How many quanta the less urgent levels wait for a boost.
    pub period: u32,
    /// When the next boost is due, or `Nanos::MAX` if no level has been passed over.
    due: Nanos,
    /// The most urgent level that has had a turn in this period.
    passed_by: u8,
    sunk: Sinking,
    /// `sunk`, as of the last time that a level was found starving.
    backlog: Sinking,
    kept: [KeptPlace; LEVELS],
}

#[inline]
pub(super) fn boost_slice(clock: Clock) -> Nanos {
    Nanos::new((clock.quantum().get() >> 2).max(1))
}

impl Fairness {
    pub fn new(period: u32) -> Fairness {
        let (sunk, backlog, kept) = Default::default();
        Fairness { period, due: Nanos::MAX, passed_by: 0, sunk, backlog, kept }
    }

    #[inline(always)]
    pub fn none_is_passed_over(&mut self) {
        self.due = Nanos::MAX;
    }

    /// What a boost does is no sign that the more urgent levels add threads.
    #[cold]
    pub fn note_sinking(&mut self, task: Task, is_boost: bool) {
        if !is_boost {
            self.sunk = Sinking { arrival: task.arrival(), band: band(task) };
        }
    }

    /// The level whose first thread gets a boost now, in place of a turn for the level `top`.
    pub fn boost(&mut self, lines: &Lines, top: u8, clock: Clock) -> Option<u8> {
        if lines.has_one_level() {
            self.none_is_passed_over();
            return None;
        }
        self.pass_over(top, clock);
        if clock.now() < self.due {
            return None;
        }
        (self.due, self.backlog) = (Nanos::MAX, self.sunk);
        self.oldest_below(self.passed_by, lines).map(|(_, level)| level)
    }

    /// Whether a turn for the level `top` can go ahead with no thought of a boost or a backlog.
    #[inline(always)]
    pub fn owes_nothing(&self, lines: &Lines, top: u8, clock: Clock) -> bool {
        clock.now() < self.due && (lines.has_one_level() || self.backlog(lines, top).is_none())
    }

    /// Notes a turn for the level `top` while less urgent ones wait.
    #[inline(always)]
    pub fn pass_over(&mut self, top: u8, clock: Clock) {
        if self.due == Nanos::MAX {
            (self.due, self.passed_by) = (clock.now() + clock.quantum() * self.period.into(), top);
        }
        self.passed_by = self.passed_by.min(top);
    }

    /// The level whose first thread must have a boost before a new thread starts on `top`.
    ///
    /// One boost a period cannot keep up with busy levels that keep adding threads to the others.
    /// This slows them down in proportion to that backlog, and leaves alone threads of a higher
    /// priority.
    pub fn backlog(&self, lines: &Lines, top: u8) -> Option<u8> {
        let (first, (arrival, level)) = (lines.front(top)?, self.oldest_below(top, lines)?);
        let is_owed = arrival < self.backlog.arrival.min(self.waiting_since(top, lines)?);
        (is_owed && rank(first, band(first)) >= self.backlog.band).then_some(level)
    }

    /// Of the lines less urgent than `level`, the one that has waited longest, and since when.
    fn oldest_below(&self, level: u8, lines: &Lines) -> Option<(u64, u8)> {
        let below = lines.occupied().iter().filter(|&line| line > level);
        below.filter_map(|line| Some((self.waiting_since(line, lines)?, line))).min()
    }

    /// The arrival of a line's first thread. One that kept its place must not hide an older one.
    fn waiting_since(&self, line: u8, lines: &Lines) -> Option<u64> {
        let (first, kept) = (lines.front(line)?.arrival(), self.kept[usize::from(line)]);
        Some(if first == kept.by { kept.ahead_of } else { first })
    }

    /// Whether the displaced `task` may go back to the front. It passes the same thread for twice
    /// the length of its `turn` at most, since it may be getting only moments between other runs.
    pub fn keeps_place(&mut self, task: Task, turn: Nanos, lines: &Lines, now: Nanos) -> bool {
        let Some(passed) = lines.front(line_of(task)) else { return true };
        let kept = &mut self.kept[usize::from(line_of(task))];
        let since = if kept.ahead_of == passed.arrival() { kept.since } else { now };
        let may = now - since < turn * 2;
        if may {
            *kept = KeptPlace { by: task.arrival(), ahead_of: passed.arrival(), since };
        } else {
            self.backlog = self.sunk;
        }
        may
    }
}
