//! What the simulator reports, about good policies and bad ones.

use std::time::Duration;

use gt_sched::sim::{Error, Script, Simulation};
use gt_sched::{Clock, Fifo, Heap, Nanos, Policy, Ready, RoundRobin, Stop, Task};

use crate::support::{check, job, ms, simulate};

#[test]
fn the_report_has_exact_times() {
    let threads = [job("a", 6), job("b", 1).sleep(ms(9)).run(ms(1)).arrival(ms(1))];
    let report = simulate(RoundRobin::default(), threads);
    let timeline: Vec<_> = report.timeline().iter().map(|r| (r.start, r.end, r.stop)).collect();
    let expected = [
        (ms(0), ms(4), Stop::Expired),
        (ms(4), ms(5), Stop::Blocked),
        (ms(5), ms(7), Stop::Exited),
        (ms(14), ms(15), Stop::Exited),
    ];
    assert_eq!(timeline, expected);
    let times = |name| report.thread(name).map(|t| (t.response, t.turnaround, t.longest_wait));
    assert_eq!(times("a"), Some((ms(0), ms(7), ms(1))));
    assert_eq!(times("b"), Some((ms(3), ms(14), ms(3))));
    assert_eq!(report.peak_started(), 2);
}

#[test]
fn a_lone_thread_runs_until_another_is_ready() {
    check(RoundRobin::default(), [job("a", 20), job("b", 1).arrival(ms(15))], "a:15 b:1 a:5");
}

#[test]
fn repeats_nest() {
    let thread = job("a", 1).yield_now().repeat(2).run(ms(5)).yield_now().repeat(2);
    check(RoundRobin::default(), [thread], "a:1 a:1 a:5 a:1 a:1 a:5 a:0");
    check(RoundRobin::default(), [job("a", 1).repeat(0).run(ms(2))], "a:2");
}

#[test]
fn a_join_takes_the_earliest_or_latest_child_and_never_a_detached_one() {
    let parent = || Script::new("p").spawn(job("a", 1)).spawn(job("b", 5)).detach(job("d", 9));
    check(RoundRobin::default(), [parent().join()], "p:0 a:1 b:4 d:4 p:0 b:1 d:5");
    check(RoundRobin::default(), [parent().join_latest()], "p:0 a:1 b:4 d:4 b:1 d:4 p:0 d:1");
    assert_eq!(simulate(RoundRobin::default(), [parent()]).peak_ready(), 3);
}

#[derive(Default)]
struct SmallestAttribute(Heap);

impl Policy for SmallestAttribute {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.0.push(task, task.attribute().unwrap_or(u64::MAX));
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.0.pop()
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(task);
    }
}

#[test]
fn attributes_reach_the_policy() {
    let threads = [job("none", 1), job("b", 1).attribute(2u64), job("a", 1).attribute(1u64)];
    check(SmallestAttribute::default(), threads, "a:1 b:1 none:1");
}

/// Round robin with its own `pick` and slice.
struct Faulty(Fifo, fn(&mut Fifo) -> Option<Task>, Nanos);

impl Policy for Faulty {
    fn name(&self) -> &'static str {
        "faulty"
    }

    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.0.push_back(task);
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.1(&mut self.0)
    }

    fn slice(&mut self, _: Task, _: Clock) -> Nanos {
        self.2
    }
}

#[test]
fn a_faulty_policy_is_named_and_spoils_no_later_simulation() {
    let threads = || [job("a", 1), job("b", 1)];
    let failure = |pick, slice| {
        let simulation = Simulation::new(Faulty(Fifo::new(), pick, slice)).threads(threads());
        let error = simulation.max_steps(100).run().unwrap_err();
        check(RoundRobin::default(), threads(), "a:1 b:1");
        error.to_string()
    };
    assert_eq!(
        failure(|_| None, Nanos::MAX),
        "the policy `faulty` returned no thread while 2 were ready"
    );
    assert_eq!(
        failure(|ready| ready.front(), Nanos::MAX),
        "the policy `faulty` returned thread 1, which is not ready"
    );
    assert_eq!(failure(|_| panic!("oops"), Nanos::MAX), "the policy `faulty` panicked: oops");
    assert!(failure(Fifo::pop_front, Nanos::ZERO).contains("under `faulty` after 100 steps"));
}

#[test]
fn a_bad_script_or_setting_is_an_error() {
    let simulation = || Simulation::new(RoundRobin::default());
    let failure = |script| simulation().thread(script).run().unwrap_err().to_string();
    let a = || Script::new("a");
    assert_eq!(failure(a().priority(64)), r#"thread "a" has priority 64, not 0 to 63"#);
    assert_eq!(failure(a().join()), r#"thread "a" joins more threads than it has spawned"#);
    assert_eq!(failure(a().unlock("m")), r#"thread "a" unlocks "m", which it does not hold"#);
    assert_eq!(failure(a().lock("m")), r#"thread "a" exits with "m" locked"#);
    assert_eq!(failure(a().lock("m").lock("m")), r#"deadlock: nothing can wake ["a"]"#);
    assert!(failure(a().repeat(u64::MAX)).contains("max_steps"));
    let zero = simulation().quantum(Duration::ZERO).run().unwrap_err();
    assert_eq!(zero.to_string(), "the quantum must be more than zero");
}

#[test]
fn a_deadlock_names_its_threads() {
    let cross = |name, first, second| Script::new(name).lock(first).yield_now().lock(second);
    let threads = [cross("a", "x", "y").priority(40), cross("b", "y", "x"), job("fine", 1)];
    let error = Simulation::new(RoundRobin::default()).threads(threads).run().unwrap_err();
    assert_eq!(error, Error::Deadlock(vec!["a".into(), "b".into()]));
}
