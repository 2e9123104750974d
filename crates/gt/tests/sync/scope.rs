use std::mem;

use gt::sync::{Mutex, Semaphore, mpsc};

use crate::support::{FOREVER, builder, is_green, message, ms, restless, time_limit};
use crate::tools::*;

#[test]
fn every_result_is_dropped_whatever_became_of_its_handle() {
    mixed(3, |_| {
        let drops = Count::default();
        let late = || (gt::sleep(ms(2)), drops.token());
        gt::scope(|s| {
            drop(s.spawn(late));
            mem::forget(s.spawn(late));
            s.spawn(late).join().unwrap();
            s.spawn(move || (gt::sleep(ms(1)), mem::forget(s.spawn(late))));
            mem::forget(s.spawn(move || OnDrop(move || drop(s.spawn(late)))));
        });
        assert_eq!(drops.get(), 5);
    });
}

#[test]
fn an_unwanted_result_is_dropped_before_the_scope_ends() {
    exactly(|| {
        let (sender, receiver) = mpsc::channel::<()>();
        gt::scope(|s| {
            s.spawn(|| sender);
            assert!(receiver.recv().is_err());
        });
    });
}

#[test]
fn thread_local_destructors_have_run() {
    static DROPS: std::sync::LazyLock<Count> = std::sync::LazyLock::new(Count::default);
    thread_local!(static LOCAL: OnDrop<fn()> = OnDrop(|| _ = (gt::sleep(ms(5)), DROPS.add(1))));
    let _limit = time_limit();
    gt::scope(|s| drop(s.spawn(|| LOCAL.with(|_| ()))));
    assert_eq!(DROPS.get(), 1);
}

#[test]
fn unlike_stds_a_scope_does_not_end_while_a_thread_local_destructor_waits() {
    static GATE: Semaphore = Semaphore::new(0);
    thread_local!(static LOCAL: OnDrop<fn()> = OnDrop(|| GATE.acquire().forget()));
    exactly(|| {
        gt::scope(|outer| {
            let owner = at(outer, 40, || gt::scope(|s| drop(at(s, 50, || LOCAL.with(|_| ())))));
            assert!(!owner.is_finished());
            GATE.add_permits(1);
            assert!(owner.is_finished());
        });
    });
    std::thread::scope(|s| drop(s.spawn(|| LOCAL.with(|_| ()))));
    GATE.add_permits(1);
}

#[test]
fn a_sibling_can_join_a_thread_that_the_scope_is_waiting_for() {
    exactly(|| {
        let (answer, gate) = (Count::default(), Semaphore::new(0));
        gt::scope(|s| {
            let (sender, receiver) = mpsc::channel::<gt::ScopedJoinHandle<'_, usize>>();
            let (answer, gate) = (&answer, &gate);
            at(s, 10, move || gate.add_permits(1));
            at(s, 20, move || answer.add(receiver.recv().unwrap().join().unwrap()));
            sender.send(at(s, 40, move || (gate.acquire().forget(), 42).1)).unwrap();
        });
        assert_eq!(answer.get(), 42);
    });
}

#[test]
fn panics_follow_stds_rules() {
    exactly(|| {
        let drops = Count::default();
        gt::scope(|s| assert_eq!(message(s.spawn(|| panic!("x")).join().unwrap_err()), "x"));
        let lost = "a scoped thread panicked";
        assert_eq!(panic_of(|| gt::scope(|s| drop(s.spawn(|| panic!("x"))))), lost);
        assert_eq!(panic_of(|| gt::scope(|s| drop(at(s, 40, || panic!("x"))))), lost);
        assert_eq!(panic_of(|| gt::scope(|s| mem::forget(s.spawn(|| panic!("x"))))), lost);
        let own = panic_of(|| {
            gt::scope(|s| {
                s.spawn(|| panic!("child"));
                s.spawn(|| (gt::sleep(ms(2)), drops.token()));
                panic!("owner")
            })
        });
        assert_eq!((own.as_str(), drops.get()), ("owner", 1));
    });
}

#[test]
fn a_cancelled_child_is_no_panic_and_exit_is_a_return() {
    exactly(|| {
        let drops = Count::default();
        gt::scope(|s| {
            at(s, 40, || (drops.token(), gt::park())).cancel();
            s.spawn(|| -> u8 { gt::exit(1u8) });
            assert_eq!(s.spawn(|| -> u8 { gt::exit(2u8) }).join().unwrap(), 2);
        });
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn a_cancelled_owner_cancels_its_children_and_outlasts_them() {
    for is_in_closure in [true, false] {
        exactly(|| {
            let drops = Count::default();
            let child = || (drops.token(), OnDrop(|| gt::sleep(ms(2))), gt::park());
            let owner = || {
                let _last = OnDrop(|| _ = drops.add(if drops.get() == 3 { 10 } else { 0 }));
                gt::scope(|s| {
                    mem::forget(at(s, 50, move || drop(child())));
                    at(s, 50, move || {
                        (OnDrop(|| drop(s.spawn(move || drop(child())))), gt::park()).1
                    });
                    at(s, 50, move || drop(child()));
                    if is_in_closure {
                        gt::park();
                    }
                });
            };
            gt::scope(|s| assert_cancelled(at(s, 40, owner)));
            assert_eq!(drops.get(), 13);
        });
    }
}

#[test]
fn a_cancelled_owner_unwinds_even_if_its_threads_have_finished() {
    exactly(|| {
        let gate = Semaphore::new(0);
        gt::scope(|outer| {
            let owner = at(outer, 40, || gt::scope(|s| drop(s.spawn(|| gate.acquire().forget()))));
            gt::set_priority(60);
            gate.add_permits(1);
            owner.cancel();
            assert!(owner.join().unwrap_err().is::<gt::Cancelled>());
        });
        let caught = || gt::scope(|_| while std::panic::catch_unwind(gt::park).is_ok() {});
        gt::scope(|outer| assert_cancelled(at(outer, 63, caught)));
    });
}

#[test]
fn the_end_of_a_scope_donates_and_reports_a_deadlock() {
    exactly(|| {
        let (mutex, seen) = (Mutex::new(()), Count::default());
        gt::scope(|s| drop(at(s, 5, || seen.add(gt::priority().into()))));
        assert_eq!(seen.get(), 31);
        let _guard = mutex.lock().unwrap();
        let report = panic_of(|| gt::scope(|s| drop(at(s, 40, || drop(mutex.lock())))));
        assert!(report.starts_with("deadlock") && !report.contains("src/scope"), "{report}");
    });
}

#[test]
fn a_refused_spawn_drops_its_closure() {
    let drops = Count::default();
    let token = drops.token();
    gt::scope(|s| assert!(gt::Builder::new().priority(64).spawn_scoped(s, || token).is_err()));
    assert_eq!(drops.get(), 1);
}

#[test]
fn recursive_scopes_go_depth_first() {
    fn leaves(depth: u32, started: &Count, ended: &Count) -> usize {
        let live = started.add(1).saturating_sub(ended.get());
        let (mut left, mut right, _end) = (0, 0, ended.token());
        if depth > 0 {
            gt::scope(|s| {
                s.spawn(|| left = leaves(depth - 1, started, ended));
                s.spawn(|| right = leaves(depth - 1, started, ended));
            });
        }
        live.max(left).max(right)
    }
    let _limit = time_limit();
    let (depth, started) = (if is_green() { 11 } else { 8 }, Count::default());
    let runtime = builder(1).policy(gt::sched::Mlfq::default()).quantum(FOREVER).max_os_threads(1);
    let most_live = runtime.build().unwrap().run(|| leaves(depth, &started, &Count::default()));
    assert_eq!(started.get(), (2 << depth) - 1);
    assert!(most_live <= 4 * depth as usize, "{most_live} threads were live at once");
}

#[test]
fn cancelling_at_any_moment_leaves_no_child_running() {
    let _limit = time_limit();
    restless(2).run(|| {
        for round in 0..200 {
            let (made, drops) = (Count::default(), Count::default());
            let child = || (made.add(1), drops.token(), gt::sleep(brief(round + 1)));
            gt::scope(|outer| {
                let owner = outer.spawn(|| {
                    gt::scope(|s| {
                        let first = s.spawn(child);
                        s.spawn(move || (s.spawn(child), first.join()));
                    });
                });
                gt::sleep(brief(round));
                owner.cancel();
                assert!(owner.join().err().is_none_or(|payload| payload.is::<gt::Cancelled>()));
                assert_eq!(made.get(), drops.get());
            });
        }
    });
}
