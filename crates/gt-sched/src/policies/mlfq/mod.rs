//! Multi-level feedback queues: one public type, its settings, and the presets behind it.

mod adaptive;
mod batched;
mod boosting;
mod rank;

pub use self::adaptive::Adaptive;
use self::batched::Batched;
use self::boosting::Boosting;
use crate::nanos::Nanos;
use crate::policy::{Clock, Policy, Ready, Stop};
use crate::task::Task;

/// The longest slice that can be set, in quanta.
const MAX_SLICE: u32 = 1000;

/// A multi-level feedback queue: threads that compute sink, so threads that wait respond quickly.
///
/// [`Mlfq::default`] is gt's default policy. The other presets are textbook designs, which ignore
/// priorities and do not preempt for a thread that wakes. Level 0 is the top, the most urgent.
///
/// Under every preset, a mutex holder that blocks a thread of a more urgent level runs on the top
/// level, undemoted, until it unlocks.
///
/// ```
/// # mod gt { pub use gt_sched as sched; }
/// use gt::sched::Mlfq;
///
/// let small_batches = Mlfq::batched().batches([7, 4, 3, 2]);
/// let three_levels = Mlfq::periodic_boost().slices([1, 2, 4]).boost_period(10);
/// ```
#[derive(Clone, Debug)]
pub struct Mlfq(Preset);

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "the default policy is spared an indirection")]
enum Preset {
    Adaptive(Adaptive),
    Boosting(Box<Boosting>),
    Batched(Box<Batched>),
}

impl Default for Mlfq {
    /// The preset tuned for latency and throughput.
    ///
    /// - **Levels.** A thread's level is `(63 - priority) / 8`, plus a demotion of 0 to 3. So eight
    ///   points of priority are worth one level, and the default priority starts on level 4.
    /// - **Demotion** comes after 1, 3 and 7 quanta of CPU time, however that is split up, so
    ///   yielding just before the slice ends gains nothing. A quarter of the time spent blocked is
    ///   refunded. Slices are 1, 2, 4 and 8 quanta.
    /// - **Preemption.** A thread that becomes ready on a more urgent level runs at once. But a
    ///   thread that spawns one keeps the worker for up to a quantum, unless their priorities alone
    ///   put the new thread on a more urgent level.
    /// - **Against starvation.** When the less urgent levels have waited two quanta, the thread
    ///   that has waited longest at the front of one runs for a quarter of a quantum, undisturbed.
    /// - **Fork-join goes depth first.** A thread that is joined runs next, and its joiner after
    ///   it, all within one shared quantum. Threads that such a chain spawns run in its turns, or
    ///   leave it once they have waited 25 quanta, or longer beside other chains.
    /// - **A loop cannot outrun what it detaches.** It waits for its turn behind those threads, and
    ///   while they pile up on less urgent levels, for a quarter of a quantum for each.
    /// - **Every wait is bounded.** With at most `n` threads ready on its worker, a thread runs
    ///   within `40 n` quanta. One that a chain has spawned first runs within `55 n (n + 2)`.
    fn default() -> Mlfq {
        Mlfq(Preset::Adaptive(Adaptive::default()))
    }
}

impl Mlfq {
    /// Four levels of one quantum each. A thread is demoted after a full slice, and every three
    /// quanta the bottom level moves to the top.
    pub fn periodic_boost() -> Mlfq {
        Mlfq(Preset::Boosting(Box::new(Boosting::periodic())))
    }

    /// Four levels of 1, 2, 4 and 8 quanta. Each cycle takes up to 38, 17, 7 and 2 threads from
    /// them when it begins, and runs each of those once. A thread is demoted after a full slice,
    /// and keeps its level if it yields or blocks. One left waiting for more than five cycles rises
    /// a level.
    pub fn batched() -> Mlfq {
        Mlfq(Preset::Batched(Box::new(Batched::new())))
    }

    /// Ten levels: three of one quantum, four of two and three of three. A thread is demoted after
    /// every run that leaves it ready, and every 100 decisions the bottom level moves to the top.
    pub fn zoned() -> Mlfq {
        Mlfq(Preset::Boosting(Box::new(Boosting::zoned())))
    }

    /// Sets each level's slice in quanta, from the top down.
    ///
    /// `periodic_boost` and `zoned` get as many levels as there are slices, from 1 to 16. `batched`
    /// takes four. `default` takes four, one for each demotion, and demotes a thread once it has
    /// used the sum of the slices so far.
    ///
    /// # Panics
    /// If the number of slices is wrong, or one is not from 1 to 1,000.
    #[must_use]
    #[track_caller]
    pub fn slices(mut self, quanta: impl AsRef<[u32]>) -> Mlfq {
        let (quanta, name) = (quanta.as_ref(), self.name());
        assert!(
            quanta.iter().all(|slice| (1..=MAX_SLICE).contains(slice)),
            "Mlfq::slices: each slice must be from 1 to {MAX_SLICE} quanta, not {quanta:?}"
        );
        match &mut self.0 {
            Preset::Adaptive(preset) => preset.set_slices(exactly("slices", name, quanta)),
            Preset::Batched(preset) => preset.slices = exactly("slices", name, quanta),
            Preset::Boosting(preset) => {
                let (given, most) = (quanta.len(), boosting::MAX_LEVELS);
                assert!(
                    (1..=most).contains(&given),
                    "Mlfq::slices: {name} takes from 1 to {most} values, not {given}"
                );
                preset.slices = quanta.to_vec();
            }
        }
        self
    }

    /// Sets how many threads a cycle of [`batched`](Mlfq::batched) runs from each level, top down.
    ///
    /// # Panics
    /// On another preset, or unless there are four sizes and none is zero.
    #[must_use]
    #[track_caller]
    pub fn batches(mut self, threads: impl AsRef<[u32]>) -> Mlfq {
        let (threads, name) = (threads.as_ref(), self.name());
        let Preset::Batched(preset) = &mut self.0 else {
            panic!("Mlfq::batches: {name} has no batches; start from Mlfq::batched()");
        };
        assert!(!threads.contains(&0), "Mlfq::batches: each must be at least 1, not {threads:?}");
        preset.batches = exactly("batches", name, threads);
        self
    }

    /// Sets how soon the rule against starvation acts.
    ///
    /// | Preset | `period` counts | Unless set |
    /// |---|---|---|
    /// | `default` | Quanta for which less urgent levels wait | 2 |
    /// | `periodic_boost` | Quanta between boosts | 3 |
    /// | `batched` | Cycles that a thread waits without rising, at most 15 | 5 |
    /// | `zoned` | Decisions between boosts | 100 |
    ///
    /// # Panics
    /// If `period` is zero, or over 15 for `batched`.
    #[must_use]
    #[track_caller]
    pub fn boost_period(mut self, period: u32) -> Mlfq {
        assert!(period > 0, "Mlfq::boost_period: the period must be at least 1");
        match &mut self.0 {
            Preset::Adaptive(preset) => preset.set_period(period),
            Preset::Boosting(preset) => preset.period = period,
            Preset::Batched(preset) => {
                let most = batched::MAX_PATIENCE;
                assert!(
                    period <= most,
                    "Mlfq::boost_period: mlfq-batched takes from 1 to {most} cycles, not {period}"
                );
                preset.patience = period;
            }
        }
        self
    }
}

#[track_caller]
fn exactly<const N: usize>(setting: &str, preset: &str, values: &[u32]) -> [u32; N] {
    let Ok(values) = values.try_into() else {
        panic!("Mlfq::{setting}: {preset} takes {N} values, not {}", values.len());
    };
    values
}

/// Calls a hook of the preset.
macro_rules! forward {
    ($preset:expr, $hook:ident($($argument:expr),*)) => {
        match $preset {
            Preset::Adaptive(preset) => preset.$hook($($argument),*),
            Preset::Boosting(preset) => preset.$hook($($argument),*),
            Preset::Batched(preset) => preset.$hook($($argument),*),
        }
    };
}

impl Policy for Mlfq {
    fn enqueue(&mut self, task: Task, why: Ready, clock: Clock) {
        forward!(&mut self.0, enqueue(task, why, clock))
    }

    fn pick(&mut self, clock: Clock) -> Option<Task> {
        forward!(&mut self.0, pick(clock))
    }

    fn remove(&mut self, task: Task) {
        forward!(&mut self.0, remove(task))
    }

    fn slice(&mut self, task: Task, clock: Clock) -> Nanos {
        forward!(&mut self.0, slice(task, clock))
    }

    fn preempts(&self, running: Task, why: Ready, clock: Clock) -> bool {
        forward!(&self.0, preempts(running, why, clock))
    }

    fn steal(&mut self, clock: Clock) -> Option<Task> {
        forward!(&mut self.0, steal(clock))
    }

    fn stopped(&mut self, task: Task, ran: Nanos, why: Stop, clock: Clock) {
        forward!(&mut self.0, stopped(task, ran, why, clock))
    }

    fn joining(&mut self, target: Task, clock: Clock) {
        forward!(&mut self.0, joining(target, clock))
    }

    fn name(&self) -> &'static str {
        forward!(&self.0, name())
    }
}

/// A copy of the default preset with the settings of `policy`, if that is what it holds.
pub fn default_preset(policy: &Mlfq) -> Option<Adaptive> {
    match &policy.0 {
        Preset::Adaptive(preset) => Some(preset.clone()),
        Preset::Boosting(_) | Preset::Batched(_) => None,
    }
}
