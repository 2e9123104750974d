//! The default policy's levels, preemption and boosts.

use std::time::Duration;

use gt_sched::Mlfq;
use gt_sched::sim::{Script, Simulation};

use crate::support::{check, job, lengths, levels, ms, runs, simulate, us};

#[test]
fn demotion_comes_after_one_three_and_seven_quanta() {
    let report = simulate(Mlfq::default().boost_period(99), [job("a", 93), job("b", 93)]);
    assert_eq!(lengths(&report), "a:4 b:4 a:8 b:8 a:16 b:16 a:32 b:32 a:32 b:32 a:1 b:1");
    assert_eq!(levels(&report, "a"), [4, 5, 6, 7, 7, 7]);
}

#[test]
fn stopping_just_before_the_slice_ends_gains_nothing() {
    let almost = || Script::new("gamer").run(us(3_900));
    for gamer in [almost().yield_now(), almost().sleep(us(1))] {
        let report = simulate(Mlfq::default(), [gamer.repeat(10)]);
        assert_eq!(levels(&report, "gamer"), [4, 4, 5, 5, 6, 6, 6, 6, 7, 7, 7]);
    }
}

#[test]
fn a_quarter_of_the_time_blocked_is_refunded() {
    let level_after = |sleep| {
        let report = simulate(Mlfq::default(), [job("a", 10_000).sleep(ms(sleep))]);
        levels(&report, "a")[1]
    };
    // However long it computed, usage stops at 32 ms.
    assert_eq!([16, 17, 80, 81, 112, 113].map(level_after), [7, 6, 6, 5, 5, 4]);
}

#[test]
fn eight_points_of_priority_are_worth_a_level() {
    let priorities = [0, 23, 24, 31, 32, 55, 56, 63];
    let report = simulate(Mlfq::default(), priorities.map(|p| job(&p.to_string(), 0).priority(p)));
    assert_eq!(report.order(), ["56", "63", "55", "32", "24", "31", "23", "0"]);
    let levels: Vec<_> = report.timeline().iter().map(|run| run.level).collect();
    assert_eq!(levels, [0, 0, 1, 3, 4, 4, 5, 7]);
}

#[test]
fn a_thread_that_wakes_preempts_only_a_less_urgent_level() {
    let sleeper = Script::new("s").sleep(ms(2)).repeat(2);
    check(Mlfq::default(), [sleeper, job("hog", 9)], "s:0 hog:4 s:0 hog:2 s:0 hog:3");
}

#[test]
fn a_spawn_preempts_only_with_a_higher_band() {
    let parent = |priority| job("p", 5).spawn(job("c", 1).priority(priority)).run(ms(1));
    check(Mlfq::default(), [parent(31), job("x", 0)], "p:4 x:0 p:2 c:1");
    check(Mlfq::default(), [parent(32), job("x", 0)], "p:4 x:0 p:1 c:1 p:1");
}

#[test]
fn displaced_equals_still_take_whole_turns() {
    let ticker = Script::new("t").sleep(ms(1)).repeat(500).priority(63);
    let report = simulate(Mlfq::default().boost_period(99), [ticker, job("a", 92), job("b", 92)]);
    let hogs: Vec<_> = report.timeline().iter().filter(|run| &*run.name != "t").collect();
    let turns = hogs.chunk_by(|a, b| a.name == b.name);
    let turns: Vec<_> = turns.map(|turn| turn[turn.len() - 1].end - turn[0].start).collect();
    assert_eq!(turns, [4, 4, 8, 8, 16, 16, 32, 32, 32, 32].map(ms));
}

#[test]
fn a_sleeper_beside_settled_hogs_never_waits() {
    let sleeper = Script::new("s").run(us(10)).sleep(ms(1)).repeat(2000).arrival(ms(200));
    let hogs = ["a", "b", "c", "d"].map(|name| job(name, 1000));
    let report = simulate(Mlfq::default(), hogs.into_iter().chain([sleeper]));
    // Its first run waits for a slice to end, since a spawn does not preempt.
    let runs: Vec<_> = runs(&report, "s").collect();
    assert!(runs.windows(2).all(|pair| pair[1].start == pair[0].end + ms(1)));
}

#[test]
fn starving_levels_take_turns_at_a_quarter_quantum() {
    let busy = job("busy", 1).yield_now().repeat(26).priority(63);
    let threads = [busy, job("low", 2).priority(8), job("lower", 2).priority(0)];
    let report = simulate(Mlfq::default(), threads);
    let boost = |name| runs(&report, name).map(|run| (run.start, run.end)).next().unwrap();
    assert_eq!(boost("low"), (ms(8), ms(9)));
    assert_eq!(boost("lower"), (ms(17), ms(18)));
}

#[test]
fn a_boost_is_not_preempted() {
    let waker = Script::new("w").sleep(us(8_500)).priority(63);
    let threads = [waker, job("high", 13).priority(63), job("low", 2).priority(0)];
    let report = simulate(Mlfq::default().slices([1, 1, 1, 1]), threads);
    assert_eq!(lengths(&report), "w:0 high:4 high:4 low:1 w:0 high:4 high:1 low:1");
}

#[test]
fn a_ping_pong_pair_cannot_starve_a_third() {
    let ping = Script::new("ping").run(us(10)).send("a").recv("b").repeat(10_000);
    let pong = Script::new("pong").recv("a").run(us(10)).send("b").repeat(10_000);
    for (pair, third) in [(31, 31), (63, 0)] {
        let threads = [ping.clone().priority(pair), pong.clone().priority(pair)];
        let report =
            simulate(Mlfq::default(), threads.into_iter().chain([job("c", 15).priority(third)]));
        assert_eq!(&*report.threads()[0].name, "c");
        assert!(report.threads()[0].longest_wait <= ms(8) + us(20));
    }
}

#[test]
fn extreme_quanta_work() {
    for quantum in [Duration::from_nanos(1), Duration::MAX] {
        let script = |name| Script::new(name).run(us(1)).yield_now().run(us(1));
        let parent = script("a").spawn(script("child")).join();
        let simulation = Simulation::new(Mlfq::default()).quantum(quantum);
        let report = simulation.thread(parent).thread(script("b").priority(0)).run().unwrap();
        assert_eq!(report.timeline().last().unwrap().end, us(6));
    }
}
