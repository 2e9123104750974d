//! Destructors that panic. Where gt is wrong the process aborts, so each test has one of its own.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::LazyLock;

use gt::sync::{Barrier, Select, mpsc};

use crate::support::{exact, in_child, message, ms, runtime, wait_until};
use crate::tools::*;

static DROPS: LazyLock<Count> = LazyLock::new(Count::default);

/// Its destructor panics with a chain that is one shorter, and the last with text.
struct Bomb(usize);

impl Drop for Bomb {
    fn drop(&mut self) {
        DROPS.add(1);
        match self.0 {
            0 => panic!("bomb"),
            more => panic::panic_any(Bomb(more - 1)),
        }
    }
}

fn survives(body: impl FnOnce()) {
    // The harness hangs if a test's payload panics when it is dropped.
    let checked =
        || assert!(panic::catch_unwind(AssertUnwindSafe(body)).map_err(mem::forget).is_ok());
    in_child(&[("RUST_BACKTRACE", "0")], checked).assert_success();
}

/// Runs `body` with `thread` and `sync` from std, and again with those of gt.
macro_rules! on_both {
    ($body:expr) => {{
        let on_std = || {
            #[allow(unused_imports, reason = "each program uses its own part")]
            use std::{sync, thread};
            $body
        };
        let on_gt = || {
            #[allow(unused_imports, reason = "each program uses its own part")]
            use gt::{self as thread, sync};
            $body
        };
        [on_std as fn() -> _, on_gt]
    }};
}

#[test]
fn unread_messages_unwind_once_as_in_std_and_none_is_leaked() {
    survives(|| {
        let [on_std, on_gt] = on_both!({
            let (bounded, first) = sync::mpsc::sync_channel(2000);
            let (unbounded, second) = sync::mpsc::channel();
            for _ in 0..2000 {
                assert!(bounded.send(Bomb(0)).is_ok() && unbounded.send(Bomb(0)).is_ok());
            }
            [first, second].map(|receiver| panic_of(|| drop(receiver)))
        });
        let said = on_gt();
        assert_eq!(DROPS.get(), 4000);
        assert_eq!(said, on_std());
    });
}

#[test]
fn closures_and_values_that_gt_does_not_use_unwind_as_in_std() {
    survives(|| {
        let [on_std, on_gt] = on_both!({
            let (before, once, cell) = (DROPS.get(), sync::Once::new(), sync::OnceLock::from(1));
            let unused = || {
                let bomb = Bomb(0);
                move || (drop(bomb), 2).1
            };
            let refused = || thread::Builder::new().stack_size(usize::MAX / 4);
            once.call_once(|| ());
            let bomb = Bomb(0);
            let said = [
                panic_of(|| once.call_once(|| drop(bomb))),
                panic_of(|| *cell.get_or_init(unused())),
                panic_of(|| drop(sync::LazyLock::new(unused()))),
                panic_of(|| refused().spawn(unused())),
                panic_of(|| thread::scope(|s| refused().spawn_scoped(s, unused()).is_ok())),
                panic_of(|| thread::scope(|s| drop(s.spawn(|| Bomb(0)).join()))),
                panic_of(|| drop(thread::spawn(|| panic::panic_any(Bomb(0))).join())),
                panic_of(|| drop(sync::mpsc::channel().0.send(Bomb(0)))),
            ];
            (said, DROPS.get() - before)
        });
        assert_eq!(on_gt(), on_std());
    });
}

#[test]
fn a_scoped_result_that_panics_when_nobody_can_be_told_aborts_as_in_std() {
    for (side, said) in ["std", "gt"].into_iter().zip(["on drop", "when it was dropped"]) {
        let child = in_child(&[("SIDE", side)], || {
            let [on_std, on_gt] = on_both!(thread::scope(|s| drop(s.spawn(|| Bomb(1)))));
            let program = if std::env::var("SIDE").unwrap() == "std" { on_std } else { on_gt };
            _ = panic::catch_unwind(AssertUnwindSafe(program));
        });
        child.assert_aborted().assert_says(&[said]);
    }
}

#[test]
fn a_scope_outlasts_its_threads_when_an_exit_value_panics() {
    survives(|| {
        for chain in [0, 1, 5, usize::MAX] {
            let ended = Count::default();
            let said = panic_of(|| {
                gt::scope(|s| {
                    s.spawn(|| (gt::sleep(ms(20)), ended.add(1)));
                    s.spawn(|| -> () { gt::exit(Bomb(chain)) });
                });
            });
            assert_eq!((said.as_str(), ended.get()), ("a scoped thread panicked", 1));
        }
    });
}

#[test]
fn an_exit_value_that_nobody_takes_is_dropped_quietly() {
    survives(|| {
        let exit = || -> u8 { gt::exit(Bomb(2)) };
        let said = [
            message(gt::spawn(exit).join().unwrap_err()),
            message(gt::scope(|s| s.spawn(exit).join()).unwrap_err()),
            panic_of(|| runtime(1).run(exit)),
        ];
        assert!(said.iter().all(|said| said.starts_with("gt::exit was given")), "{said:?}");
        drop(gt::spawn(exit));
        wait_until(|| DROPS.get() == 4 * 3);
    });
}

#[test]
fn a_parallel_loop_unwinds_with_one_payload_and_drops_the_others() {
    survives(|| {
        let all = Barrier::new(4);
        let body = |_| panic::panic_any((all.wait(), Bomb(0)).1);
        let run = || runtime(4).run(|| gt::parallel_for(0..4, gt::Schedule::Static(1), body));
        let payload = panic::catch_unwind(run).unwrap_err();
        assert!(payload.is::<Bomb>() && DROPS.get() == 3);
        assert_eq!(panic_of(|| drop(payload)), "bomb");
    });
}

#[test]
fn a_cancelled_caller_drops_what_it_was_waiting_for_quietly() {
    survives(|| {
        let (other, arrived) = (runtime(2), Count::default());
        let until_cancelled = || {
            arrived.add(1);
            while panic::catch_unwind(gt::park).is_ok() {}
        };
        let body = |index| match index {
            0 => until_cancelled(),
            _ => panic::panic_any((wait_until(|| arrived.get() == 1), arrived.add(1), Bomb(0)).2),
        };
        other.run(|| {
            gt::scope(|s| {
                let looping = s.spawn(|| gt::parallel_for(0..2, gt::Schedule::Static(1), body));
                wait_until(|| arrived.get() == 2);
                assert_cancelled(looping);
                let running = s.spawn(|| other.run(|| (until_cancelled(), Bomb(0))));
                wait_until(|| arrived.get() == 3);
                assert_cancelled(running);
            });
        });
        assert_eq!(DROPS.get(), 2);
    });
}

#[test]
fn a_selects_arms_unwind_once_and_are_all_dropped() {
    survives(|| {
        let (sender, receiver) = mpsc::channel();
        let armed = || {
            let bombs = (0..3).map(|_| Bomb(0));
            bombs.fold(Select::new(), |select, bomb| select.recv(&receiver, |_| drop(bomb)))
        };
        assert_eq!((panic_of(|| armed().try_wait()).as_str(), DROPS.get()), ("bomb", 3));
        assert!(sender.send(Bomb(0)).is_ok());
        assert_eq!((panic_of(|| armed().wait()).as_str(), DROPS.get()), ("bomb", 7));
        exact().run(|| {
            gt::scope(|s| {
                let (_sender, receiver) = mpsc::channel::<()>();
                assert_cancelled(at(s, 40, move || {
                    let bomb = Bomb(0);
                    Select::new().recv(&receiver, |_| drop(bomb)).wait();
                }));
            })
        });
        assert_eq!(DROPS.get(), 8);
    });
}
