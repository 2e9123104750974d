//! The rules of strict priorities on one worker, written as plainly as possible.

use std::collections::VecDeque;

pub const LOCKS: usize = 4;

/// Threads and locks are numbered. Thread 0 starts by itself.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Lock(usize),
    Unlock(usize),
    SetPriority(u8),
    Yield,
    Spawn { thread: usize, priority: u8 },
    Join(usize),
}

/// Each thread's steps.
pub type Program = Vec<Vec<Step>>;

/// What a thread says when it has finished a step.
pub fn line(thread: usize, step: usize, priority: u8) -> String {
    format!("{thread}.{step} at {priority}")
}

#[derive(Clone, Default)]
struct Thread {
    base: u8,
    started_steps: usize,
    joiner: Option<usize>,
    has_exited: bool,
}

#[derive(Default)]
struct Model {
    threads: Vec<Thread>,
    owners: [Option<usize>; LOCKS],
    waiters: [Vec<usize>; LOCKS],
    /// In order of turn, each with the priority at which it joined the line.
    ready: VecDeque<(usize, u8)>,
}

/// The position of the first of the highest.
fn first_highest(priorities: impl Iterator<Item = u8>) -> Option<usize> {
    priorities.enumerate().min_by_key(|&(at, priority)| (!priority, at)).map(|(at, _)| at)
}

impl Model {
    fn priority(&self, thread: usize) -> u8 {
        let held = (0..LOCKS).filter(|&lock| self.owners[lock] == Some(thread));
        let donors = held.flat_map(|lock| &self.waiters[lock]).chain(&self.threads[thread].joiner);
        donors.map(|&donor| self.priority(donor)).fold(self.threads[thread].base, u8::max)
    }

    fn make_ready(&mut self, thread: usize) {
        self.ready.push_back((thread, self.priority(thread)));
    }

    /// Returns whether the thread can go on at once.
    fn take(&mut self, me: usize, step: Step) -> bool {
        match step {
            Step::Lock(lock) if self.owners[lock].is_none() => self.owners[lock] = Some(me),
            Step::Lock(lock) => {
                self.waiters[lock].push(me);
                return false;
            }
            Step::Unlock(lock) => {
                let next = first_highest(self.waiters[lock].iter().map(|&w| self.priority(w)));
                self.owners[lock] = next.map(|at| self.waiters[lock].remove(at));
                self.owners[lock].inspect(|&owner| self.make_ready(owner));
            }
            Step::SetPriority(priority) => self.threads[me].base = priority,
            Step::Yield => {
                self.make_ready(me);
                return false;
            }
            Step::Spawn { thread, priority } => {
                self.threads[thread].base = priority;
                self.make_ready(thread);
            }
            Step::Join(thread) => {
                self.threads[thread].joiner = Some(me);
                return self.threads[thread].has_exited;
            }
        }
        true
    }

    /// A ready thread whose priority has changed goes to the back of its new equals.
    fn requeue_changed(&mut self) {
        let ready = std::mem::take(&mut self.ready).into_iter();
        let (same, changed) = ready.partition(|&(thread, was)| self.priority(thread) == was);
        self.ready = same;
        VecDeque::into_iter(changed).for_each(|(thread, _)| self.make_ready(thread));
    }
}

/// What the program's threads say, in order.
pub fn predict(program: &Program) -> Vec<String> {
    let mut model = Model { threads: vec![Thread::default(); program.len()], ..Model::default() };
    model.take(0, Step::Spawn { thread: 0, priority: 31 });
    let mut said = Vec::new();
    while let Some(next) = first_highest(model.ready.iter().map(|&(_, priority)| priority)) {
        let (me, priority) = model.ready.remove(next).unwrap();
        let done = model.threads[me].started_steps;
        said.push(line(me, done, priority));
        model.threads[me].started_steps += 1;
        if let Some(&step) = program[me].get(done) {
            // A thread that goes on, or is displaced, is first among its equals.
            if model.take(me, step) {
                model.ready.push_front((me, model.priority(me)));
            }
            model.requeue_changed();
        } else {
            model.threads[me].has_exited = true;
            model.threads[me].joiner.inspect(|&joiner| model.make_ready(joiner));
        }
    }
    assert!(model.threads.iter().all(|thread| thread.has_exited), "the program deadlocks");
    said
}
