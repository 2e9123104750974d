//! The child of a `fork` starts afresh, and leaves the parent's threads alone.

mod locks;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt::sync::Mutex;

use crate::support::*;

/// Gives the child's exit status, or `None` in the child.
fn fork() -> Option<i32> {
    let mut status = 0;
    // SAFETY: glibc lets the child allocate and start threads.
    unsafe {
        match libc::fork() {
            0 => libc::alarm(60),
            child => return (libc::waitpid(child, &raw mut status, 0) == child).then_some(status),
        };
    }
    None
}

#[track_caller]
fn assert_works_in_a_fork(body: impl FnOnce()) {
    match fork() {
        Some(status) => assert_eq!(status, 0),
        // SAFETY: it ends the child.
        None => unsafe { libc::_exit(catch_unwind(AssertUnwindSafe(body)).is_err().into()) },
    }
}

fn use_the_default_runtime() {
    let sum = Mutex::new(0);
    gt::scope(|scope| {
        for priority in 0..40 {
            let add = || (gt::sleep(ms(1)), *sum.lock().unwrap() += 1);
            gt::Builder::new().priority(priority).spawn_scoped(scope, add).unwrap();
        }
    });
    assert_eq!(sum.into_inner().unwrap(), 40);
}

#[test]
fn a_child_and_a_grandchild_start_their_own_runtimes_whatever_the_parent_was_doing() {
    in_child(&[], || {
        // std takes a lock to start or end an OS thread, and the child could find it held.
        let stop = Arc::new(AtomicBool::new(!is_green()));
        let churn = [stop.clone(), stop.clone()].map(|stop| {
            gt::spawn(move || {
                while !stop.load(Relaxed) {
                    let low = gt::Builder::new().priority(1).stack_size(32 << 10);
                    low.spawn(|| ()).unwrap().join().unwrap();
                }
            })
        });
        let descend = || {
            use_the_default_runtime();
            assert_works_in_a_fork(use_the_default_runtime);
        };
        for _ in 0..15 {
            assert_works_in_a_fork(descend);
            gt::spawn(move || assert_works_in_a_fork(descend)).join().unwrap();
        }
        stop.store(true, Relaxed);
        churn.into_iter().for_each(|thread| thread.join().unwrap());
    })
    .assert_success();
}

#[test]
fn an_inherited_runtime_or_handle_fails_at_once_and_can_be_dropped() {
    in_child(&[], || {
        let runtime = runtime(2);
        let sleeper = runtime.spawn(|| gt::sleep(FOREVER));
        wait_until(|| runtime.dump().threads()[0].state() == gt::ThreadState::Blocked);
        assert_works_in_a_fork(move || {
            let error = gt::Builder::new().spawn_on(&runtime, || ()).unwrap_err();
            assert!(error.to_string().contains("before a fork"), "{error}");
            sleeper.thread().unpark();
            let failures = [
                catch_unwind(|| runtime.run(|| ())),
                catch_unwind(|| drop(runtime.dump())),
                catch_unwind(AssertUnwindSafe(|| drop(sleeper.join()))),
            ];
            for failure in failures {
                assert!(message(failure.unwrap_err()).contains("before a fork"));
            }
            drop(runtime);
            use_the_default_runtime();
        });
    })
    .assert_success();
}

#[test]
fn the_child_ends_when_the_gt_thread_that_forked_it_does() {
    in_child(&[], || {
        let status = runtime(1).run(|| fork().or_else(|| (use_the_default_runtime(), None).1));
        assert_eq!(status, Some(0));
    })
    .assert_success();
}

#[cfg(feature = "net")]
#[test]
fn a_child_that_uses_and_drops_an_inherited_socket_leaves_the_parents_waits_alone() {
    in_child(&[], || {
        let (ours, theirs) = gt::net::unix::UnixDatagram::pair().unwrap();
        let echo = |ours: &gt::net::unix::UnixDatagram| {
            gt::scope(|scope| {
                scope.spawn(|| assert_eq!(ours.recv(&mut [0; 2]).unwrap(), 1));
                gt::sleep(ms(20));
                theirs.send(&[0]).unwrap();
            });
        };
        echo(&ours);
        let mut ours = Some(ours);
        assert_works_in_a_fork(|| echo(&ours.take().unwrap()));
        echo(&ours.unwrap());
    })
    .assert_success();
}

#[test]
fn a_fork_during_the_start_of_the_first_runtime_leaves_the_child_able_to_spawn() {
    for micros in ["100", "300", "600", "1000", "2000"] {
        let child = in_child(&[("DELAY", micros)], || {
            let delay = std::env::var("DELAY").unwrap().parse().unwrap();
            let steps = Arc::new(std::sync::Barrier::new(2));
            let (their_steps, start) = (steps.clone(), || gt::Runtime::builder().build());
            // It neither starts nor ends meanwhile, since std takes a lock for those.
            let first =
                std::thread::spawn(move || drop((their_steps.wait(), start(), their_steps.wait())));
            steps.wait();
            std::thread::sleep(std::time::Duration::from_micros(delay));
            assert_works_in_a_fork(use_the_default_runtime);
            steps.wait();
            first.join().unwrap();
        });
        child.assert_success();
    }
}

#[test]
fn a_handler_that_is_older_than_gts_can_start_a_runtime_in_the_parent() {
    extern "C" fn restart() {
        let began = std::time::Instant::now();
        let runtime = runtime(1);
        assert!(began.elapsed().as_secs() < 10, "it waited out the fork's hold");
        drop(runtime);
    }
    in_child(&[], || {
        // SAFETY: it only stores the pointer.
        unsafe { libc::pthread_atfork(None, Some(restart), None) };
        use_the_default_runtime();
        assert_works_in_a_fork(|| {});
    })
    .assert_success();
}

#[green_test]
fn the_child_of_a_green_thread_keeps_its_carriers_stack() {
    // Enough to push that out of glibc's cache of stacks.
    let churn = || {
        let start = |_| std::thread::Builder::new().stack_size(8 << 20).spawn(|| ()).unwrap();
        [(); 10].map(start).into_iter().for_each(|thread| thread.join().unwrap());
        std::thread::sleep(ms(10));
    };
    in_child(&[], || runtime(1).run(move || assert_works_in_a_fork(churn))).assert_success();
}
