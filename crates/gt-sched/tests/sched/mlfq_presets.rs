//! The rules of `periodic_boost`, `batched` and `zoned`, and what every preset shares.

use std::panic::catch_unwind;

use gt_sched::sim::Script;
use gt_sched::{Mlfq, Policy, Stop};

use crate::support::{check, job, lengths, levels, ms, presets, runs, simulate, yielder};

#[test]
fn periodic_boost_demotes_after_a_full_slice_only() {
    let threads = [job("hog", 9), yielder("y", 2).sleep(ms(1)).run(ms(1))];
    let report = simulate(Mlfq::periodic_boost(), threads);
    assert_eq!(lengths(&report), "hog:4 y:1 y:1 y:0 hog:4 y:1 hog:1");
    assert_eq!(levels(&report, "hog"), [0, 1, 2]);
    assert_eq!(levels(&report, "y"), [0; 4]);
}

#[test]
fn periodic_boost_lifts_the_bottom_level_every_three_quanta() {
    // Both are on the bottom at 24 ms and again at 48 ms. At 12 and 36 ms neither is.
    let report = simulate(Mlfq::periodic_boost(), [job("a", 32), job("b", 32)]);
    assert_eq!(report.order(), ["a", "b"].repeat(8));
    assert_eq!(levels(&report, "a"), [0, 1, 2, 0, 1, 2, 0, 1]);

    // Here `a` reaches the bottom at 20 ms, and waits there for the boost at 24 ms.
    let threads = [job("a", 20), job("b", 8), yielder("y", 30).arrival(ms(20))];
    let report = simulate(Mlfq::periodic_boost(), threads);
    let fourth = runs(&report, "a").nth(3).unwrap();
    assert_eq!((fourth.start, fourth.level), (ms(25), 0));
}

#[test]
fn batched_doubles_the_slice_on_each_level() {
    let expected = "a:4 b:4 a:8 b:8 a:16 b:16 a:32 b:32 a:32 b:32 a:1 b:1";
    check(Mlfq::batched(), [job("a", 93), job("b", 93)], expected);
}

#[test]
fn batched_keeps_the_level_after_a_yield_or_a_block() {
    let thread = job("a", 5).yield_now().run(ms(7)).sleep(ms(1)).run(ms(1));
    let report = simulate(Mlfq::batched(), [thread, job("hog", 100)]);
    assert_eq!(levels(&report, "a"), [0, 1, 1, 1]);
}

/// The sizes of the batches in a cycle that begins with 40 threads on each level.
fn batch_sizes(policy: Mlfq) -> Vec<usize> {
    let stays_on = |level: usize| {
        let sunk = job("t", [0, 5, 13, 29][level]).recv("go");
        (0..3).fold(sunk, |script, _| script.yield_now())
    };
    let start = Script::new("start").send("go").repeat(160).arrival(ms(5_000));
    let threads = (0..160).map(|n| stays_on(n % 4)).chain([start]);
    // A thread that rose while it waited would not have sunk all the way.
    let report = simulate(policy.boost_period(15), threads);
    let after = report.timeline().rsplit(|run| &*run.name == "start").next().unwrap();
    after.chunk_by(|a, b| a.level == b.level).take(4).map(<[_]>::len).collect()
}

#[test]
fn batched_runs_a_batch_from_each_level_in_a_cycle() {
    assert_eq!(batch_sizes(Mlfq::batched()), [38, 17, 7, 2]);
    assert_eq!(batch_sizes(Mlfq::batched().batches([7, 4, 3, 2])), [7, 4, 3, 2]);
}

#[test]
fn batched_fixes_the_threads_of_a_cycle_when_it_begins() {
    // Neither a thread that is demoted nor one that is new joins the cycle in progress.
    let threads = [job("a", 20), job("b", 20), job("new", 1).arrival(ms(9))];
    check(Mlfq::batched(), threads, "a:4 b:4 a:8 b:8 new:1 a:8 b:8");
    let threads = [job("a", 13), yielder("y", 3), job("new", 1).arrival(ms(1))];
    check(Mlfq::batched(), threads, "a:4 y:1 new:1 y:1 a:8 y:1 a:1 y:0");
}

#[test]
fn batched_keeps_a_holder_in_its_cycle_when_it_inherits() {
    let holder = Script::new("holder").lock("m").run(ms(5)).unlock("m");
    let waiter = Script::new("waiter").lock("m").unlock("m").arrival(ms(1));
    let expected = "hog:4 holder:4 waiter:0 holder:1 hog:1 waiter:0 holder:0";
    let report = simulate(Mlfq::batched(), [job("hog", 5), holder, waiter]);
    assert_eq!(lengths(&report), expected);
}

#[test]
fn batched_raises_a_thread_that_waits_more_than_five_cycles() {
    // A cycle runs one of these from the bottom level, so each of `n` there waits `n` cycles.
    let rises = |threads: usize| {
        let policy = Mlfq::batched().slices([1; 4]).batches([99, 99, 99, 1]);
        let report = simulate(policy, (0..threads).map(|n| job(&n.to_string(), 100)));
        let levels: Vec<_> = (0..threads).map(|n| levels(&report, &n.to_string())).collect();
        assert!(levels.iter().all(|levels| levels[3..].iter().all(|&level| level >= 2)));
        levels.iter().any(|levels| levels[3..].contains(&2))
    };
    assert!(!rises(5));
    assert!(rises(6));
}

#[test]
fn zoned_has_ten_levels_in_three_zones() {
    let report = simulate(Mlfq::zoned(), [job("a", 92), job("b", 92)]);
    let slices: Vec<_> = runs(&report, "a").map(|run| (run.end - run.start).as_millis()).collect();
    assert_eq!(slices, [4, 4, 4, 8, 8, 8, 8, 12, 12, 12, 12]);
    assert_eq!(levels(&report, "a"), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9]);
}

#[test]
fn zoned_demotes_after_a_yield_but_not_a_block() {
    let report = simulate(Mlfq::zoned(), [yielder("a", 2).sleep(ms(1)).yield_now()]);
    assert_eq!(levels(&report, "a"), [0, 1, 2, 2, 3]);
}

#[test]
fn zoned_lifts_the_bottom_level_every_hundred_decisions() {
    let levels = levels(&simulate(Mlfq::zoned(), [yielder("a", 250)]), "a");
    let on_top: Vec<_> = (0..levels.len()).filter(|&decision| levels[decision] == 0).collect();
    assert_eq!(on_top, [0, 100, 200]);
}

#[test]
fn the_textbook_presets_do_not_preempt_for_a_thread_that_wakes() {
    for preset in [Mlfq::periodic_boost(), Mlfq::batched(), Mlfq::zoned()] {
        let sleeper = Script::new("s").sleep(ms(5)).run(ms(1));
        let expected = "s:0 hog:4 b:0 hog:4 s:1";
        check(preset, [sleeper, job("hog", 8), job("b", 0).arrival(ms(1))], expected);
    }
}

#[test]
fn a_holder_runs_on_top_undemoted_until_it_unlocks() {
    for preset in presets() {
        let name = preset.name();
        let holder = Script::new("holder").lock("m").run(ms(31)).unlock("m").run(ms(1));
        let early = job("early", 5).lock("m").unlock("m");
        let waiter = Script::new("waiter").lock("m").run(ms(1)).unlock("m").arrival(ms(10));
        let threads = [holder, early, waiter, job("hog", 600)];
        let report = simulate(preset.boost_period(15), threads);

        // From the waiter's first run to its second, which needs the mutex.
        let from_block = report.timeline().iter().skip_while(|run| &*run.name != "waiter");
        let meanwhile: Vec<_> = from_block.skip(1).take_while(|r| &*r.name != "waiter").collect();
        let held: Vec<_> = meanwhile.iter().filter(|run| &*run.name == "holder").collect();
        let own_level = held[0].level;
        assert!(own_level > levels(&report, "waiter")[0], "{name}");
        assert!(held.len() > 2, "{name}");
        assert!(held.iter().all(|run| run.level == own_level), "{name}");
        assert!(held.iter().all(|run| run.end - run.start <= ms(4)), "{name}");
        assert_eq!(held.last().unwrap().stop, Stop::Displaced, "{name}");
        // A cycle runs a thread once, even from the top level.
        assert!(meanwhile.len() == held.len() || name == "mlfq-batched", "{name}: {meanwhile:?}");
        assert_eq!(levels(&report, "holder").last(), Some(&own_level), "{name}");
    }
}

#[test]
fn slices_can_be_set() {
    let threads = || [job("a", 21), job("b", 21)];
    let expected = "a:8 b:8 a:12 b:12 a:1 b:1";
    check(Mlfq::zoned().slices([2, 3]), threads(), expected);
    check(Mlfq::periodic_boost().slices([2, 3, 3]).boost_period(99), threads(), expected);
    check(Mlfq::batched().slices([2, 3, 1, 1]), threads(), expected);
    check(Mlfq::default().slices([2, 3, 1, 1]).boost_period(9), threads(), expected);
}

#[test]
fn a_bad_setting_panics_with_its_name() {
    #[track_caller]
    fn check(configure: fn() -> Mlfq, expected: &str) {
        let panic = catch_unwind(configure).unwrap_err();
        let literal = panic.downcast_ref::<&str>().copied();
        assert_eq!(literal.or(panic.downcast_ref::<String>().map(String::as_str)), Some(expected));
    }
    check(|| Mlfq::default().slices([1, 2]), "Mlfq::slices: mlfq takes 4 values, not 2");
    check(|| Mlfq::zoned().slices([]), "Mlfq::slices: mlfq-zoned takes from 1 to 16 values, not 0");
    check(
        || Mlfq::zoned().slices([1, 0]),
        "Mlfq::slices: each slice must be from 1 to 1000 quanta, not [1, 0]",
    );
    check(
        || Mlfq::batched().batches([1, 0, 1, 1]),
        "Mlfq::batches: each must be at least 1, not [1, 0, 1, 1]",
    );
    check(|| Mlfq::batched().batches([1]), "Mlfq::batches: mlfq-batched takes 4 values, not 1");
    check(
        || Mlfq::zoned().batches([1; 4]),
        "Mlfq::batches: mlfq-zoned has no batches; start from Mlfq::batched()",
    );
    check(|| Mlfq::default().boost_period(0), "Mlfq::boost_period: the period must be at least 1");
    check(
        || Mlfq::batched().boost_period(16),
        "Mlfq::boost_period: mlfq-batched takes from 1 to 15 cycles, not 16",
    );
}
