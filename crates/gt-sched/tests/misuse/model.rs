//! Random calls with any task on any container, beside a model that says what each must do.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};

use gt_sched::host::{Entry, entry_of, task_of};
use gt_sched::{Fifo, Heap, Task};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::seeded;

const FIFOS: usize = 3;
const HEAPS: usize = 2;
/// Moves choose among this many of the latest threads.
const RECENT: usize = 16;

struct Thread {
    task: Task,
    is_alive: bool,
    /// Its level, and both its scratch words.
    value: u8,
}

#[derive(Default)]
struct World {
    threads: Vec<Thread>,
    fifos: [Fifo; FIFOS],
    heaps: [Heap; HEAPS],
    /// What each `Fifo` and then each `Heap` should hold, with the keys, in the order of leaving.
    models: [VecDeque<(Task, u64)>; FIFOS + HEAPS],
    exited: Vec<&'static Entry>,
    /// Stands for another runtime, which runs a built-in policy on the same entries.
    bystander: (Fifo, VecDeque<Task>),
}

/// `None` stands for a panic.
fn attempt<T>(call: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(call)).ok()
}

impl World {
    fn entry(&mut self) -> &'static Entry {
        let free = self.exited.iter().rposition(|entry| !entry.is_pinned());
        let entry = free.map_or_else(|| &*Box::leak(Box::default()), |at| self.exited.remove(at));
        entry.reset(31);
        entry
    }

    fn spawn(&mut self) {
        let task = self.entry().lend();
        assert!(self.threads.iter().all(|thread| thread.task != task));
        self.threads.push(Thread { task, is_alive: true, value: 0 });
    }

    fn holder(&self, task: Task) -> Option<usize> {
        self.models.iter().position(|model| model.iter().any(|&(held, _)| held == task))
    }

    fn push(&mut self, at: usize, thread: usize, key: u64) {
        let Thread { task, is_alive, .. } = self.threads[thread];
        let (is_held, model) = (self.holder(task).is_some(), &mut self.models[at]);
        let place = attempt(|| match at.checked_sub(FIFOS) {
            Some(heap) => {
                self.heaps[heap].push(task, key);
                model.partition_point(|&(_, other)| other <= key)
            }
            None if key == 0 => {
                self.fifos[at].push_front(task);
                0
            }
            None => {
                self.fifos[at].push_back(task);
                model.len()
            }
        });
        assert_eq!(place.is_none(), is_alive && is_held);
        if let Some(place) = place.filter(|_| is_alive) {
            model.insert(place, (task, key));
        }
    }

    fn pop(&mut self, at: usize, from_back: bool) {
        let model = &mut self.models[at];
        let (popped, expected) = match at.checked_sub(FIFOS) {
            Some(heap) => (self.heaps[heap].pop(), model.pop_front()),
            None if from_back => (self.fifos[at].pop_back(), model.pop_back()),
            None => (self.fifos[at].pop_front(), model.pop_front()),
        };
        assert_eq!(popped, expected.map(|(task, _)| task));
    }

    fn remove(&mut self, at: usize, task: Task) {
        let expected = self.holder(task).map_or(Some(false), |held| (held == at).then_some(true));
        let removed = attempt(|| match at.checked_sub(FIFOS) {
            Some(heap) => self.heaps[heap].remove(task),
            None => self.fifos[at].remove(task),
        });
        assert_eq!(removed, expected);
        self.models[at].retain(|&(held, _)| held != task);
    }

    fn apply(&mut self, (action, at, age, value): (u8, usize, usize, u8)) {
        let index = self.threads.len() - 1 - age;
        let thread = &mut self.threads[index];
        let task = thread.task;
        match action {
            0..=1 => self.spawn(),
            2..=3 if thread.is_alive => {
                thread.is_alive = false;
                entry_of(task).end_loan();
                self.exited.push(entry_of(task));
            }
            4..=10 => self.push(at, index, (value % 4).into()),
            11 => self.pop(at, value % 2 == 0),
            12..=13 => self.remove(at, task),
            14 => self.remove(self.holder(task).unwrap_or(at), task),
            15..=16 => {
                let ends = [at % FIFOS, usize::from(value) % FIFOS];
                let Ok([to, from]) = self.fifos.get_disjoint_mut(ends) else { return };
                to.append(from);
                let [to, from] = self.models.get_disjoint_mut(ends).unwrap();
                to.append(from);
            }
            17 if value < 80 => {
                (0..self.models[at].len()).for_each(|_| self.pop(at, false));
                match at.checked_sub(FIFOS) {
                    Some(heap) => self.heaps[heap] = Heap::new(),
                    None => self.fifos[at] = Fifo::new(),
                }
            }
            18..=19 => {
                task.set_level(value);
                task.set_scratch([value.into(); 2]);
                thread.value = value;
            }
            20 => {
                let task = task_of(self.entry());
                self.bystander.0.push_back(task);
                self.bystander.1.push_back(task);
            }
            21 => {
                self.bystander.0.pop_front();
                self.exited.extend(self.bystander.1.pop_front().map(entry_of));
            }
            _ => {}
        }
    }

    fn check(&self) {
        for (fifo, model) in self.fifos.iter().zip(&self.models) {
            assert!(fifo.iter().eq(model.iter().map(|&(task, _)| task)));
            assert_eq!((fifo.len(), fifo.back()), (model.len(), model.back().map(|last| last.0)));
        }
        for (heap, model) in self.heaps.iter().zip(&self.models[FIFOS..]) {
            assert_eq!((heap.len(), heap.peek()), (model.len(), model.front().copied()));
        }
        let (queue, model) = &self.bystander;
        assert!(queue.iter().eq(model.iter().copied()));
        let alive = self.threads.iter().filter(|thread| thread.is_alive);
        let bystanders = queue.iter().map(|task| (task, 0));
        for (task, value) in alive.map(|thread| (thread.task, thread.value)).chain(bystanders) {
            assert_eq!((task.level(), task.scratch()), (value, [value.into(); 2]));
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn misuse_panics_or_does_nothing(
        moves in vec((0..22u8, 0..FIFOS + HEAPS, 0..RECENT, any::<u8>()), 0..300),
    ) {
        let mut world = World::default();
        (0..RECENT).for_each(|_| world.spawn());
        for next in moves {
            world.apply(next);
            world.check();
        }
        world.fifos.iter_mut().for_each(|fifo| while fifo.pop_front().is_some() {});
        world.heaps.iter_mut().for_each(|heap| while heap.pop().is_some() {});
        prop_assert!(world.threads.iter().all(|thread| !entry_of(thread.task).is_pinned()));
    }
}
