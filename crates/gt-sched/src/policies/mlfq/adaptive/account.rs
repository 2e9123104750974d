//! What the default policy knows about a thread, packed into its scratch words.
//!
//! | Word | Bits | Meaning |
//! |---|---|---|
//! | 0 | 0-1 | The demotion |
//! | 0 | 2-7 | [`Mark`]s |
//! | 0 | 8-63 | Usage: CPU time less refunds, in nanoseconds |
//! | 1 | all | When it blocked, if it is blocked; otherwise how much of its turn is used |
//!
//! A fork has never run. It keeps the time of its spawn in place of usage, and its parent in word
//! 1.

use crate::entry::MAX_PRIORITY;
use crate::nanos::Nanos;
use crate::policy::Clock;
use crate::task::Task;

/// Eight priorities make a band.
pub(super) const BANDS: usize = 8;
/// A thread is demoted by 0 to 3 levels.
pub(super) const STEPS: usize = 4;
pub(super) const LEVELS: usize = BANDS + STEPS - 1;

const DEMOTION: u64 = 0b11;
const USAGE_SHIFT: u32 = 8;
/// Longer quanta, of about five hours, count as this much, so that usage fits its bits.
const LONGEST_QUANTUM: Nanos = Nanos::new(1 << 44);
const MOST_QUANTA: u32 = 1 << 12;

/// The level that the thread's priority gives it before any demotion.
#[inline]
pub(super) fn band(task: Task) -> u8 {
    (!task.priority() & MAX_PRIORITY) >> 3
}

#[derive(Clone, Copy)]
pub(super) enum Mark {
    /// It is a member of a chain, so what it spawns are forks.
    Member = 1 << 2,
    /// Its turn is a chain's, and lasts a quantum whatever its demotion.
    Shared = 1 << 3,
    /// It waits in line for a chain, which counts as waiting until it leaves.
    Head = 1 << 4,
    /// It is a fork of the chain whose turn it is.
    Fork = 1 << 5,
    /// It is a fork that waits in line, behind the head of its chain.
    Tail = 1 << 6,
    /// It has spawned a thread on a less urgent level.
    Sinks = 1 << 7,
}

/// The thread that spawned a fork.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Parent(u64);

impl Parent {
    #[inline]
    pub fn new(thread: Task) -> Parent {
        Parent(thread.id())
    }
}

/// A copy of a thread's scratch words.
#[derive(Clone, Copy)]
pub(super) struct Account {
    bits: u64,
    pub time: Nanos,
}

impl Account {
    pub const NEW: Account = Account { bits: 0, time: Nanos::ZERO };

    #[inline]
    pub fn fork(parent: Parent, now: Nanos) -> Account {
        let account = Account { bits: now.get() << USAGE_SHIFT, time: Nanos::new(parent.0) };
        account.with(Mark::Member).with(Mark::Fork)
    }

    /// For a fork only.
    #[inline]
    pub fn parent(self) -> Parent {
        Parent(self.time.get())
    }

    /// For a fork only. Both times lose their top bits, which the difference does not need.
    pub fn age(self, now: Nanos) -> Nanos {
        let (now, spawned) = (now.get() << USAGE_SHIFT, self.usage().get() << USAGE_SHIFT);
        Nanos::new(now.wrapping_sub(spawned) >> USAGE_SHIFT)
    }

    #[inline]
    pub fn of(task: Task) -> Account {
        let [bits, time] = task.scratch();
        Account { bits, time: Nanos::new(time) }
    }

    #[inline]
    pub fn save(self, task: Task) {
        task.set_scratch([self.bits, self.time.get()]);
    }

    #[inline]
    pub fn is(self, mark: Mark) -> bool {
        self.bits & mark as u64 != 0
    }

    #[inline]
    pub fn is_in_chain(self) -> bool {
        self.is(Mark::Member) | self.is(Mark::Head)
    }

    #[inline]
    pub fn out_of_chain(self) -> Account {
        self.without(Mark::Member).without(Mark::Head)
    }

    #[inline]
    pub const fn with(self, mark: Mark) -> Account {
        Account { bits: self.bits | mark as u64, ..self }
    }

    #[inline]
    pub fn without(self, mark: Mark) -> Account {
        Account { bits: self.bits & !(mark as u64), ..self }
    }

    /// The account at the start of a turn of the thread's own.
    #[inline]
    pub fn new_turn(self) -> Account {
        Account { time: Nanos::ZERO, ..self.without(Mark::Shared) }
    }

    /// The level that `task` has with this account and its present priority.
    #[inline]
    pub fn level(self, task: Task) -> u8 {
        self.level_in(band(task))
    }

    #[inline]
    pub fn level_in(self, band: u8) -> u8 {
        band + self.demotion() as u8
    }

    #[inline]
    fn demotion(self) -> usize {
        (self.bits & DEMOTION) as usize
    }

    #[inline]
    fn usage(self) -> Nanos {
        Nanos::new(self.bits >> USAGE_SHIFT)
    }

    #[inline]
    fn with_usage(self, usage: Nanos) -> Account {
        Account { bits: usage.get() << USAGE_SHIFT | self.bits & ((1 << USAGE_SHIFT) - 1), ..self }
    }
}

/// Turns usage into demotion, and demotion into a slice.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ladder {
    /// Quanta a slice, for each demotion.
    slices: [u32; STEPS],
    /// The quantum for which the rest was worked out.
    quantum: Nanos,
    turns: [Nanos; STEPS],
    /// The usage at which each demotion begins and ends. The last only keeps usage within its bits.
    bounds: [Nanos; STEPS + 1],
    /// The most usage that counts, so that a thread that stops computing rises in bounded time.
    cap: Nanos,
}

impl Ladder {
    pub fn new(slices: [u32; STEPS], quantum: Nanos) -> Ladder {
        let usage = |quanta: u32| quantum.min(LONGEST_QUANTUM) * quanta.into();
        let [first, second, third, _] = slices;
        let last = first + second + third;
        Ladder {
            slices,
            quantum,
            turns: slices.map(|quanta| quantum * quanta.into()),
            bounds: [0, first, first + second, last, MOST_QUANTA].map(usage),
            cap: usage(last + 1),
        }
    }

    /// A policy learns the quantum only from its hooks' arguments.
    #[inline(always)]
    pub fn fit(&mut self, clock: Clock) {
        #[cold]
        fn refit(ladder: &mut Ladder, quantum: Nanos) {
            *ladder = Ladder::new(ladder.slices, quantum);
        }
        if self.quantum != clock.quantum() {
            refit(self, clock.quantum());
        }
    }

    /// How long a turn lasts.
    #[inline]
    pub fn turn(&self, account: Account) -> Nanos {
        if account.is(Mark::Shared) { self.quantum } else { self.turns[account.demotion()] }
    }

    #[inline]
    pub fn charge(&self, account: Account, ran: Nanos) -> Account {
        self.charge_in_place(account, ran)
            .unwrap_or_else(|| self.place(account, (account.usage() + ran).min(self.cap)))
    }

    /// `charge`, unless the demotion would change.
    #[inline(always)]
    pub fn charge_in_place(&self, account: Account, ran: Nanos) -> Option<Account> {
        // `ran` comes last, from the clock, so the rest is worked out without it.
        (ran < self.bounds[account.demotion() + 1] - account.usage())
            .then(|| Account { bits: account.bits + (ran.get() << USAGE_SHIFT), ..account })
    }

    /// The account of a blocked thread that wakes at `now`.
    #[inline]
    pub fn refund(&self, account: Account, now: Nanos) -> Account {
        self.refund_in_place(account, now)
            .unwrap_or_else(|| self.place(account, self.usage_at(account, now)))
    }

    /// `refund`, unless the demotion would change.
    #[inline(always)]
    pub fn refund_in_place(&self, account: Account, now: Nanos) -> Option<Account> {
        let usage = self.usage_at(account, now);
        (usage >= self.bounds[account.demotion()]).then(|| account.with_usage(usage))
    }

    /// A quarter of the time blocked comes off, so a thread that runs under a fifth of the time is
    /// not demoted.
    #[inline(always)]
    fn usage_at(&self, account: Account, now: Nanos) -> Nanos {
        account.usage().min(self.cap) - (now - account.time) / 4
    }

    #[cold]
    fn place(&self, account: Account, usage: Nanos) -> Account {
        let demotion = (1..STEPS).rfind(|&step| usage >= self.bounds[step]).unwrap_or(0);
        Account { bits: account.bits & !DEMOTION | demotion as u64, ..account }.with_usage(usage)
    }
}
