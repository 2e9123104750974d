//! A cycle of mutexes and joins is reported by the wait that closes it.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use gt::sync::{Barrier, Mutex};
use gt::{JoinHandle, Runtime};

use crate::recording::{alone, exact, named};
use crate::support::{
    FOREVER, builder, is_green, message, ms, restless, runtime, time_limit, wait_until,
};

type Lock = Arc<Mutex<()>>;

fn locks(count: usize) -> Vec<Lock> {
    (0..count).map(|_| Lock::default()).collect()
}

const LOCK_LINE: u32 = line!() + 5;
/// Takes one lock, and after `between` the other. A poisoned lock is as good as any.
fn lock_both(first: &Lock, between: impl FnOnce(), second: &Lock) {
    let _first = first.lock();
    between();
    let _second = second.lock();
}

const JOIN_LINE: u32 = line!() + 2;
fn join(thread: JoinHandle<()>) {
    let _ = thread.join();
}

/// Runs `body`, and returns the report with which it panicked, if it did.
fn report_of(body: impl FnOnce()) -> Option<String> {
    // The suite turns capture off.
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| match info.payload_as_str() {
            Some(text) if text.starts_with("deadlock:\n") => {}
            _ => usual(info),
        }));
    });
    panic::catch_unwind(AssertUnwindSafe(body)).err().map(message)
}

/// The report's lines without thread numbers and columns, and with `here` for this file.
fn outline(report: &str) -> Vec<String> {
    let lines = report.strip_prefix("deadlock:\n").expect(report).lines().map(|line| {
        let line = line.trim().rsplit_once(':').unwrap().0.replace(file!(), "here");
        let words =
            line.split(' ').filter(|word| *word != "thread" && word.parse::<u64>().is_err());
        words.collect::<Vec<_>>().join(" ")
    });
    lines.collect()
}

fn locking(waiter: &str, holder: &str) -> String {
    format!("{waiter:?} waits for a mutex held by {holder:?}, at here:{LOCK_LINE}")
}

fn joining(waiter: &str, target: &str) -> String {
    format!("{waiter:?} joins {target:?}, at here:{JOIN_LINE}")
}

/// Spawns threads that each hold their lock and want the next one's. Returns their reports.
fn ring(runtime: &Runtime, size: usize, between: fn(&AtomicUsize, usize)) -> Vec<String> {
    runtime.run(|| {
        let (locks, holding) = (locks(size), Arc::new(AtomicUsize::new(0)));
        let spawn = |index: usize| {
            let (own, next) = (locks[index].clone(), locks[(index + 1) % size].clone());
            let holding = holding.clone();
            let body = move || report_of(|| lock_both(&own, || between(&holding, size), &next));
            named(&format!("t{index}"), 31).spawn(body).unwrap()
        };
        let threads: Vec<_> = (0..size).map(spawn).collect();
        threads.into_iter().filter_map(|thread| thread.join().unwrap()).collect()
    })
}

fn yield_until_all_hold(holding: &AtomicUsize, size: usize) {
    holding.fetch_add(1, SeqCst);
    gt::yield_now();
    while holding.load(SeqCst) < size {
        gt::yield_now();
    }
}

#[test]
fn a_cycle_of_mutexes_names_each_thread_and_where_it_waits() {
    alone(|| {
        for size in [2, 3, 200] {
            let reports = ring(&exact(), size, yield_until_all_hold);
            assert_eq!(reports.len(), 1, "only the thread that closes the cycle panics");
            let name = |index: usize| format!("t{}", index % size);
            let from_last = (size - 1..2 * size - 1).map(|at| locking(&name(at), &name(at + 1)));
            assert_eq!(outline(&reports[0]), from_last.collect::<Vec<_>>());
        }
    });
}

#[test]
fn when_two_threads_close_a_cycle_at_once_exactly_one_reports_it() {
    let _limit = time_limit();
    let (runtime, started) = (runtime(2), Instant::now());
    let spin_until_both_hold = |holding: &AtomicUsize, size| {
        holding.fetch_add(1, SeqCst);
        crate::recording::spin_until(|| holding.load(SeqCst) == size);
    };
    for _ in (0..300).take_while(|_| started.elapsed() < Duration::from_secs(3)) {
        let reports = ring(&runtime, 2, spin_until_both_hold);
        assert_eq!(reports.len(), 1, "{reports:?}");
        let mut lines = outline(&reports[0]);
        lines.sort();
        assert_eq!(lines, [locking("t0", "t1"), locking("t1", "t0")]);
    }
}

/// Spawns threads that each join the next. Returns the report.
fn ring_of_joins(names: &[&str]) -> String {
    let (report, reports) = std::sync::mpsc::channel();
    let runtime = exact();
    runtime.run(|| {
        let spawn = |name: &&str| {
            let (target, report) = (Arc::new(Mutex::new(None)), report.clone());
            let next = target.clone();
            let body = move || {
                let next = next.lock().unwrap().take().unwrap();
                report.send(report_of(|| join(next))).unwrap();
            };
            (named(name, 20).spawn(body).unwrap(), target)
        };
        let (threads, mut targets): (Vec<_>, Vec<_>) = names.iter().map(spawn).unzip();
        targets.rotate_right(1);
        for (thread, target) in threads.into_iter().zip(targets) {
            *target.lock().unwrap() = Some(thread);
        }
    });
    let reports: Vec<String> = reports.iter().take(names.len()).flatten().collect();
    assert_eq!(reports.len(), 1);
    reports.concat()
}

#[test]
fn a_cycle_of_joins_is_reported() {
    alone(|| {
        let expected = [joining("c", "a"), joining("a", "b"), joining("b", "c")];
        assert_eq!(outline(&ring_of_joins(&["a", "b", "c"])), expected);
    });
}

#[test]
fn a_thread_that_joins_itself_is_reported_on_one_line_whatever_its_name() {
    let _limit = time_limit();
    assert_eq!(outline(&ring_of_joins(&["me\nagain"])), [joining("me\nagain", "me\nagain")]);
}

#[test]
fn a_cycle_of_a_join_and_a_mutex_is_reported_by_whichever_comes_last() {
    alone(|| {
        let expected = [joining("parent", "child"), locking("child", "parent")];
        for child_priority in [40, 20] {
            let (report, reports) = std::sync::mpsc::channel();
            let parent = move || {
                let (lock, from_child) = (Lock::default(), report.clone());
                let (_guard, wanted) = (lock.lock(), lock.clone());
                let child = named("child", child_priority).spawn(move || {
                    from_child
                        .send(report_of(|| lock_both(&Lock::default(), || (), &wanted)))
                        .unwrap();
                });
                report.send(report_of(|| join(child.unwrap()))).unwrap();
            };
            let runtime = exact();
            named("parent", 31).spawn_on(&runtime, parent).unwrap();
            let reports: Vec<String> = reports.iter().flatten().collect();
            let mut lines = outline(&reports.concat());
            lines.rotate_left(usize::from(child_priority < 31));
            assert_eq!(lines, expected);
        }
    });
}

#[test]
fn a_cycle_through_os_threads_and_two_runtimes_is_reported() {
    let _limit = time_limit();
    let (locks, holding) = (locks(4), Arc::new(AtomicUsize::new(0)));
    let body = |index: usize| {
        let (own, next) = (locks[index].clone(), locks[(index + 1) % 4].clone());
        let holding = holding.clone();
        move || report_of(|| lock_both(&own, || yield_until_all_hold(&holding, 4), &next))
    };
    let runtimes = [runtime(1), runtime(1)];
    let green = [0, 1].map(|at| named(&format!("t{at}"), 31).spawn_on(&runtimes[at], body(at)));
    let plain = [2, 3].map(|at| std::thread::Builder::new().name(format!("t{at}")).spawn(body(at)));
    let green = green.into_iter().map(|thread| thread.unwrap().join().unwrap());
    let plain = plain.into_iter().map(|thread| thread.unwrap().join().unwrap());
    let mut lines = outline(&green.chain(plain).flatten().collect::<String>());
    lines.sort();
    let expected = [("t0", "t1"), ("t1", "t2"), ("t2", "t3"), ("t3", "t0")];
    assert_eq!(lines, expected.map(|(waiter, holder)| locking(waiter, holder)));
}

#[test]
fn a_cycle_with_a_timeout_in_it_is_no_deadlock() {
    let _limit = time_limit();
    for timed_first in [true, false] {
        exact().run(|| {
            let (a, b) = (Lock::default(), Lock::default());
            let (first, second) = (a.clone(), b.clone());
            let _held = b.lock();
            let pause = move || (0..usize::from(timed_first)).for_each(|_| gt::yield_now());
            let untimed = gt::spawn(move || lock_both(&first, pause, &second));
            gt::yield_now();
            assert!(a.lock_timeout(ms(20)).is_err());
            drop(_held);
            untimed.join().unwrap();
        });
    }
}

#[test]
fn heavy_traffic_on_ordered_locks_is_never_reported() {
    let _limit = time_limit();
    let (runtime, locks, started) = (restless(2), locks(5), Instant::now());
    let work = |seed: usize| {
        let locks = locks.clone();
        move || {
            for round in (seed..).take_while(|_| started.elapsed() < ms(1500)) {
                let (first, second) = (round % 4, round % 4 + 1 + round / 4 % (4 - round % 4));
                match round % 7 {
                    0 => lock_both(&locks[first], gt::yield_now, &locks[second]),
                    // Out of order, which a timeout makes harmless.
                    1 => drop((locks[second].lock(), locks[first].lock_timeout(ms(1) / 20))),
                    2 if seed < 12 => {
                        let (_held, later) = (locks[first].lock(), locks[second].clone());
                        gt::spawn(move || drop(later.lock())).join().unwrap();
                    }
                    _ => lock_both(&locks[first], || (), &locks[second]),
                }
            }
        }
    };
    let green: Vec<_> = (0..12).map(|seed| runtime.spawn(work(seed))).collect();
    let plain: Vec<_> = (12..14).map(|seed| std::thread::spawn(work(seed))).collect();
    let green = green.into_iter().map(JoinHandle::join);
    let outcomes = green.chain(plain.into_iter().map(std::thread::JoinHandle::join));
    assert_eq!(outcomes.filter_map(Result::err).map(message).collect::<Vec<_>>(), [""; 0]);
}

/// Each thread holds its own lock and, once all do, wants that of its `wanted`. `cancelled` are
/// cancelled meanwhile. Returns the length of each cycle that was reported.
fn tangle(runtime: &Runtime, wanted: &[usize], cancelled: &[usize]) -> Vec<usize> {
    let (locks, all_hold) = (locks(wanted.len()), Arc::new(Barrier::new(wanted.len() + 1)));
    let threads = Vec::from_iter(wanted.iter().enumerate().map(|(index, &other)| {
        let (own, other, all_hold) = (locks[index].clone(), locks[other].clone(), all_hold.clone());
        runtime.spawn(move || lock_both(&own, || _ = all_hold.wait(), &other))
    }));
    assert_eq!(report_of(|| _ = all_hold.wait()), None);
    cancelled.iter().for_each(|&index| threads[index].cancel());
    let panics = threads.into_iter().filter_map(|thread| thread.join().err());
    let reports = panics.filter(|payload| !payload.is::<gt::Cancelled>()).map(message);
    reports.map(|report| outline(&report).len()).collect()
}

#[test]
fn long_cycles_with_long_tails_are_each_reported_once_in_whatever_order_they_form() {
    let _limit = time_limit();
    let (runtime, mut seed) = (restless(3), 1u64);
    let mut random = |below: usize| {
        seed = seed.wrapping_mul(2862933555777941757).wrapping_add(3037000493);
        (seed >> 33) as usize % below
    };
    for round in 0..if is_green() { 60 } else { 6 } {
        let mut order = Vec::from_iter(0..300);
        (1..order.len()).for_each(|last| order.swap(last, random(last + 1)));
        let lens = [2 + random(60), 70 + random(60)];
        let mut wanted = vec![0; order.len()];
        for (at, &thread) in order.iter().enumerate() {
            wanted[thread] = order[match at {
                0 => lens[0] - 1,
                _ if at == lens[0] => at + lens[1] - 1,
                _ if at >= lens[0] + lens[1] && random(20) == 0 => random(at),
                _ => at - 1,
            }];
        }
        let cancelled = Vec::from_iter((0..round % 2 * 4).map(|_| random(order.len())));
        let mut reported = tangle(&runtime, &wanted, &cancelled);
        reported.sort_unstable();
        if cancelled.is_empty() {
            assert_eq!(reported, lens);
        } else {
            assert!([&lens[..], &lens[..1], &lens[1..], &[]].contains(&&reported[..]));
        }
    }
}

#[test]
fn a_long_cycle_is_reported_although_its_last_thread_has_no_donor() {
    let _limit = time_limit();
    let runtime = builder(1).quantum(FOREVER).max_os_threads(1).build().unwrap();
    let waiting = || runtime.dump().threads().iter().filter(|t| t.waits_for().is_some()).count();
    let close = || {
        let (locks, gate) = (locks(100), Lock::default());
        let held = gate.lock();
        let link = |index: usize| {
            let (own, wanted) = (locks[index + 1].clone(), locks[index].clone());
            // On a busy machine it could otherwise pass one that waits for a stack.
            wait_until(|| waiting() == index + 2);
            gt::spawn(move || lock_both(&own, || (), &wanted))
        };
        let (first, wanted) = (locks[0].clone(), gate.clone());
        // Two wait for the gate. Unlocking wakes one and leaves the other without a claim.
        let early = gate.clone();
        let woken = gt::spawn(move || drop(early.lock()));
        wait_until(|| waiting() == 1);
        gt::spawn(move || lock_both(&first, || (), &wanted));
        let chain = Vec::from_iter((0..99).map(link));
        wait_until(|| waiting() == 101);
        drop(held);
        let report = report_of(|| lock_both(&gate, || (), &locks[99]));
        assert_eq!(outline(&report.unwrap()).len(), 101);
        chain.into_iter().chain([woken]).for_each(join);
    };
    runtime.run(|| {
        gt::scope(|scope| {
            // A joiner would be a donor.
            let closer = scope.spawn(close);
            wait_until(|| closer.is_finished());
        });
    });
}
