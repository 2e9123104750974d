//! Whatever is done with the tasks of threads that exit, no other thread notices.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::iter::from_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard};

use gt::Runtime;
use gt::sched::sim::{Script, Simulation};
use gt::sched::{Clock, Fifo, Heap, Mlfq, Nanos, Policy, Ready, Stop, Task};

use crate::scene::alone;
use crate::support::{builder, in_child, ms, restless};

const KEPT: usize = 64;
const THREADS: u64 = 40;

/// Tasks from runtimes and simulations, and containers that outlive them all.
struct Hoard {
    tasks: [Option<(Task, Clock)>; KEPT],
    fifos: [Fifo; 2],
    heap: Heap,
    policy: Mlfq,
    dice: DefaultHasher,
}

impl Hoard {
    fn new(seed: u64) -> Hoard {
        let (fifos, heap, policy, mut dice) = Default::default();
        seed.hash(&mut dice);
        Hoard { tasks: [None; KEPT], fifos, heap, policy, dice }
    }

    fn roll(&mut self, sides: usize) -> usize {
        self.dice.write_u8(0);
        self.dice.finish() as usize % sides
    }

    /// Takes a thread that is about to exit, and may still link it. It cannot panic.
    fn keep(&mut self, task: Task, clock: Clock) {
        self.tasks[self.roll(KEPT)] = Some((task, clock));
        match self.roll(4) {
            at @ (0 | 1) => self.fifos[at].push_back(task),
            2 => self.heap.push(task, task.id() % 5),
            _ => {}
        }
    }

    fn misuse(&mut self) {
        let Some((task, clock)) = self.tasks[self.roll(KEPT)] else { return };
        let (action, side) = (self.roll(14), self.roll(2));
        let [fifo, other] = self.fifos.get_disjoint_mut([side, 1 - side]).unwrap();
        match action {
            0 => fifo.push_back(task),
            1 => fifo.push_front(task),
            2 => _ = fifo.remove(task),
            3 => _ = fifo.pop_back(),
            4 => fifo.append(other),
            5 => self.heap.push(task, 3),
            6 => _ = self.heap.remove(task),
            7 => _ = self.heap.pop(),
            8 => task.set_level(200),
            9 => task.set_scratch([u64::MAX; 2]),
            10 => self.policy.enqueue(task, Ready::Spawned, clock),
            11 => self.policy.remove(task),
            12 if fifo.len() > KEPT => (*fifo, self.policy) = Default::default(),
            _ => assert_eq!(fifo.iter().count(), fifo.len()),
        }
    }
}

/// Round robin, which checks that nobody else writes to its threads.
#[derive(Clone)]
struct Leaky(Fifo, &'static Mutex<Hoard>);

impl Policy for Leaky {
    fn enqueue(&mut self, task: Task, why: Ready, _: Clock) {
        if why == Ready::Spawned {
            assert_eq!(task.scratch(), [0; 2]);
            task.set_scratch([task.id(); 2]);
        }
        self.0.push_back(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.0.pop_front()
    }

    fn remove(&mut self, task: Task) {
        assert!(self.0.remove(task));
    }

    fn stopped(&mut self, task: Task, _: Nanos, why: Stop, clock: Clock) {
        assert_eq!((task.level(), task.scratch()), (0, [task.id(); 2]));
        if let (Stop::Exited, Ok(mut hoard)) = (why, self.1.try_lock()) {
            hoard.keep(task, clock);
        }
    }
}

/// A call that is refused panics, and the hoard goes on.
fn misuse(mut hoard: MutexGuard<'_, Hoard>) {
    let _ = catch_unwind(AssertUnwindSafe(|| hoard.misuse()));
}

/// Threads that yield and sleep, and misuse the hoard while they are ready or have timers set.
fn runs_each_thread_once(runtime: &Runtime, hoard: &'static Mutex<Hoard>) {
    static RUNS: AtomicU64 = AtomicU64::new(0);
    let work = move || {
        RUNS.fetch_add(1, Relaxed);
        for _ in 0..4 {
            hoard.try_lock().into_iter().for_each(misuse);
            gt::yield_now();
        }
        gt::sleep(ms(1));
    };
    runtime.run(|| {
        let threads: Vec<_> = (0..THREADS).map(|_| gt::spawn(work)).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert_eq!(RUNS.swap(0, Relaxed), THREADS);
}

fn play(seed: u64) {
    let hoard: &'static _ = Box::leak(Box::new(Mutex::new(Hoard::new(seed))));
    let (leaky, is_over) = (Leaky(Fifo::new(), hoard), AtomicBool::new(false));
    let parent = Script::new("parent").spawn(Script::new("child").yield_now()).join();
    let simulation = Simulation::new(leaky.clone()).thread(parent.repeat(THREADS));
    let expected = simulation.clone().run().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                misuse(hoard.lock().unwrap());
                std::thread::sleep(ms(1) / 50);
            }
        });
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            for workers in [1, 2] {
                let leaking = builder(workers).policy(leaky.clone()).build().unwrap();
                (0..3).for_each(|_| runs_each_thread_once(&leaking, hoard));
                // Its records go back to the process, for the default policy to use.
                drop(leaking);
                runs_each_thread_once(&restless(workers), hoard);
                assert_eq!(simulation.clone().run().unwrap().order(), expected.order());
            }
        }));
        is_over.store(true, Relaxed);
        assert!(outcome.is_ok(), "seed {seed}");
    });
}

#[test]
fn random_misuse_disturbs_no_runtime_or_simulation() {
    let _alone = alone();
    in_child(&[("RUST_BACKTRACE", "0")], || (0..8).for_each(play)).assert_success();
}

#[test]
fn records_are_reused_once_their_containers_have_let_go() {
    let _alone = alone();
    let child = in_child(&[], || {
        let hoard: &'static _ = Box::leak(Box::new(Mutex::new(Hoard::new(0))));
        let runtime = builder(1).policy(Leaky(Fifo::new(), hoard)).build().unwrap();
        let mut kept = Vec::new();
        for seed in 0..100 {
            runtime.run(|| (0..THREADS).for_each(|_| gt::spawn(|| ()).join().unwrap()));
            let mut old = std::mem::replace(&mut *hoard.lock().unwrap(), Hoard::new(seed));
            kept.extend(old.fifos.iter_mut().flat_map(|fifo| from_fn(|| fifo.pop_front())));
            while old.heap.pop().is_some() {}
            if let Some((_, clock)) = old.tasks.into_iter().flatten().next() {
                while old.policy.pick(clock).is_some() {}
            }
        }
        // The task of an exited thread reads the id of the last thread on its record.
        let records = kept.iter().map(|task| task.id()).collect::<HashSet<_>>().len();
        assert!(records < kept.len() / 4, "{records} records for {} threads", kept.len());
    });
    child.assert_success();
}
