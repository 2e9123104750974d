//! The queue believes no answer of a policy.

use gt_sched::host::{Fault, ReadyQueue, entry_of};
use gt_sched::{Clock, Nanos, Policy, Ready, RoundRobin, Stop, Task};

use crate::support::new_task;

const QUANTUM: Nanos = Nanos::new(100);

#[test]
fn a_short_cut_cannot_run_a_thread_that_is_not_ready_here() {
    let [mut here, mut there] = [(); 2].map(|()| ReadyQueue::new(RoundRobin::default(), QUANTUM));
    let [running, blocked, elsewhere] = [1, 2, 3].map(new_task);
    there.push(elsewhere, Ready::Spawned);
    let (yields, blocks) = (Stop::Yielded, Stop::Blocked);
    for (why, wrong) in [(yields, blocked), (yields, elsewhere), (blocks, running)] {
        assert!(here.pass(running, QUANTUM, why, |_, _| Some(wrong)).is_none());
    }
    assert!(there.holds(elsewhere) && !here.holds(running));
}

/// Always answers with one task.
struct Stuck(Task);

impl Policy for Stuck {
    fn enqueue(&mut self, _: Task, _: Ready, _: Clock) {}

    fn pick(&mut self, _: Clock) -> Option<Task> {
        Some(self.0)
    }

    fn remove(&mut self, _: Task) {}
}

#[test]
fn an_exited_thread_does_not_pass_for_the_next_on_its_entry() {
    let entry = entry_of(new_task(1));
    let mut queue = ReadyQueue::new(Stuck(entry.lend()), QUANTUM);
    entry.end_loan();
    queue.push(entry.lend(), Ready::Spawned);
    assert_eq!(queue.pick().unwrap_err(), Fault::NotReady(1));
    assert_eq!(queue.steal().unwrap_err(), Fault::NotReady(1));
}
