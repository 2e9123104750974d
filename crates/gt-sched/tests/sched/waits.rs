//! The default policy's bounds on a ready thread's wait.

use std::time::Duration;

use gt_sched::Mlfq;
use gt_sched::sim::{Report, Script};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{job, joiner, ms, runs, seeded, simulate, us};

/// The longest wait in line, with at most `ready` threads ready.
fn in_line(ready: u32) -> Duration {
    ms(4) * 40 * ready
}

/// The longest wait of a fork for its first run.
fn as_a_fork(ready: u32) -> Duration {
    ms(4) * 55 * ready * (ready + 2)
}

#[track_caller]
fn assert_bounded(report: &Report) {
    let ready = report.peak_ready() as u32;
    for thread in report.threads() {
        let may_be_fork = thread.longest_wait == thread.response && &*thread.name != "outer";
        let bound = if may_be_fork { as_a_fork(ready) } else { in_line(ready) };
        assert!(thread.longest_wait <= bound, "{thread:?}, with {ready} ready");
    }
}

#[derive(Clone, Debug)]
enum Step {
    Run(u64),
    Sleep(u64),
    Yield,
    Spawn(Program),
    /// Spawns and joins at once.
    Call(Program),
    Detach(Program),
    Join,
    JoinLatest,
}

#[derive(Clone, Debug)]
struct Program {
    priority: u8,
    steps: Vec<Step>,
}

impl Program {
    /// Its script, and the microseconds of work in it and its descendants.
    fn script(&self, name: &str) -> (Script, u64) {
        let (mut script, mut unjoined) = (Script::new(name).priority(self.priority).run(us(50)), 0);
        let mut work = 50;
        for step in &self.steps {
            let mut child = |program: &Program| {
                let (script, its_work) = program.script("inner");
                work += its_work;
                script
            };
            script = match step {
                Step::Spawn(program) => script.spawn(child(program)),
                Step::Call(program) => script.spawn(child(program)).join_latest(),
                Step::Detach(program) => script.detach(child(program)),
                Step::Run(micros) => script.run(us(*micros)),
                Step::Sleep(micros) => script.sleep(us(*micros)),
                Step::Yield => script.yield_now(),
                Step::Join if unjoined > 0 => script.join(),
                Step::JoinLatest if unjoined > 0 => script.join_latest(),
                Step::Join | Step::JoinLatest => continue,
            };
            match step {
                Step::Spawn(_) => unjoined += 1,
                Step::Join | Step::JoinLatest => unjoined -= 1,
                Step::Run(micros) => work += micros,
                _ => {}
            }
        }
        (script, work)
    }
}

fn programs() -> impl Strategy<Value = Program> {
    let micros = || prop_oneof![1..20u64, 200..4_000u64, Just(7_900), 4_000..40_000u64];
    let simple = move || {
        prop_oneof![
            4 => micros().prop_map(Step::Run),
            2 => micros().prop_map(Step::Sleep),
            1 => Just(Step::Yield),
        ]
    };
    let program = |steps: BoxedStrategy<Step>| {
        let priority = prop_oneof![3 => Just(31), 1 => 0..64u8];
        (priority, vec(steps, 0..5)).prop_map(|(priority, steps)| Program { priority, steps })
    };
    program(simple().boxed()).prop_recursive(3, 12, 2, move |child| {
        let steps = prop_oneof![
            2 => simple(),
            2 => child.clone().prop_map(Step::Spawn),
            3 => child.clone().prop_map(Step::Call),
            1 => child.prop_map(Step::Detach),
            1 => Just(Step::Join),
            1 => Just(Step::JoinLatest),
        ];
        program(steps.boxed())
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    /// Each program loops for much longer than the bound, so that starvation would show.
    #[test]
    fn no_ready_thread_waits_longer_than_the_bound(
        mix in vec((programs(), proptest::option::of(programs())), 1..4),
        urgent in proptest::option::of(prop_oneof![1_000..9_000u64, Just(8_000)]),
    ) {
        let outer = mix.iter().map(|(looping, stray)| {
            let (script, work) = looping.script("inner");
            let script = script.repeat((16_000_000 / work).clamp(1, 1_000));
            let outer = Script::new("outer").priority(looping.priority);
            let Some(stray) = stray else { return outer.detach(script) };
            // The loop runs in a chain, beside a fork that nobody joins.
            let member = Script::new("inner").detach(stray.script("inner").0).spawn(script).join();
            outer.spawn(member).join()
        });
        let urgent = urgent.map(|burst| nearly_busy(us(burst)));
        assert_bounded(&simulate(Mlfq::default(), outer.chain(urgent)));
    }
}

/// It leaves the worker for a moment whenever it has run for `burst`.
fn nearly_busy(burst: Duration) -> Script {
    Script::new("busy").run(burst).sleep(us(1)).repeat(2_000).priority(63)
}

#[test]
fn moments_between_urgent_runs_do_not_hold_up_a_line() {
    // Before a boost is due, just as it is, and after.
    for burst in [3_000, 7_900, 8_000, 8_100].map(us) {
        for lower in [31, 0] {
            let others = [job("outer", 40), job("outer", 40), job("outer", 40).priority(lower)];
            assert_bounded(&simulate(
                Mlfq::default(),
                others.into_iter().chain([nearly_busy(burst)]),
            ));
        }
    }
}

#[test]
fn a_middle_level_is_boosted_although_it_is_on_top_whenever_a_boost_is_due() {
    let threads = [nearly_busy(ms(8)), job("outer", 10), job("low", 1_000).priority(0)];
    assert_bounded(&simulate(Mlfq::default(), threads));
}

#[test]
fn forks_beside_an_endless_sibling_leave_one_each_turn() {
    let endless = joiner(job("step", 1)).repeat(1_000);
    let strays = (0..50).fold(Script::new("member"), |member, _| member.detach(job("stray", 0)));
    let report = simulate(Mlfq::default(), [joiner(strays.spawn(endless).join())]);
    let last = runs(&report, "stray").last().unwrap();
    assert!(last.start <= ms(4) * (25 + 51), "{last:?}");
}
