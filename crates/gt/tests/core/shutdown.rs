//! Cancelling threads, and ending runtimes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use gt::sync::Mutex;
use gt::{Cancelled, ThreadState};

use crate::process;
use crate::support::*;

static HELD: Mutex<()> = Mutex::new(());

/// Each of these never returns. `HELD` is locked by the test.
const WAITS: [fn(); 6] = [
    || gt::sleep(Duration::MAX),
    || gt::sleep(FOREVER),
    || loop {
        gt::park()
    },
    || drop(HELD.lock()),
    || drop(HELD.lock_timeout(FOREVER)),
    || drop(gt::spawn(|| gt::sleep(FOREVER)).join()),
];

#[test]
fn cancel_unwinds_a_thread_at_its_current_or_next_blocking_call() {
    let (_limit, token) = (time_limit(), Arc::new(()));
    let (_guard, runtime) = (HELD.lock().unwrap(), runtime(2));
    for (wait, is_current) in WAITS.into_iter().flat_map(|wait| [(wait, true), (wait, false)]) {
        let held = token.clone();
        let thread = runtime.spawn(move || (wait(), held));
        let is_blocked = |info: &gt::ThreadInfo| {
            (info.id(), info.state()) == (thread.thread().id(), ThreadState::Blocked)
        };
        wait_until(|| !is_current || runtime.dump().threads().iter().any(is_blocked));
        thread.cancel();
        assert!(thread.join().unwrap_err().is::<Cancelled>());
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn a_cancelled_threads_destructors_may_block_and_catching_does_not_escape() {
    struct Sleepy(Log);
    impl Drop for Sleepy {
        fn drop(&mut self) {
            gt::sleep(ms(2));
            self.0.push("slept");
        }
    }
    let (_limit, log) = (time_limit(), Log::default());
    let sleepy = Sleepy(log.clone());
    let thread = gt::spawn(move || {
        assert!(catch_unwind(gt::park).is_err());
        sleepy.0.push("caught");
        let _sleepy = sleepy;
        loop {
            gt::yield_now();
        }
    });
    thread.cancel();
    assert!(thread.join().unwrap_err().is::<Cancelled>());
    assert_eq!(log.take(), ["caught", "slept"]);
}

#[test]
fn a_thread_that_never_blocks_finishes_despite_a_cancel() {
    let _limit = time_limit();
    exact().run(|| {
        let thread = gt::spawn(|| 4);
        thread.cancel();
        assert_eq!(thread.join().unwrap(), 4);
        assert_eq!(gt::spawn(|| (gt::yield_now(), 5).1).join().unwrap(), 5);
    });
}

#[test]
fn dropping_a_runtime_unwinds_its_threads_and_frees_what_it_had() {
    in_child(&[], || {
        struct Respawns(Arc<()>);
        impl Drop for Respawns {
            fn drop(&mut self) {
                let held = self.0.clone();
                gt::spawn(move || (gt::sleep(FOREVER), held));
            }
        }
        let (_guard, token) = (HELD.lock().unwrap(), Arc::new(()));
        let held = || {
            cfg!(target_os = "linux").then(|| (process::status("Threads"), process::open_files()))
        };
        let before = held();
        for _ in 0..30 {
            let side_by_side = [runtime(1), runtime(3)];
            for (runtime, wait) in side_by_side.iter().flat_map(|r| WAITS.map(|wait| (r, wait))) {
                let respawns = Respawns(token.clone());
                runtime.spawn(move || (wait(), respawns));
            }
            drop(side_by_side);
            assert_eq!(Arc::strong_count(&token), 1);
        }
        // A joined thread may stay in the kernel's count for a moment.
        wait_until(|| held() <= before);
        assert_eq!(held().map(|held| held.1), before.map(|before| before.1));
    })
    .assert_success();
}

#[test]
fn no_call_returns_for_work_that_a_shutdown_has_cancelled() {
    fn work(started: &mpsc::Sender<()>) {
        _ = started.send(());
        gt::sleep(FOREVER);
    }
    let calls: [fn(&mpsc::Sender<()>); 5] = [
        |started| gt::scope(|s| drop(s.spawn(|| work(started)))),
        |started| gt::scope(|s| std::mem::forget(s.spawn(|| work(started)))),
        |started| gt::scope(|s| drop(s.spawn(|| gt::scope(|s| drop(s.spawn(|| work(started))))))),
        |started| gt::parallel_for(0..4, gt::Schedule::Dynamic(1), |_| work(started)),
        |started| runtime(1).run(|| work(started)),
    ];
    let _limit = time_limit();
    for call in calls.into_iter().cycle().take(100) {
        let (runtime, (started, start)) = (runtime(2), mpsc::channel());
        let caller = runtime.spawn(move || call(&started));
        start.recv().unwrap();
        drop(runtime);
        assert!(caller.join().unwrap_err().is::<Cancelled>());
    }
}

#[test]
fn a_scope_unwinds_if_another_runtime_took_an_unjoined_thread_down() {
    let _limit = time_limit();
    let scope_that = |treat: fn(gt::ScopedJoinHandle<'_, ()>)| {
        let other = runtime(1);
        catch_unwind(AssertUnwindSafe(|| {
            gt::scope(|s| {
                let thread = other.run(|| s.spawn(|| gt::sleep(FOREVER)));
                drop(other);
                treat(thread);
            });
        }))
    };
    assert!(scope_that(|thread| drop(thread)).unwrap_err().is::<Cancelled>());
    assert!(scope_that(|thread| std::mem::forget(thread)).unwrap_err().is::<Cancelled>());
    assert!(scope_that(|thread| assert!(thread.join().is_err())).is_ok());
    assert!(scope_that(|thread| thread.cancel()).is_ok());
}

#[test]
fn a_destructors_scoped_threads_outlast_a_shutdown() {
    struct Flush(Log);
    impl Drop for Flush {
        fn drop(&mut self) {
            let work = |_| (gt::sleep(ms(1)), self.0.push("flushed")).1;
            gt::scope(|s| {
                s.spawn(|| gt::parallel_for(0..2, gt::Schedule::Static(1), work));
                s.spawn(|| gt::sleep(FOREVER)).cancel();
            });
        }
    }
    thread_local!(static LOCAL: std::cell::Cell<Option<Flush>> = None.into());
    in_child(&[], || {
        let (runtime, log) = (runtime(2), Log::default());
        let (local, on_stack) = (Flush(log.clone()), Flush(log.clone()));
        runtime.spawn(move || (LOCAL.set(Some(local)), on_stack, gt::sleep(FOREVER)));
        drop(runtime);
        assert_eq!(log.take().len(), 4);
    })
    .assert_success();
}

#[test]
fn shutdown_timeout_names_the_threads_that_would_not_stop() {
    let (_limit, stubborn, stop) = (time_limit(), runtime(1), Arc::new(AtomicBool::new(false)));
    let ((sender, receiver), seen) = (mpsc::channel::<()>(), stop.clone());
    let named = |name: &str| gt::Builder::new().name(name.to_owned());
    let polite = named("polite").spawn_on(&stubborn, gt::park).unwrap();
    polite.cancel();
    wait_until(|| polite.is_finished());
    let reader = named("reader").spawn_on(&stubborn, move || receiver.recv().is_err());
    let spinner = named("spinner").spawn_on(&stubborn, move || {
        while !seen.load(SeqCst) {
            std::hint::spin_loop();
        }
    });
    let error = stubborn.shutdown_timeout(ms(50)).unwrap_err();
    let names: Vec<_> = error.threads().iter().map(|thread| thread.name().unwrap()).collect();
    assert_eq!(names, ["reader", "spinner"]);
    assert!(error.to_string().contains("\"spinner\""));
    drop(sender);
    stop.store(true, SeqCst);
    assert!(reader.unwrap().join().unwrap() && spinner.unwrap().join().is_ok());

    let willing = runtime(1);
    let parked = willing.spawn(gt::park);
    assert!(willing.shutdown_timeout(Duration::MAX).is_ok() && parked.is_finished());
    assert!(runtime(1).shutdown_timeout(Duration::ZERO).is_ok());
}

#[test]
fn a_runtime_can_be_dropped_by_its_own_thread() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (sender, receiver) = mpsc::channel();
    let parked = runtime.spawn(gt::park);
    let dropper = runtime.spawn(move || drop::<gt::Runtime>(receiver.recv().unwrap()));
    sender.send(runtime).unwrap();
    assert!(dropper.join().is_ok() && parked.join().unwrap_err().is::<Cancelled>());
}

#[test]
fn a_program_ends_while_its_detached_threads_run() {
    let child = in_child(&[], || {
        for _ in 0..4 {
            gt::spawn(|| {
                loop {
                    drop(std::hint::black_box(vec![0u8; 100]));
                }
            });
        }
        gt::sleep(ms(20));
        let _ = gt::spawn(|| std::process::exit(5)).join();
    });
    assert_eq!(child.status.code(), Some(5), "{child:?}");
}

#[test]
fn a_destructor_can_spawn_and_join_during_a_shutdown_and_what_it_detaches_is_cancelled() {
    struct Flush(std::sync::mpsc::Sender<u8>);
    impl Drop for Flush {
        fn drop(&mut self) {
            gt::spawn(|| gt::sleep(FOREVER));
            self.0.send(gt::spawn(|| (gt::sleep(ms(20)), 7).1).join().unwrap_or(0)).unwrap();
        }
    }
    let (_limit, runtime, (sender, flushed)) =
        (time_limit(), runtime(2), std::sync::mpsc::channel());
    runtime.spawn(move || (Flush(sender), gt::sleep(FOREVER)).1);
    drop(runtime);
    assert_eq!(flushed.try_recv(), Ok(7));
}

#[test]
fn a_cancelled_scope_survives_a_value_that_panics_when_it_is_dropped() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("expected");
        }
    }
    in_child(&[], || {
        let (began, has_begun) = std::sync::mpsc::channel();
        let thread = gt::spawn(move || {
            gt::scope(|s| (s.spawn(|| gt::sleep(FOREVER)), began.send(()), Bomb).2)
        });
        has_begun.recv().unwrap();
        thread.cancel();
        assert!(thread.join().err().unwrap().is::<gt::Cancelled>());
    })
    .assert_success();
}
