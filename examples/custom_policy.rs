//! A scheduling policy of your own: earliest deadline first, in virtual time and then for real.
//!
//! `cargo run --release --example custom_policy`

use std::error::Error;
use std::time::Duration;

use gt::sched::sim::{Script, Simulation};
use gt::sched::{Clock, Heap, Policy, Ready, Scope, Task};
use gt::sync::mpsc;

/// When a thread should be done, in milliseconds from the start of the program.
#[derive(Clone, Copy)]
struct Deadline(u64);

/// A thread with no deadline comes last.
fn deadline(task: Task) -> u64 {
    task.attribute().map_or(u64::MAX, |Deadline(millis)| millis)
}

#[derive(Clone, Default)]
struct EarliestDeadline(Heap);

impl Policy for EarliestDeadline {
    fn enqueue(&mut self, task: Task, _: Ready, _: Clock) {
        self.0.push(task, deadline(task));
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.0.pop()
    }

    fn remove(&mut self, task: Task) {
        self.0.remove(task);
    }

    fn preempts(&self, running: Task, _: Ready, _: Clock) -> bool {
        self.0.peek().is_some_and(|(_, earliest)| earliest < deadline(running))
    }

    /// One queue for all workers, so that the earliest deadlines anywhere are the ones that run.
    fn scope(&self) -> Scope {
        Scope::RuntimeWide
    }

    fn name(&self) -> &'static str {
        "earliest-deadline"
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    // In virtual time every figure is exact: the alarm interrupts the report the moment it arrives.
    let ms = Duration::from_millis;
    let report = Simulation::new(EarliestDeadline::default())
        .thread(Script::new("backup").run(ms(5)))
        .thread(Script::new("report").attribute(Deadline(20)).run(ms(3)))
        .thread(Script::new("alarm").attribute(Deadline(4)).arrival(ms(1)).run(ms(2)))
        .run()?;
    println!("Simulated:");
    for run in report.timeline() {
        println!("  {:>3?} to {:>4?}  {}", run.start, run.end, run.name);
    }
    assert_eq!(report.order(), ["report", "alarm", "report", "backup"]);

    let runtime = gt::Runtime::builder().workers(1).policy(EarliestDeadline::default()).build()?;
    let (done, finished) = mpsc::channel();
    // The spawner has the earliest deadline, so all its threads are ready before any of them runs.
    gt::Builder::new().attribute(Deadline(0)).spawn_on(&runtime, move || {
        for millis in [30, 10, 40, 20] {
            let done = done.clone();
            gt::Builder::new()
                .attribute(Deadline(millis))
                .spawn(move || done.send(millis))
                .unwrap();
        }
    })?;
    let order: Vec<_> = finished.iter().collect();
    println!("Under {}, threads finished in the order {order:?}", runtime.policy());
    assert_eq!(order, [10, 20, 30, 40]);
    Ok(())
}
