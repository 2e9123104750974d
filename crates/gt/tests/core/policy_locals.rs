//! A policy has thread-locals of its own, whatever state its callers' are in.

use std::cell::RefCell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use gt::sched::{Clock, Fifo, Policy, Ready, Task};
use gt::sync::mpsc;

use crate::support::*;

static MOST_CALLS: AtomicUsize = AtomicUsize::new(0);
static DROPS: AtomicUsize = AtomicUsize::new(0);

/// With a destructor, like `rand::rng()`.
struct Calls(usize);

impl Drop for Calls {
    fn drop(&mut self) {
        DROPS.fetch_add(usize::from(self.0 > 0), SeqCst);
    }
}

thread_local!(static CALLS: RefCell<Calls> = const { RefCell::new(Calls(0)) });

#[derive(Clone, Default)]
struct Counting(Fifo);

impl Policy for Counting {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        CALLS.with_borrow_mut(|calls| {
            calls.0 += 1;
            MOST_CALLS.fetch_max(calls.0, SeqCst);
        });
        self.0.push_back(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        CALLS.with_borrow(|_| self.0.pop_front())
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(task);
    }
}

/// Wakes the receiver from a destructor that runs after that of `CALLS`.
fn send_while_ending(sender: mpsc::Sender<()>) {
    thread_local!(static LAST: RefCell<Option<mpsc::Sender<()>>> = const { RefCell::new(None) });
    LAST.set(Some(sender));
    CALLS.with_borrow(|_| gt::sleep(ms(20)));
}

#[test]
fn a_policy_may_use_a_thread_local_that_its_caller_has_borrowed_or_destroyed() {
    in_child(&[], || {
        let runtime = builder(1).policy(Counting::default()).build().unwrap();
        runtime.run(|| {
            for _ in 0..100 {
                gt::spawn(|| CALLS.with_borrow_mut(|_| drop(gt::spawn(|| ())))).join().unwrap();
            }
            let (sender, receiver) = mpsc::channel();
            gt::spawn(move || send_while_ending(sender));
            assert!(receiver.recv().is_err());
            let (sender, receiver) = mpsc::channel();
            std::thread::spawn(move || send_while_ending(sender));
            assert!(receiver.recv().is_err());
        });
        assert!(MOST_CALLS.load(SeqCst) >= 200, "one set of thread-locals saw every call");
        assert_eq!(DROPS.load(SeqCst), 0);
        drop(runtime);
        assert_eq!(DROPS.load(SeqCst), 1);
    })
    .assert_success();
}
