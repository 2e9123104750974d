//! Shared by the tests. The quantum is 4 ms throughout.

use std::time::Duration;

use gt_sched::host::{Entry, task_of};
use gt_sched::sim::{Report, Run, Script, Simulation};
use gt_sched::{Mlfq, Policy, Task};
use proptest::test_runner::{Config, RngSeed};

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// A thread that computes for `millis`.
pub fn job(name: &str, millis: u64) -> Script {
    Script::new(name).run(ms(millis))
}

/// A thread that computes for 1 ms and yields, `times` times.
pub fn yielder(name: &str, times: u64) -> Script {
    job(name, 1).yield_now().repeat(times)
}

/// A thread that computes for `work`, spawns `width` trees that are one less deep, and joins them.
pub fn tree(width: usize, depth: usize, work: Duration, join: fn(Script) -> Script) -> Script {
    let leaf = Script::new("tree").run(work);
    (0..depth).fold(leaf.clone(), |child, _| {
        let parent = (0..width).fold(leaf.clone(), |parent, _| parent.spawn(child.clone()));
        (0..width).fold(parent, |parent, _| join(parent))
    })
}

/// A thread that spawns `child` and joins it.
pub fn joiner(child: Script) -> Script {
    Script::new("joiner").spawn(child).join()
}

#[track_caller]
pub fn simulate(policy: impl Policy, scripts: impl IntoIterator<Item = Script>) -> Report {
    Simulation::new(policy).threads(scripts).max_steps(5_000_000).run().unwrap()
}

/// Each run as `name:milliseconds`.
pub fn lengths(report: &Report) -> String {
    let millis = |run: &Run| (run.end - run.start).as_micros() as f64 / 1000.0;
    let runs = report.timeline().iter().map(|run| format!("{}:{}", run.name, millis(run)));
    runs.collect::<Vec<_>>().join(" ")
}

/// Asserts the whole timeline, written as [`lengths`] writes it.
#[track_caller]
pub fn check(policy: impl Policy, scripts: impl IntoIterator<Item = Script>, expected: &str) {
    assert_eq!(lengths(&simulate(policy, scripts)), expected);
}

pub fn runs<'a>(report: &'a Report, name: &'a str) -> impl Iterator<Item = &'a Run> {
    report.timeline().iter().filter(move |run| &*run.name == name)
}

/// The level of each run of one thread.
pub fn levels(report: &Report, name: &str) -> Vec<u8> {
    runs(report, name).map(|run| run.level).collect()
}

pub fn presets() -> [Mlfq; 4] {
    [Mlfq::default(), Mlfq::periodic_boost(), Mlfq::batched(), Mlfq::zoned()]
}

pub fn new_task(id: usize) -> Task {
    let entry: &'static Entry = Box::leak(Box::default());
    entry.reset(31);
    entry.set_id(id as u64);
    task_of(entry)
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
