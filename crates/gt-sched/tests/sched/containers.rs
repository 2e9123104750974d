//! `Fifo` and `Heap` against std's collections.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use gt_sched::host::entry_of;
use gt_sched::{Fifo, Heap, Task};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{new_task, seeded};

const TASKS: usize = 24;

/// A task as a user's policy gets it.
fn lent_task(id: usize) -> Task {
    entry_of(new_task(id)).lend()
}

fn any_tasks() -> impl Strategy<Value = Vec<Task>> {
    any::<bool>().prop_map(|lent| (0..TASKS).map(if lent { lent_task } else { new_task }).collect())
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn fifo_matches_a_deque(
        tasks in any_tasks(),
        moves in vec((0..9u8, 0..TASKS, any::<bool>()), 0..300),
    ) {
        let mut queues = [(); 2].map(|()| (Fifo::new(), VecDeque::new()));
        for (action, task, swap) in moves {
            if swap {
                queues.swap(0, 1);
            }
            let [(fifo, model), (other, other_model)] = &mut queues;
            let task = tasks[task];
            let held = model.contains(&task) || other_model.contains(&task);
            prop_assert_eq!(entry_of(task).is_linked(), held);
            match action {
                0..=2 if !held => {
                    fifo.push_back(task);
                    model.push_back(task);
                }
                3 if !held => {
                    fifo.push_front(task);
                    model.push_front(task);
                }
                4 => prop_assert_eq!(fifo.pop_front(), model.pop_front()),
                5 => prop_assert_eq!(fifo.pop_back(), model.pop_back()),
                6 | 7 if !other_model.contains(&task) => {
                    prop_assert_eq!(fifo.remove(task), held);
                    model.retain(|&kept| kept != task);
                }
                8 => {
                    fifo.append(other);
                    model.append(other_model);
                }
                _ => {}
            }
            for (fifo, model) in &queues {
                prop_assert_eq!(&fifo.iter().take(TASKS + 1).collect::<VecDeque<_>>(), model);
                prop_assert_eq!((fifo.len(), fifo.is_empty()), (model.len(), model.is_empty()));
                prop_assert_eq!(fifo.front(), model.front().copied());
                prop_assert_eq!(fifo.back(), model.back().copied());
            }
        }
    }

    #[test]
    fn heap_matches_a_sorted_map(
        tasks in any_tasks(),
        moves in vec((0..6u8, 0..TASKS, 0..8u64), 0..400),
    ) {
        let (mut heap, mut model) = (Heap::new(), BTreeMap::new());
        for (time, (action, task, key)) in moves.into_iter().enumerate() {
            let task = tasks[task];
            let held = model.values().any(|&kept| kept == task);
            match action {
                0..=3 if !held => {
                    heap.push(task, key);
                    model.insert((key, time), task);
                }
                4 => prop_assert_eq!(heap.pop(), model.pop_first().map(|(_, task)| task)),
                5 => {
                    prop_assert_eq!(heap.remove(task), held);
                    model.retain(|_, kept| *kept != task);
                }
                _ => {}
            }
            let first = model.first_key_value().map(|(&(key, _), &task)| (task, key));
            prop_assert_eq!(heap.peek(), first);
            prop_assert_eq!((heap.len(), heap.is_empty()), (model.len(), model.is_empty()));
        }
    }
}

#[test]
fn a_large_heap_needs_little_stack() {
    let sort = || {
        let mut heap = Heap::new();
        (0..100_000).for_each(|id| heap.push(new_task(id), 7));
        assert!(std::iter::from_fn(|| heap.pop()).map(Task::id).eq(0..100_000));
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(sort).unwrap().join().unwrap();
}

#[test]
fn clones_are_empty() {
    let (mut fifo, mut heap) = (Fifo::new(), Heap::new());
    fifo.push_back(new_task(1));
    heap.push(new_task(2), 0);
    assert!(fifo.clone().is_empty() && heap.clone().is_empty());
    assert_eq!((fifo.len(), heap.len()), (1, 1));
}

#[test]
#[should_panic(expected = "thread 7 is already in a Fifo or a Heap")]
fn pushing_a_linked_thread_panics() {
    let (task, mut first) = (lent_task(7), Fifo::new());
    first.push_back(task);
    Heap::new().push(task, 0);
}

#[test]
#[should_panic(expected = "thread 7 is in another Fifo or Heap")]
fn removing_from_the_wrong_fifo_panics() {
    let (task, mut right, mut wrong) = (lent_task(7), Fifo::new(), Fifo::new());
    [lent_task(5), task, lent_task(6)].into_iter().for_each(|task| right.push_back(task));
    wrong.push_back(lent_task(8));
    wrong.remove(task);
}

/// A walk over the long queue in each round would take ten billion steps.
#[test]
fn appending_and_removing_do_not_walk_a_long_fifo() {
    let (mut long, visitor) = (Fifo::new(), lent_task(0));
    (1..=100_000).for_each(|id| long.push_back(lent_task(id)));
    let start = Instant::now();
    for round in 0..100_000 {
        let mut short = Fifo::new();
        short.push_back(visitor);
        if round % 2 == 0 {
            std::mem::swap(&mut short, &mut long);
        }
        long.append(&mut short);
        assert!(long.remove(visitor));
        assert!(start.elapsed() < Duration::from_secs(60), "only {round} rounds in a minute");
    }
    assert!(long.iter().map(Task::id).eq(1..=100_000));
}

/// A destructor would stop a user's `const fn` from taking a policy apart.
#[test]
fn containers_have_no_destructor() {
    assert!(!std::mem::needs_drop::<(gt_sched::Fifo, gt_sched::Heap)>());
}
