//! `Runtime::dump`.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use gt::sync::Mutex;
use gt::{Dump, Runtime, ThreadInfo, ThreadState};

use crate::recording::{alone, exact, named, spin_until};
use crate::support::{
    FOREVER, is_green, ms, restless, runtime, time_limit, unintercepted, wait_until,
};

/// Waits until the dump shows the thread as `is_as_expected` wants it.
fn seen(runtime: &Runtime, name: &str, is_as_expected: impl Fn(&ThreadInfo) -> bool) -> ThreadInfo {
    let mut found = None;
    wait_until(|| {
        let dump = runtime.dump();
        let mut threads = dump.threads().iter();
        found = threads.find(|t| t.name() == Some(name) && is_as_expected(t)).cloned();
        found.is_some()
    });
    found.unwrap()
}

fn is_in(state: ThreadState) -> impl Fn(&ThreadInfo) -> bool {
    move |thread| thread.state() == state
}

fn names(dump: &Dump) -> Vec<&str> {
    dump.threads().iter().map(|thread| thread.name().unwrap_or("")).collect()
}

#[test]
fn a_dump_names_a_joined_thread_that_left_a_mutex_locked_while_it_has_a_handle() {
    static MUTEX: Mutex<()> = Mutex::new(());
    let _limit = time_limit();
    let runtime = exact();
    let owner = runtime.run(|| {
        let owner = gt::spawn(|| std::mem::forget(MUTEX.lock()));
        let thread = owner.thread().clone();
        owner.join().unwrap();
        thread
    });
    named("waiter", 20).spawn_on(&runtime, || drop(MUTEX.lock())).unwrap();
    let waits_for_owner = |thread: &ThreadInfo| thread.waits_for() == Some(owner.id());
    seen(&runtime, "waiter", waits_for_owner);
}

#[test]
fn a_dump_shows_who_waits_for_whom_and_where() {
    static MUTEX: Mutex<()> = Mutex::new(());
    let _limit = time_limit();
    let runtime = exact();
    let hold = || {
        let _guard = MUTEX.lock();
        gt::park();
    };
    let (holder, spawn_line) = (named("holder", 5).spawn_on(&runtime, hold).unwrap(), line!());
    let holder_id = holder.thread().id();
    seen(&runtime, "holder", is_in(ThreadState::Blocked));
    let (lock, lock_line) = (|| drop(MUTEX.lock()), line!());
    let waiter = named("waiter", 20).spawn_on(&runtime, lock).unwrap();
    let waiter_id = waiter.thread().id();
    let (join, join_line) = (move || waiter.join().unwrap(), line!());
    let joiner = named("joiner", 50).spawn_on(&runtime, join).unwrap();
    named("sleeper", 31).spawn_on(&runtime, || gt::sleep(FOREVER)).unwrap();
    let [waiting, joining, sleeping, holding] = ["waiter", "joiner", "sleeper", "holder"]
        .map(|name| seen(&runtime, name, |t| t.waits_on().is_some() && t.priority() >= 31));

    let wait = |t: &ThreadInfo| (t.waits_on().unwrap(), t.waits_for(), t.base_priority());
    assert_eq!(wait(&holding), ("park", None, 5));
    assert_eq!(wait(&waiting), ("mutex", Some(holder_id), 20));
    assert_eq!(wait(&joining), ("join", Some(waiter_id), 50));
    assert_eq!(wait(&sleeping), ("sleep", None, 31));
    assert_eq!((holding.id(), holding.priority()), (holder_id, 50));
    assert_eq!((holding.spawned_at().file(), holding.spawned_at().line()), (file!(), spawn_line));
    assert_eq!([&waiting, &joining].map(|t| t.waits_at().unwrap().line()), [lock_line, join_line]);

    let dump = runtime.dump();
    assert_eq!(names(&dump), ["holder", "waiter", "joiner", "sleeper"]);
    let text = dump.to_string();
    let (holder_id, waiter_id, file) = (holder_id.as_u64(), waiter_id.as_u64(), file!());
    for part in [
        "gt runtime (policy: strict-priority, workers: 1, threads: 4)\n",
        &format!("thread {waiter_id} \"waiter\": blocked on mutex held by thread {holder_id} "),
        &format!("\"holder\" at {file}:{lock_line}:"),
        &format!("blocked on join of thread {waiter_id} \"waiter\" at {file}:{join_line}:"),
        "; priority 50 (base 5); CPU ",
        &format!("; spawned at {file}:{spawn_line}:"),
    ] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    holder.thread().unpark();
    joiner.join().unwrap();
    holder.join().unwrap();
    assert_eq!(names(&runtime.dump()), ["sleeper"]);
}

#[test]
fn a_dump_works_while_the_only_worker_spins() {
    alone(|| {
        let runtime = exact();
        let is_over = Arc::new(AtomicBool::new(false));
        let watched = is_over.clone();
        let spin = move || {
            while !watched.load(Relaxed) {
                std::hint::spin_loop();
            }
        };
        let started = std::time::Instant::now();
        named("spinner", 40).spawn_on(&runtime, spin).unwrap();
        let starved = named("starved", 10).spawn_on(&runtime, || ()).unwrap();
        // The turn in progress counts.
        let spinner = seen(&runtime, "spinner", |thread| thread.cpu_time() >= ms(20));
        let (elapsed, waiting) = (started.elapsed(), seen(&runtime, "starved", |_| true));
        is_over.store(true, Relaxed);
        assert_eq!((spinner.state(), spinner.waits_on()), (ThreadState::Running, None));
        assert!(spinner.cpu_time() < elapsed + elapsed / 10);
        assert_eq!((waiting.state(), waiting.cpu_time()), (ThreadState::Ready, ms(0)));
        starved.join().unwrap();
    });
}

#[test]
fn a_dump_works_while_a_thread_is_blocked_in_the_kernel() {
    let _limit = time_limit();
    let runtime = unintercepted(1).build().unwrap();
    let (release, wait) = mpsc::channel::<()>();
    let reader = named("reader", 31).spawn_on(&runtime, move || _ = wait.recv()).unwrap();
    let blocked = seen(&runtime, "reader", is_in(ThreadState::InKernel));
    assert!(blocked.to_string().contains("in the kernel"));
    drop(release);
    reader.join().unwrap();
}

#[test]
fn a_thread_can_dump_its_own_runtime_and_sees_no_other() {
    let _limit = time_limit();
    let (own, other) = (exact(), runtime(1));
    named("stranger", 31).spawn_on(&other, gt::park).unwrap();
    let (dump, id) = own.run(|| (own.dump(), gt::current().id()));
    assert_eq!(dump.threads().iter().map(ThreadInfo::id).collect::<Vec<_>>(), [id]);
    assert_eq!(dump.threads()[0].name(), None);
}

#[test]
fn odd_names_stay_on_one_line() {
    let _limit = time_limit();
    let runtime = runtime(1);
    let odd = ["", "two\nlines\r", "\"; priority 63", "\u{1b}[2J\0", "a\u{2028}b\u{85}", "绿色"];
    for name in odd {
        named(name, 31).spawn_on(&runtime, gt::park).unwrap();
    }
    let dump = runtime.dump();
    assert_eq!(names(&dump), odd);
    let text = dump.to_string();
    let lines = text.split(|char: char| char.is_control() || char == '\u{2028}');
    assert_eq!(lines.count(), 1 + odd.len(), "{text}");
    assert!(text.contains(r#" "\"; priority 63": "#) && text.contains("绿色"), "{text}");
}

#[test]
fn dumps_stay_consistent_while_threads_come_and_go() {
    static MUTEX: Mutex<()> = Mutex::new(());
    let _limit = time_limit();
    let runtime = restless(2);
    let rounds = if is_green() { 4_000 } else { 300 };
    let parents = [(); 4].map(|()| {
        let brood = move || {
            for _ in 0..rounds {
                let child = named("child", 20).spawn(|| drop((MUTEX.lock(), gt::yield_now())));
                child.unwrap().join().unwrap();
            }
        };
        named("parent", 31).spawn_on(&runtime, brood).unwrap()
    });
    spin_until(|| {
        let dump = runtime.dump();
        assert!(dump.threads().is_sorted_by(|a, b| a.id().as_u64() < b.id().as_u64()), "{dump}");
        for thread in dump.threads() {
            let name = if thread.base_priority() == 20 { "child" } else { "parent" };
            assert_eq!((thread.name(), thread.spawned_at().file()), (Some(name), file!()));
            assert_ne!(thread.waits_for(), Some(thread.id()), "{dump}");
        }
        parents.iter().all(gt::JoinHandle::is_finished)
    });
    parents.into_iter().for_each(|parent| parent.join().unwrap());
}
