//! A cycle of mutexes and joins is reported by the wait that closes it.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use gt::sync::Mutex;
use gt::{JoinHandle, Runtime};

use crate::recording::{alone, exact, named};
use crate::support::{is_green, message, ms, restless, runtime, time_limit, wait_until};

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
    // The harness does not capture what a green thread prints.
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
    let _limit = time_limit();
    for size in [2, 3, 200] {
        let reports = ring(&exact(), size, yield_until_all_hold);
        assert_eq!(reports.len(), 1, "only the thread that closes the cycle panics");
        let name = |index: usize| format!("t{}", index % size);
        let from_last = (size - 1..2 * size - 1).map(|at| locking(&name(at), &name(at + 1)));
        assert_eq!(outline(&reports[0]), from_last.collect::<Vec<_>>());
    }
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
    let _limit = time_limit();
    let expected = [joining("c", "a"), joining("a", "b"), joining("b", "c")];
    assert_eq!(outline(&ring_of_joins(&["a", "b", "c"])), expected);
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

#[test]
fn a_chain_of_20_000_joins_stays_fast() {
    let _limit = time_limit();
    let length = if is_green() { 20_000 } else { 200 };
    let (runtime, started) = (exact(), Instant::now());
    let total = runtime.run(|| {
        let root = gt::spawn(|| (gt::park(), 0).1);
        let handle = root.thread().clone();
        let link = |last: JoinHandle<u32>, _| gt::spawn(move || last.join().unwrap() + 1);
        let last = (0..length).fold(root, link);
        wait_until(|| runtime.stats().switches > u64::from(length));
        handle.unpark();
        last.join().unwrap()
    });
    assert_eq!(total, length);
    // Walking the whole chain for each join would take 200 million steps.
    assert!(started.elapsed() < Duration::from_secs(15));
}
