//! Simulations share their entries, and still cannot disturb each other.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::host::entry_of;
use gt_sched::sim::{Script, Simulation};
use gt_sched::{Clock, Fifo, Nanos, Policy, Ready, Stop, Task};

use crate::support::{job, ms};

/// Round robin, which wants new threads clean and gives away those that exit.
struct Leaky<F>(Fifo, F);

impl<F: FnMut(Task) + Send + 'static> Policy for Leaky<F> {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.0.push_back(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.0.pop_front()
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(task);
    }

    fn stopped(&mut self, task: Task, _: Nanos, why: Stop, _: Clock) {
        assert_eq!((task.level(), task.scratch()), (0, [0, 0]));
        if why == Stop::Exited {
            self.1(task);
        }
    }
}

/// Runs threads one after another, so that each can have the entry of the last.
fn run_in_turn(threads: u64, on_exit: impl FnMut(Task) + Send + 'static) {
    let main = Script::new("main").spawn(job("child", 1)).join().sleep(ms(1)).repeat(threads);
    let report = Simulation::new(Leaky(Fifo::new(), on_exit)).thread(main).run().unwrap();
    assert_eq!(report.order().iter().filter(|&&name| name == "child").count() as u64, threads);
}

#[test]
fn a_container_that_keeps_exited_threads_spoils_no_others_and_gives_them_back() {
    static KEPT: Mutex<Fifo> = Mutex::new(Fifo::new());
    let mut entries = HashSet::new();
    for _ in 0..100 {
        run_in_turn(99, |task| KEPT.lock().unwrap().push_back(task));
        let mut kept = std::mem::take(&mut *KEPT.lock().unwrap());
        run_in_turn(9, |_| ());
        assert!(kept.iter().map(Task::id).eq((2..=100).chain([1])));
        entries.extend(
            std::iter::from_fn(|| kept.pop_front()).map(|task| std::ptr::from_ref(entry_of(task))),
        );
    }
    assert!(entries.len() < 2_000, "{} entries for 100 threads at a time", entries.len());
}

#[test]
fn writes_that_race_with_an_exit_miss_the_next_thread() {
    static LATEST: Mutex<Option<Task>> = Mutex::new(None);
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                let Some(task) = LATEST.lock().unwrap().take() else { continue };
                let mut own = Fifo::new();
                for _ in 0..8 {
                    task.set_scratch([1, 1]);
                    task.set_level(1);
                    own.push_back(task);
                    own.remove(task);
                }
            }
        });
        let simulation =
            scope.spawn(|| run_in_turn(30_000, |task| *LATEST.lock().unwrap() = Some(task)));
        let outcome = simulation.join();
        is_over.store(true, Relaxed);
        outcome.unwrap();
    });
}
