//! Spawning, joining, exiting, sleeping and parking.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::panic::catch_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use gt::sync::Mutex;

use crate::support::*;

#[test]
fn the_default_runtime_starts_itself() {
    let _limit = time_limit();
    assert_eq!(gt::spawn(|| 6 * 7).join().unwrap(), 42);
}

#[test]
fn closures_and_results_of_any_size_and_alignment_arrive_whole() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(128))]
    struct Aligned(u8);
    let _limit = time_limit();
    let (large, aligned): ([u64; 500], _) = (std::array::from_fn(|i| i as u64), Aligned(7));
    assert_eq!(gt::spawn(move || large).join().unwrap(), large);
    assert_eq!(gt::spawn(move || aligned).join().unwrap(), aligned);
    assert_eq!(gt::spawn(|| "text".repeat(2)).join().unwrap(), "texttext");
}

#[test]
fn a_result_is_dropped_once_whenever_its_handle_goes() {
    let _limit = time_limit();
    let (runtime, token) = (restless(2), Arc::new(()));
    runtime.run(|| {
        for round in 0..3000 {
            let token = token.clone();
            let thread = gt::spawn(move || token);
            match round % 3 {
                0 => drop(thread.join()),
                1 => gt::yield_now(),
                _ => {}
            }
        }
    });
    wait_until(|| runtime.stats().exited == 3001);
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn run_may_borrow_and_resumes_a_panic() {
    let _limit = time_limit();
    let (runtime, mut numbers) = (runtime(1), vec![1, 2]);
    runtime.run(|| numbers.push(3));
    assert_eq!(runtime.run(|| &numbers[1..]), [2, 3]);
    assert_eq!(message(catch_unwind(|| runtime.run(|| panic!("inside"))).unwrap_err()), "inside");
}

#[test]
fn a_thread_spawns_onto_the_runtime_it_runs_on() {
    let _limit = time_limit();
    let (first, second) = (runtime(1), runtime(1));
    first.run(|| second.run(|| gt::spawn(|| gt::spawn(|| ()).join()).join())).unwrap().unwrap();
    assert_eq!([first.stats().spawned, second.stats().spawned], [1, 3]);
}

#[test]
fn a_panic_reaches_only_join() {
    let _limit = time_limit();
    runtime(1).run(|| {
        let (failing, sibling) = (gt::spawn(|| panic!("only here")), gt::spawn(|| 5));
        assert_eq!(message(failing.join().unwrap_err()), "only here");
        assert_eq!(sibling.join().unwrap(), 5);
    });
}

#[test]
fn a_thread_that_yields_while_unwinding_does_not_make_its_siblings_panic() {
    struct YieldsInDrop(Log);
    impl Drop for YieldsInDrop {
        fn drop(&mut self) {
            self.0.push(format!("unwinding {}", std::thread::panicking()));
            gt::yield_now();
            self.0.push(format!("unwinding {}", std::thread::panicking()));
        }
    }
    let (_limit, log) = (time_limit(), Log::default());
    exact().run(|| {
        let (guard, log) = (YieldsInDrop(log.clone()), log.clone());
        let failing = gt::spawn(move || {
            let _guard = guard;
            std::panic::resume_unwind(Box::new(()))
        });
        let sibling = gt::spawn(move || log.push(format!("sibling {}", std::thread::panicking())));
        assert!(failing.join().is_err() && sibling.join().is_ok());
    });
    assert_eq!(log.take(), ["unwinding true", "sibling false", "unwinding true"]);
}

#[test]
fn thread_locals_start_fresh_and_are_destroyed_before_join_returns() {
    struct Noisy(Arc<Mutex<u32>>);
    impl Drop for Noisy {
        fn drop(&mut self) {
            gt::yield_now();
            *self.0.lock().unwrap() += 1;
        }
    }
    thread_local! {
        static NUMBER: Cell<u32> = const { Cell::new(7) };
        static OWNED: RefCell<Option<Noisy>> = const { RefCell::new(None) };
    }
    let _limit = time_limit();
    runtime(2).run(|| {
        let (drops, mut ids) = (Arc::new(Mutex::new(0)), HashSet::new());
        for round in 1..=200 {
            let noisy = Noisy(drops.clone());
            let thread = gt::spawn(move || {
                assert!(NUMBER.replace(round) == 7 && OWNED.replace(Some(noisy)).is_none());
                std::thread::current().id()
            });
            assert!(ids.insert(thread.join().unwrap()));
            assert_eq!(*drops.lock().unwrap(), round);
        }
    });
}

#[test]
fn exit_unwinds_and_gives_join_its_value() {
    let (_limit, token) = (time_limit(), Arc::new(()));
    let held = token.clone();
    let thread = gt::spawn(move || -> Vec<u8> {
        let _held = held;
        gt::exit(vec![1u8])
    });
    assert_eq!((thread.join().unwrap(), Arc::strong_count(&token)), (vec![1], 1));
    assert_eq!(runtime(1).run(|| -> u8 { gt::exit(9u8) }), 9);
}

#[test]
fn exit_with_another_type_names_both() {
    let _limit = time_limit();
    let error = message(gt::spawn(|| -> u32 { gt::exit("text") }).join().unwrap_err());
    assert!(error.contains("`&str`") && error.contains("`u32`"), "{error}");
    let unchecked = catch_unwind(|| runtime(1).run(|| -> &str { gt::exit("text") }));
    assert!(message(unchecked.unwrap_err()).contains("may borrow"));
    assert!(message(catch_unwind(|| gt::exit(1)).unwrap_err()).contains("did not spawn"));
}

#[test]
fn ids_are_unique_and_names_are_kept() {
    let _limit = time_limit();
    runtime(2).run(|| {
        let mut ids = HashSet::new();
        for round in 0..100 {
            let name = (round % 2 == 0).then(|| format!("worker\n\0{round}"));
            let builder = name.iter().fold(gt::Builder::new(), |b, name| b.name(name.clone()));
            let thread = builder.spawn(gt::current).unwrap();
            let (outer, inner) = (thread.thread().clone(), thread.join().unwrap());
            assert_eq!((inner.id(), inner.name()), (outer.id(), name.as_deref()));
            assert!(ids.insert(inner.id()));
        }
    });
    assert_eq!(gt::current().name(), std::thread::current().name());
}

#[test]
fn sleep_never_returns_early_even_when_unparked() {
    let _limit = time_limit();
    runtime(2).run(|| {
        let sleepers = (0..50).map(|n| {
            let deadline = Instant::now() + Duration::from_micros(n * 400);
            gt::spawn(move || (gt::sleep_until(deadline), Instant::now() >= deadline).1)
        });
        let sleepers: Vec<_> = sleepers.collect();
        gt::sleep(ms(1));
        sleepers.iter().for_each(|sleeper| sleeper.thread().unpark());
        assert!(sleepers.into_iter().all(|sleeper| sleeper.join().unwrap()));
    });
}

#[test]
fn a_sleeper_is_not_scheduled_while_it_sleeps() {
    let (_limit, runtime) = (time_limit(), exact());
    runtime.run(|| {
        let (first, second) = (gt::spawn(|| gt::sleep(ms(60))), gt::spawn(|| gt::sleep(ms(60))));
        first.join().and(second.join()).unwrap();
    });
    assert!(runtime.stats().switches < 20, "{}", runtime.stats());
}

#[test]
fn park_keeps_one_token_and_other_waits_leave_it_alone() {
    let _limit = time_limit();
    let check = || {
        gt::current().unpark();
        gt::current().unpark();
        gt::sleep(ms(2));
        gt::park_timeout(Duration::MAX);
        let start = Instant::now();
        gt::park_timeout(Duration::ZERO);
        gt::park_timeout(ms(10));
        assert!(start.elapsed() >= ms(10));
    };
    runtime(1).run(check);
    check();
}

#[test]
fn no_unpark_is_lost_between_a_green_thread_and_an_os_thread() {
    const ROUNDS: usize = 3000;
    let (_limit, runtime, turn) = (time_limit(), restless(2), Arc::new(AtomicUsize::new(0)));
    let play = |turn: &AtomicUsize, side: usize, other: &gt::Thread| {
        for round in 0..ROUNDS {
            while turn.load(SeqCst) != 2 * round + side {
                gt::park();
            }
            turn.fetch_add(1, SeqCst);
            other.unpark();
        }
    };
    let (outside, shared) = (gt::current(), turn.clone());
    let green = runtime.spawn(move || play(&shared, 1, &outside));
    play(&turn, 0, green.thread());
    green.join().unwrap();
    assert_eq!(turn.load(SeqCst), 2 * ROUNDS);
}

#[test]
fn yield_sleep_and_join_work_outside_a_runtime() {
    let (_limit, start, go) = (time_limit(), Instant::now(), Arc::new(AtomicBool::new(false)));
    let seen = go.clone();
    let thread = gt::spawn(move || wait_until(|| seen.load(SeqCst)));
    gt::yield_now();
    gt::sleep(ms(5));
    assert!(start.elapsed() >= ms(5) && !thread.is_finished());
    go.store(true, SeqCst);
    thread.join().unwrap();
}

#[test]
fn relocking_a_mutex_panics_with_a_clear_message() {
    let _limit = time_limit();
    let relock = || {
        let mutex = Mutex::new(());
        let _guard = mutex.lock();
        message(catch_unwind(|| drop(mutex.lock())).unwrap_err())
    };
    assert!(relock().contains("already holds the mutex"));
    assert!(runtime(1).run(relock).contains("already holds the mutex"));
}

#[test]
fn a_mutex_excludes_under_preemption_and_migration() {
    let (_limit, sum) = (time_limit(), Arc::new(Mutex::new(0u64)));
    let runtime = restless(2);
    let add = |sum: Arc<Mutex<u64>>| {
        for round in 0..2000 {
            let mut sum = sum.lock().unwrap();
            let before = *sum;
            if round % 200 == 0 {
                gt::yield_now();
            }
            *sum = before + 1;
        }
    };
    let spawn = |sum: Arc<_>| runtime.spawn(move || add(sum));
    let threads: Vec<_> = std::iter::repeat_n(sum.clone(), 20).map(spawn).collect();
    add(sum.clone());
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(*sum.lock().unwrap(), 21 * 2000);
}

#[test]
fn statistics_count_threads_and_time_them() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    assert_eq!(runtime.stats().turnaround.percentile(99.0), Duration::ZERO);
    (0..10).for_each(|_| runtime.run(|| gt::sleep(ms(3))));
    let stats = runtime.stats();
    assert_eq!((stats.spawned, stats.exited), (10, 10));
    assert!(stats.turnaround.percentile(0.0) > ms(2) && stats.turnaround.mean() > ms(2));
    assert!(stats.response.mean() + ms(2) < stats.turnaround.mean());
    assert!(stats.to_string().contains("10 spawned, 10 exited"));
}

#[test]
fn an_os_thread_that_joins_donates_only_a_raised_priority() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let lowered = || (gt::set_priority(10), gt::sleep(ms(20)), gt::priority()).2;
    assert_eq!([runtime.run(lowered), runtime.spawn(lowered).join().unwrap()], [10, 10]);
    gt::set_priority(40);
    runtime.run(|| wait_until(|| gt::priority() == 40));
}
