//! No policy loses or duplicates a thread, or allocates, whatever two workers do with it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};

use gt_sched::host::{Adaptive, ReadyQueue, Running, Turn, entry_of};
use gt_sched::{
    Clock, LongestFirst, Mlfq, Nanos, Policy, Psjf, Ready, RoundRobin, Stop, StrictPriority, Task,
};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{new_task, seeded};

const TASKS: usize = 16;
const QUANTUM: u64 = 100;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System`, through `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Unborn,
    Ready(usize),
    Running,
    Blocked,
}

/// An action, the worker that takes it, the thread that it may concern, and a number.
type Move = (u8, usize, usize, u8);

struct Host<P> {
    queues: [ReadyQueue<P>; 2],
    running: [Option<Task>; 2],
    tasks: Vec<Task>,
    states: Vec<State>,
    short_cuts: ShortCuts<P>,
    /// A hash of every turn so far.
    turns: DefaultHasher,
}

type Pass<P> = fn(&mut P, Task, Nanos, Stop, Clock) -> Option<Task>;
type PassToTarget<P> = fn(&mut P, Task, Nanos, Task, Clock) -> Option<Task>;
type Add<P> = fn(&mut P, Task, Task, Clock) -> Option<Running>;

struct ShortCuts<P> {
    pass: Pass<P>,
    pass_to_target: PassToTarget<P>,
    resume_joiner: fn(&mut P, Task, Clock) -> Option<Task>,
    wake: Add<P>,
    spawn: Add<P>,
}

fn the_long_way<P>() -> ShortCuts<P> {
    ShortCuts {
        pass: |_, _, _, _, _| None,
        pass_to_target: |_, _, _, _, _| None,
        resume_joiner: |_, _, _| None,
        wake: |_, _, _, _| None,
        spawn: |_, _, _, _| None,
    }
}

fn every_short_cut() -> ShortCuts<Adaptive> {
    ShortCuts {
        pass: Adaptive::pass,
        pass_to_target: Adaptive::pass_to_target,
        resume_joiner: Adaptive::resume_joiner,
        wake: Adaptive::wake,
        spawn: Adaptive::spawn,
    }
}

/// The turn that a short cut has begun.
fn turn_of<P: Policy>(queue: &mut ReadyQueue<P>, task: Task) -> Turn {
    let slice = queue.slice(task);
    assert!(slice >= Nanos::new(QUANTUM));
    Turn { task, slice }
}

impl<P: Policy + Clone> Host<P> {
    fn change(&mut self, task: Task, from: State, to: State) {
        assert_eq!(std::mem::replace(&mut self.states[task.id() as usize], to), from, "{task:?}");
    }

    fn push(&mut self, worker: usize, task: Task, from: State, why: Ready) {
        self.change(task, from, State::Ready(worker));
        let (queue, running) = (&mut self.queues[worker], self.running[worker]);
        let short_cut = match why {
            Ready::Woken => Some(self.short_cuts.wake),
            Ready::Spawned => Some(self.short_cuts.spawn),
            _ => None,
        };
        let verdict = short_cut.zip(running).and_then(|(add, running)| {
            queue.add(task, |policy, clock| add(policy, task, running, clock))
        });
        let preempts = match verdict {
            Some(verdict) => verdict == Running::IsOutranked,
            None => {
                queue.push(task, why);
                running.is_some_and(|running| queue.preempts(running, why))
            }
        };
        preempts.hash(&mut self.turns);
    }

    fn start(&mut self, worker: usize, task: Task) {
        self.change(task, State::Ready(worker), State::Running);
        assert!(!entry_of(task).is_linked(), "{task:?} runs, and is still in a list");
        self.running[worker] = Some(task);
    }

    fn pick(&mut self, worker: usize) {
        if let Some(turn) = self.queues[worker].pick().unwrap() {
            self.begin(worker, turn);
        }
    }

    fn begin(&mut self, worker: usize, Turn { task, slice }: Turn) {
        assert!(slice > Nanos::ZERO);
        (task.id(), task.level(), task.scratch(), task.cpu_time(), slice).hash(&mut self.turns);
        self.start(worker, task);
    }

    /// A short run that ends in a yield, a wait or a displacement.
    fn pass(&mut self, worker: usize, why: Stop, number: u8) {
        let Some(task) = self.running[worker].take() else { return };
        let (queue, ran) = (&mut self.queues[worker], Nanos::new((number / 16).into()));
        queue.advance(queue.now() + ran);
        let pass = self.short_cuts.pass;
        let turn = queue
            .pass(task, ran, why, |policy, clock| pass(policy, task, ran, why, clock))
            .map(|next| turn_of(queue, next))
            .or_else(|| {
                queue.stop(task, ran, why);
                queue.pick().unwrap()
            });
        let state = if why == Stop::Blocked { State::Blocked } else { State::Ready(worker) };
        self.change(task, State::Running, state);
        turn.into_iter().for_each(|turn| self.begin(worker, turn));
    }

    /// A short run that ends in a join.
    fn join(&mut self, worker: usize, target: Task, number: u8) {
        let Some(task) = self.running[worker].take() else { return };
        let (queue, ran) = (&mut self.queues[worker], Nanos::new((number / 16).into()));
        queue.advance(queue.now() + ran);
        let (pass, is_here) = (self.short_cuts.pass_to_target, queue.holds(target));
        let short_cut = |policy: &mut P, clock| {
            is_here.then(|| pass(policy, task, ran, target, clock)).flatten()
        };
        let next = queue.pass(task, ran, Stop::Blocked, short_cut);
        let turn = next.map(|next| turn_of(queue, next)).or_else(|| {
            queue.stop(task, ran, Stop::Blocked);
            queue.joining(target);
            queue.pick().unwrap()
        });
        self.change(task, State::Running, State::Blocked);
        turn.into_iter().for_each(|turn| self.begin(worker, turn));
    }

    /// An exit that ends a join.
    fn exit(&mut self, worker: usize, joiner: Task, number: u8) {
        if self.running[worker].is_none() {
            return;
        }
        self.stop(worker, Stop::Exited, number);
        self.change(joiner, State::Blocked, State::Ready(worker));
        let (queue, resume) = (&mut self.queues[worker], self.short_cuts.resume_joiner);
        let next = queue.resume(joiner, |policy, clock| resume(policy, joiner, clock));
        let turn = next.map(|next| turn_of(queue, next)).or_else(|| {
            queue.push(joiner, Ready::Joined);
            queue.pick().unwrap()
        });
        self.begin(worker, turn.expect("the joiner is ready"));
    }

    fn stop(&mut self, worker: usize, why: Stop, ran: u8) {
        let Some(task) = self.running[worker].take() else { return };
        // Mostly short runs, so that chains last.
        let ran = Nanos::new(if ran.is_multiple_of(4) { ran } else { ran / 32 }.into());
        let queue = &mut self.queues[worker];
        queue.advance(queue.now() + ran);
        queue.stop(task, ran, why);
        let state = match why {
            Stop::Blocked => State::Blocked,
            Stop::Exited => State::Unborn,
            _ => State::Ready(worker),
        };
        self.change(task, State::Running, state);
    }

    fn apply(&mut self, (action, worker, index, number): Move) {
        let (task, state) = (self.tasks[index], self.states[index]);
        let idle = self.running[worker].is_none();
        match (action, state) {
            (0..=3, State::Unborn) => {
                entry_of(task).reset(if number < 200 { 31 } else { number % 64 });
                self.push(worker, task, state, Ready::Spawned);
            }
            (0..=1, State::Blocked) => self.push(worker, task, state, Ready::Woken),
            (2..=3, State::Blocked) => self.push(worker, task, state, Ready::Joined),
            (4..=9, _) => {
                use Stop::*;
                let why = [Yielded, Expired, Displaced, Blocked, Blocked, Exited];
                self.stop(worker, why[usize::from(action - 4)], number);
                if action == 8 {
                    self.queues[worker].joining(task);
                }
                if number % 8 != 1 {
                    self.pick(worker);
                }
            }
            (10, _) => {
                if let Some(stolen) = self.queues[1 - worker].steal().unwrap() {
                    self.push(worker, stolen, State::Ready(1 - worker), Ready::Stolen);
                }
            }
            (11, _) if idle => {
                let removed = self.queues[worker].remove(task);
                assert_eq!(removed, state == State::Ready(worker));
                if removed {
                    self.start(worker, task);
                }
            }
            (12, _) => {
                let (priority, inherits) = (24 + number % 16, number > 160);
                let runner = self.running.iter().position(|&running| running == Some(task));
                let owner = if let State::Ready(owner) = state { Some(owner) } else { runner };
                match owner {
                    Some(owner) => self.queues[owner].reprioritize(task, priority, inherits),
                    None => entry_of(task).set_urgency(priority, inherits),
                }
            }
            (13, _) => {
                let queue = &mut self.queues[worker];
                queue.advance(queue.now() + Nanos::new(number.into()) * 20);
            }
            (14..19, _) => self.pass(worker, Stop::Yielded, number),
            (19..25, _) => self.pass(worker, Stop::Blocked, number),
            (25..30, _) => self.pass(worker, Stop::Displaced, number),
            (30..40, State::Blocked) => self.push(worker, task, state, Ready::Woken),
            (40.., State::Unborn) => self.apply((0, worker, index, number)),
            (40.., State::Ready(_)) => self.join(worker, task, number),
            (40.., State::Blocked) => self.exit(worker, task, number),
            _ => {}
        }
    }
}

fn check<P: Policy + Clone>(policy: P, moves: &[Move]) {
    play(policy, the_long_way(), moves);
}

fn play<P: Policy + Clone>(policy: P, short_cuts: ShortCuts<P>, moves: &[Move]) -> u64 {
    let mut host = Host {
        queues: [(); 2].map(|()| ReadyQueue::new(policy.clone(), Nanos::new(QUANTUM))),
        running: [None; 2],
        tasks: (0..TASKS).map(new_task).collect(),
        states: vec![State::Unborn; TASKS],
        short_cuts,
        turns: DefaultHasher::new(),
    };
    let allocations = ALLOCATIONS.get();
    moves.iter().for_each(|&next| host.apply(next));
    assert_eq!(ALLOCATIONS.get(), allocations, "{} allocated", policy.name());
    for worker in 0..2 {
        for _ in 0..=TASKS {
            host.stop(worker, Stop::Exited, 1);
            host.pick(worker);
        }
    }
    assert!(host.states.iter().all(|state| matches!(state, State::Unborn | State::Blocked)));
    assert!(host.tasks.iter().all(|&task| !entry_of(task).is_linked()));
    host.turns.finish()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_short_cuts_change_no_decision(
        moves in vec((0..40u8, 0..2usize, 0..5usize, any::<u8>()), 0..800),
    ) {
        let expected = play(Mlfq::default(), the_long_way(), &moves);
        prop_assert_eq!(play(Adaptive::default(), every_short_cut(), &moves), expected);
    }

    #[test]
    fn the_short_cuts_change_no_decision_in_fork_join(
        moves in vec((prop_oneof![1 => 0..40u8, 3 => Just(40)], 0..2usize, 0..TASKS, any::<u8>()), 0..1500),
    ) {
        let expected = play(Mlfq::default(), the_long_way(), &moves);
        prop_assert_eq!(play(Adaptive::default(), every_short_cut(), &moves), expected);
    }

    /// One worker and few threads, so that a chain is often gone when its member is displaced.
    #[test]
    fn the_short_cuts_change_no_decision_when_threads_displace_each_other(
        moves in vec((prop_oneof![1 => 0..40u8, 2 => 19..45u8], Just(0), 0..4usize, any::<u8>()), 0..1500),
    ) {
        let expected = play(Mlfq::default(), the_long_way(), &moves);
        prop_assert_eq!(play(Adaptive::default(), every_short_cut(), &moves), expected);
    }

    #[test]
    fn no_policy_loses_or_duplicates_a_thread_or_allocates(
        moves in vec((0..14u8, 0..2usize, 0..TASKS, any::<u8>()), 0..800),
    ) {
        check(RoundRobin::default(), &moves);
        check(Psjf::default(), &moves);
        check(LongestFirst::default(), &moves);
        check(StrictPriority::default(), &moves);
        for preset in crate::support::presets() {
            check(preset, &moves);
        }
        // Short periods, so that threads are often removed after a boost has moved them.
        check(Mlfq::periodic_boost().slices([1, 1]).boost_period(1), &moves);
        check(Mlfq::zoned().slices([1, 2, 3]).boost_period(3), &moves);
        check(Mlfq::zoned().slices([1]).boost_period(1), &moves);
        check(Mlfq::batched().batches([1, 1, 1, 1]).boost_period(1), &moves);
        check(Mlfq::batched().batches([1, 1, 1, 1]).boost_period(15), &moves);
    }
}

#[test]
fn names_are_the_values_of_gt_policy() {
    let presets = crate::support::presets().map(|preset| preset.name());
    assert_eq!(presets, ["mlfq", "mlfq-periodic-boost", "mlfq-batched", "mlfq-zoned"]);
    assert_eq!(RoundRobin::default().name(), "round-robin");
    assert_eq!(Psjf::default().name(), "psjf");
    assert_eq!(LongestFirst::default().name(), "longest-first");
    assert_eq!(StrictPriority::default().name(), "strict-priority");
}
