//! Workloads of `portable`, on a scheduler that can do nothing else.

mod worker;

use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

use gt_arch::{Backend, Stacks};
use gt_bench::shapes::{NAP, NAPS};
use gt_bench::{Args, Sample, Stopwatch, Workload, compute, paced};
use worker::{Body, Handle, Lock, Worker};

const STACK_SIZE: usize = 256 << 10;
/// Address space is set aside for this many stacks at a time, as gt does.
const CHUNK: usize = 64;

pub fn run(args: &Args) -> Sample {
    let n = args.size_or(20);
    match args.workload {
        Workload::Spawn => measure(args, 1, &spawn_and_join),
        Workload::Channel => measure(args, 1, &round_trips),
        Workload::Fibonacci => measure(args, compute::fibonacci_spawns(n), &|worker, rounds| {
            (0..rounds).for_each(|_| assert_eq!(fibonacci(worker, n), compute::fibonacci(n)));
        }),
        Workload::Sleepers => sleepers(args, &stacks()),
        _ => args.unsupported(),
    }
}

/// Each change of thread takes a lock, reads the clock, and switches the stack and the thread
/// pointer. There are two changes in a round.
pub fn switches(args: &Args, ops_a_round: u64) -> Sample {
    measure(args, ops_a_round, &yields)
}

fn stacks() -> Stacks {
    gt_arch::check_green().expect("there is no green backend");
    // SAFETY: the check has passed.
    unsafe { Stacks::new(Backend::Green, STACK_SIZE) }
}

fn measure(args: &Args, ops_a_round: u64, trial: &dyn Fn(&Worker, u64)) -> Sample {
    let stacks = stacks();
    paced(args.pace(), ops_a_round, |rounds| {
        Duration::from_nanos(Worker::run(&stacks, &|worker| {
            let start = Instant::now();
            trial(worker, rounds);
            start.elapsed().as_nanos() as u64
        }))
    })
}

/// Spawns a thread for each body, joins them in order, and adds their results up.
#[inline(always)]
fn sum_of<const N: usize>(worker: &Worker, bodies: [Body; N]) -> u64 {
    sum_of_threads(worker, &bodies.map(|body| worker.thread(body)))
}

#[inline(always)]
fn sum_of_threads(worker: &Worker, threads: &[worker::Thread]) -> u64 {
    // SAFETY: each is joined here, and a panic ends the process.
    threads.iter().for_each(|thread| unsafe { worker.spawn(thread) });
    threads.iter().map(|thread| worker.join(thread)).sum()
}

fn yields(worker: &Worker, rounds: u64) {
    let body = |worker: &Worker| (0..rounds).map(|_| worker.yield_now()).fold(0, |n, ()| n + 1);
    assert_eq!(sum_of(worker, [&body, &body]), 2 * rounds);
}

fn spawn_and_join(worker: &Worker, rounds: u64) {
    let sum: u64 = (0..rounds).map(|i| sum_of(worker, [&move |_| i])).sum();
    assert_eq!(sum, compute::sum_below(rounds));
}

fn fibonacci(worker: &Worker, n: usize) -> u64 {
    if n < 2 {
        return n as u64;
    }
    sum_of(worker, [&|worker| fibonacci(worker, n - 1), &|worker| fibonacci(worker, n - 2)])
}

/// Holds one number, and never closes.
#[derive(Default)]
struct Channel {
    lock: Lock,
    message: Cell<Option<u64>>,
    receiver: Cell<Option<Handle>>,
}

impl Channel {
    #[inline(always)]
    fn send(&self, worker: &Worker, message: u64) {
        self.lock.take();
        self.message.set(Some(message));
        let receiver = self.receiver.take();
        self.lock.release();
        receiver.inspect(|&receiver| worker.wake(receiver));
    }

    #[inline(always)]
    fn recv(&self, worker: &Worker) -> u64 {
        self.lock.take();
        let message = self.message.take();
        self.receiver.set(message.is_none().then(|| worker.current()));
        self.lock.release();
        message.unwrap_or_else(|| {
            worker.park();
            self.message.take().unwrap()
        })
    }
}

fn round_trips(worker: &Worker, rounds: u64) {
    let (pings, pongs) = (Channel::default(), Channel::default());
    let echo = |worker: &Worker| {
        (0..rounds).for_each(|_| pongs.send(worker, pings.recv(worker) + 1));
        0
    };
    let caller = |worker: &Worker| {
        (0..rounds).fold(0, |number, _| {
            pings.send(worker, number);
            pongs.recv(worker)
        })
    };
    assert_eq!(sum_of(worker, [&echo, &caller]), rounds);
}

/// Each worker spawns and joins its own share, so nothing moves between them.
fn sleepers(args: &Args, stacks: &Stacks) -> Sample {
    let (each, naps) = (args.threads.get() / args.workers, args.size_or(NAPS) as u32);
    let sleeper = |worker: &Worker| {
        let start = Instant::now();
        (0..naps).for_each(|_| worker.sleep(NAP.as_nanos() as u64));
        // Its sleeps go by the cycle counter, whose rate is not exact.
        assert!(start.elapsed() >= naps * NAP * 99 / 100, "a sleep ended early");
        u64::from(naps)
    };
    let share = |worker: &Worker| {
        sum_of_threads(worker, &Vec::from_iter((0..each).map(|_| worker.thread(&sleeper))))
    };
    let stopwatch = Stopwatch::start();
    (0..args.threads.get().div_ceil(CHUNK)).for_each(|_| stacks.reserve(CHUNK).unwrap());
    let slept = thread::scope(|scope| {
        let start = |_| scope.spawn(|| Worker::run(stacks, &share));
        let workers = Vec::from_iter((0..args.workers.get()).map(start));
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    });
    assert_eq!(slept, (each * args.workers.get()) as u64 * u64::from(naps));
    stopwatch.total(slept)
}
