//! A policy that breaks its contract stops the program with a message that names it.

use gt::sched::{Clock, Fifo, Nanos, Policy, Ready, Stop, Task};

use crate::scene::{alone, mutex, spawn};
use crate::support::{builder, in_child};

const FAULT: &str = "POLICY_FAULT";

/// Round robin, but for one fault.
#[derive(Clone, Default)]
struct Faulty {
    fault: String,
    ready: Fifo,
    /// The last thread that stopped in the way that the fault names.
    stale: Option<Task>,
}

impl Faulty {
    fn enter(&self, hook: &str) {
        assert!(self.fault != hook, "a bug in {hook}");
    }
}

impl Policy for Faulty {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.enter("enqueue");
        if self.fault != "forgets" {
            self.ready.push_back(task);
        }
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.enter("pick");
        self.stale.or_else(|| self.ready.pop_front())
    }

    fn remove(&mut self, task: Task) {
        self.enter("remove");
        self.ready.remove(task);
    }

    fn slice(&mut self, _: Task, clock: Clock) -> Nanos {
        self.enter("slice");
        clock.quantum()
    }

    fn preempts(&self, _: Task, _: Ready, _: Clock) -> bool {
        self.enter("preempts");
        false
    }

    fn stopped(&mut self, task: Task, _: Nanos, why: Stop, _: Clock) {
        self.enter("stopped");
        if let ("blocked", Stop::Blocked) | ("exited", Stop::Exited) = (&*self.fault, why) {
            self.stale = Some(task);
        }
    }

    fn joining(&mut self, _: Task, _: Clock) {
        self.enter("joining");
    }
}

fn assert_aborts(fault: &str, complaint: &str) {
    let _alone = alone();
    let child = in_child(&[(FAULT, fault), ("RUST_BACKTRACE", "0")], || {
        let policy = Faulty { fault: std::env::var(FAULT).unwrap(), ..Faulty::default() };
        let runtime = builder(1).policy(policy).quantum(crate::support::FOREVER).build().unwrap();
        runtime.run(|| {
            let lock = mutex();
            let guard = lock.lock();
            spawn(40, move || drop(lock.lock()));
            gt::yield_now();
            drop(guard);
            spawn(31, || ()).join().unwrap();
        });
    });
    child
        .assert_aborted()
        .assert_says(&["the scheduling policy `priority::faulty::Faulty` ", complaint]);
}

#[test]
fn a_policy_that_panics_in_any_hook_is_named() {
    for hook in ["enqueue", "pick", "remove", "slice", "preempts", "stopped", "joining"] {
        assert_aborts(hook, "` panicked");
    }
}

#[test]
fn a_policy_that_returns_a_thread_that_is_not_ready_is_named() {
    for state in ["blocked", "exited"] {
        assert_aborts(state, "which is not ready");
    }
}

#[test]
fn a_policy_that_withholds_threads_is_named() {
    assert_aborts("forgets", "returned no thread while 1 were ready");
}
