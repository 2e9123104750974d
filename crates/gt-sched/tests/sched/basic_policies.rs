//! The exact order of the policies that have no levels.

use gt_sched::sim::Script;
use gt_sched::{LongestFirst, Policy, Psjf, RoundRobin, Scope, StrictPriority};

use crate::support::{check, job, ms, simulate, yielder};

#[test]
fn round_robin_gives_one_quantum_each_in_order_of_arrival() {
    let threads = [job("a", 10), job("b", 6), job("c", 1).arrival(ms(5)).priority(63)];
    check(RoundRobin::default(), threads, "a:4 b:4 a:4 c:1 b:2 a:2");
}

#[test]
fn psjf_runs_the_thread_that_has_run_least() {
    let threads = [job("a", 14), job("b", 14), job("late", 10).arrival(ms(15))];
    check(Psjf::default(), threads, "a:4 b:4 a:4 b:4 late:4 late:4 a:4 b:4 late:2 a:2 b:2");
}

#[test]
fn psjf_counts_runs_that_end_in_a_yield() {
    check(Psjf::default(), [job("a", 6), yielder("b", 4)], "a:4 b:1 b:1 b:1 b:1 a:2 b:0");
}

#[test]
fn longest_first_runs_the_thread_that_has_run_most() {
    let threads = [job("a", 6).sleep(ms(1)).run(ms(1)), job("b", 10), job("c", 1)];
    check(LongestFirst::default(), threads, "a:4 a:2 b:4 a:1 b:4 b:2 c:1");
}

#[test]
fn strict_priority_is_strict_and_runtime_wide() {
    assert!(StrictPriority::default().is_strict());
    assert_eq!(StrictPriority::default().scope(), Scope::RuntimeWide);
}

#[test]
fn strict_priority_runs_the_highest_and_equals_take_turns() {
    let threads = [job("low", 1).priority(0), job("a", 6), job("b", 6), job("top", 5).priority(63)];
    check(StrictPriority::default(), threads, "top:4 top:1 a:4 b:4 a:2 b:2 low:1");
}

#[test]
fn a_higher_thread_preempts_when_it_is_spawned_or_wakes() {
    let high = job("high", 1).sleep(ms(1)).run(ms(1)).priority(32);
    let main = job("main", 1).spawn(job("equal", 1)).spawn(high).run(ms(2));
    check(StrictPriority::default(), [main], "main:1 high:1 main:1 high:1 main:1 equal:1");
}

#[test]
fn a_yield_never_gives_way_to_a_lower_thread() {
    let threads = [job("low", 1).priority(30), yielder("a", 2)];
    check(StrictPriority::default(), threads, "a:1 a:1 a:0 low:1");
}

#[test]
fn displaced_equals_still_take_whole_turns() {
    let ticker = Script::new("t").sleep(ms(3)).repeat(3).priority(40);
    let expected = "t:0 a:3 t:0 a:1 b:2 t:0 b:2 a:1 t:0 a:1 b:2";
    check(StrictPriority::default(), [ticker, job("a", 6), job("b", 6)], expected);
}

#[test]
fn a_donation_follows_a_chain_of_locks_and_ends_at_the_unlock() {
    let low = Script::new("low").lock("x").run(ms(4)).unlock("x").run(ms(1));
    let mid = Script::new("mid").lock("y").lock("x").run(ms(1)).unlock("x").unlock("y");
    let high = Script::new("high").lock("y").run(ms(1)).unlock("y");
    let threads = [
        low.priority(1),
        mid.priority(2).arrival(ms(1)),
        high.priority(9).arrival(ms(2)),
        job("busy", 3).priority(5).arrival(ms(2)),
    ];
    let expected = "low:1 mid:0 low:1 high:0 low:2 mid:1 high:1 busy:3 mid:0 low:1";
    check(StrictPriority::default(), threads, expected);
}

#[test]
fn a_join_donates() {
    let main = Script::new("main").spawn(job("child", 1).priority(1)).join().priority(40);
    let report = simulate(StrictPriority::default(), [main, job("busy", 9)]);
    assert_eq!(report.order(), ["main", "child", "main", "busy"]);
}
