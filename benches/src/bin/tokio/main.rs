//! The workloads on tokio's multi-threaded runtime.

mod messages;

use std::hint::black_box;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt_bench::http::{self, Requests};
use gt_bench::process::Memory;
use gt_bench::shapes::{CAPACITY, NAP, NAPS, SELECT_ARMS, WRITE_EVERY};
use gt_bench::{Args, Sample, Stopwatch, Workload, compute, paced};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::spawn;
use tokio::sync::{Mutex, RwLock, Semaphore, mpsc};
use tokio::task::{JoinHandle, yield_now};
use tokio::time::sleep;

const WARM_UP: Duration = Duration::from_millis(100);

fn main() {
    gt_bench::run(|args| {
        let mut builder = Builder::new_multi_thread();
        let rt = &builder.worker_threads(args.workers.get()).enable_all().build().unwrap();
        let capacity = args.size_or(CAPACITY);
        let (pace, tasks, n) = (args.pace(), args.threads.get() as u64, args.size_or(20));
        match args.workload {
            Workload::Yield => paced(pace, 2, |rounds| on_worker(rt, yields(rounds))),
            Workload::Spawn => paced(pace, 1, |rounds| on_worker(rt, spawn_and_join(rounds))),
            Workload::Channel => paced(pace, 1, |rounds| on_worker(rt, round_trips(rounds))),
            Workload::Mutex => paced(pace, 1, |rounds| on_worker(rt, uncontended(rounds))),
            Workload::Contended => {
                paced(pace, tasks, |rounds| on_worker(rt, contended(tasks, rounds)))
            }
            Workload::Fibonacci => {
                let trial = |rounds| on_worker(rt, fibonacci(n, rounds));
                paced(pace, compute::fibonacci_spawns(n), trial).with("peak", Memory::now().peak)
            }
            Workload::Rwlock => {
                paced(pace, tasks, |rounds| on_worker(rt, read_mostly(tasks, rounds)))
            }
            Workload::FanIn => paced(pace, tasks, |rounds| {
                on_worker(rt, messages::fan_in(tasks, capacity, rounds))
            }),
            Workload::Select => paced(pace, SELECT_ARMS as u64, |rounds| {
                on_worker(rt, messages::select(capacity, rounds))
            }),
            Workload::Pipeline => {
                paced(pace, 1, |rounds| on_worker(rt, messages::pipeline(capacity, rounds)))
            }
            Workload::Timeouts => {
                paced(pace, 1, |rounds| on_worker(rt, messages::timeouts(rounds)))
            }
            Workload::Sleepers => on_worker(rt, sleepers(tasks, args.size_or(NAPS) as u32)),
            Workload::Lateness => on_worker(rt, lateness(args)),
            Workload::Park => on_worker(rt, park_many(args)),
            Workload::Serve if args.until_eof => {
                rt.spawn(serve(args));
                http::wait_for_eof()
            }
            Workload::Serve => on_worker(rt, serve(args)),
            _ => args.unsupported(),
        }
    });
}

/// Runs `future` as a task. In `block_on` itself, every wake-up would cross OS threads.
fn on_worker<T: Send + 'static>(
    rt: &Runtime,
    future: impl Future<Output = T> + Send + 'static,
) -> T {
    rt.block_on(rt.spawn(future)).unwrap()
}

async fn sum_of(tasks: impl IntoIterator<Item = JoinHandle<u64>>) -> u64 {
    let mut sum = 0;
    for task in tasks {
        sum += task.await.unwrap();
    }
    sum
}

async fn yields(rounds: u64) -> Duration {
    let yielder = || async move {
        let mut count = 0;
        for _ in 0..rounds {
            yield_now().await;
            count += 1;
        }
        count
    };
    let start = Instant::now();
    assert_eq!(sum_of([spawn(yielder()), spawn(yielder())]).await, 2 * rounds);
    start.elapsed()
}

async fn spawn_and_join(rounds: u64) -> Duration {
    let start = Instant::now();
    let one_at_a_time = (0..rounds).map(|i| spawn(async move { i }));
    assert_eq!(sum_of(one_at_a_time).await, compute::sum_below(rounds));
    start.elapsed()
}

async fn round_trips(rounds: u64) -> Duration {
    let (ping, mut pings) = mpsc::unbounded_channel::<u64>();
    let (pong, mut pongs) = mpsc::unbounded_channel();
    spawn(async move {
        while let Some(number) = pings.recv().await {
            pong.send(number + 1).unwrap();
        }
    });
    let (start, mut number) = (Instant::now(), 0);
    for _ in 0..rounds {
        ping.send(number).unwrap();
        number = pongs.recv().await.unwrap();
    }
    assert_eq!(number, rounds);
    start.elapsed()
}

async fn fibonacci(n: usize, rounds: u64) -> Duration {
    // Returning the handle breaks the recursion in the future's type, with no box.
    fn spawn_call(n: usize) -> JoinHandle<u64> {
        spawn(call(n))
    }
    async fn call(n: usize) -> u64 {
        if n < 2 {
            return n as u64;
        }
        let (left, right) = (spawn_call(n - 1), spawn_call(n - 2));
        left.await.unwrap() + right.await.unwrap()
    }
    let start = Instant::now();
    for _ in 0..rounds {
        assert_eq!(call(n).await, compute::fibonacci(n));
    }
    start.elapsed()
}

async fn increment(counter: &Mutex<u64>, times: u64) {
    for _ in 0..times {
        *black_box(counter).lock().await += 1;
    }
}

async fn uncontended(rounds: u64) -> Duration {
    let (counter, start) = (Mutex::new(0), Instant::now());
    increment(&counter, rounds).await;
    assert_eq!(counter.into_inner(), rounds);
    start.elapsed()
}

/// Times `tasks` tasks at `work`, from when all have started and `gate`, a guard of the lock that
/// they want, is dropped.
async fn behind_gate<G, F>(gate: G, tasks: u64, work: impl Fn(u64) -> F) -> (Duration, u64)
where
    F: Future<Output = u64> + Send + 'static,
{
    let arrived = Arc::new(AtomicU64::new(0));
    let contend = |index| {
        let (arrived, work) = (Arc::clone(&arrived), work(index));
        spawn(async move {
            arrived.fetch_add(1, Relaxed);
            work.await
        })
    };
    let contenders: Vec<_> = (0..tasks).map(contend).collect();
    while arrived.load(Relaxed) < tasks {
        sleep(NAP).await;
    }
    let start = Instant::now();
    drop(gate);
    let sum = sum_of(contenders).await;
    (start.elapsed(), sum)
}

async fn contended(tasks: u64, rounds: u64) -> Duration {
    let counter = Arc::new(Mutex::new(0));
    let work = |_| {
        let counter = Arc::clone(&counter);
        async move {
            increment(&counter, rounds).await;
            rounds
        }
    };
    let (elapsed, increments) = behind_gate(counter.lock().await, tasks, work).await;
    assert_eq!(*counter.lock().await, increments);
    elapsed
}

async fn read_mostly(tasks: u64, rounds: u64) -> Duration {
    let pair = Arc::new(RwLock::new([0; 2]));
    let work = |index| {
        let (pair, mut writes) = (Arc::clone(&pair), 0);
        async move {
            for turn in index..index + rounds {
                if turn % WRITE_EVERY == 0 {
                    pair.write().await.iter_mut().for_each(|half| *half += 1);
                    writes += 1;
                } else {
                    let [left, right] = *pair.read().await;
                    assert_eq!(left, right, "a reader saw half of a write");
                }
            }
            writes
        }
    };
    let (elapsed, writes) = behind_gate(pair.write().await, tasks, work).await;
    assert_eq!(*pair.read().await, [writes; 2]);
    elapsed
}

async fn sleepers(count: u64, naps: u32) -> Sample {
    let sleeper = || async move {
        let start = Instant::now();
        for _ in 0..naps {
            sleep(NAP).await;
        }
        assert!(start.elapsed() >= naps * NAP, "a sleep ended early");
        u64::from(naps)
    };
    let stopwatch = Stopwatch::start();
    let tasks: Vec<_> = (0..count).map(|_| spawn(sleeper())).collect();
    let slept = sum_of(tasks).await;
    assert_eq!(slept, count * u64::from(naps));
    stopwatch.total(slept)
}

fn start_spinners(args: &Args) {
    for _ in 0..args.spinning_threads() {
        spawn(async { compute::spin() });
    }
}

async fn lateness(args: Args) -> Sample {
    start_spinners(&args);
    sleep(WARM_UP).await;
    let (end, mut late) = (Instant::now() + args.duration(), Vec::new());
    while Instant::now() < end {
        let start = Instant::now();
        sleep(NAP).await;
        late.push(start.elapsed().checked_sub(NAP).expect("a sleep ended early"));
    }
    compute::stop_spinning();
    Sample::percentiles(late)
}

async fn park_many(args: Args) -> Sample {
    static ARRIVED: AtomicU64 = AtomicU64::new(0);
    static GATE: Semaphore = Semaphore::const_new(0);
    async fn wait(index: u64) -> u64 {
        ARRIVED.fetch_add(1, Relaxed);
        GATE.acquire().await.expect_err("the gate has no permits");
        index
    }

    let count = args.threads.get() as u64;
    let (before, start) = (Memory::now(), Instant::now());
    let tasks: Vec<_> = (0..count).map(|index| spawn(wait(index))).collect();
    while ARRIVED.load(Relaxed) < count {
        sleep(NAP).await;
    }
    let sample = before.growth_each(tasks.len(), Sample::per_op(start.elapsed(), count));
    GATE.close();
    assert_eq!(sum_of(tasks).await, compute::sum_below(count));
    sleep(args.duration()).await;
    sample.with("resident_after", Memory::now().resident)
}

async fn serve(args: Args) -> Sample {
    let listener = TcpListener::bind(http::ADDRESS).await.expect("cannot listen");
    http::announce(listener.local_addr().unwrap().port(), args.duration());
    start_spinners(&args);
    loop {
        spawn(answer(listener.accept().await.expect("cannot accept").0));
    }
}

async fn answer(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut requests = Requests::default();
    loop {
        let read = stream.read(requests.space()).await?;
        let Some(complete) = requests.received(read) else { return Ok(()) };
        for _ in 0..complete {
            stream.write_all(http::RESPONSE).await?;
        }
    }
}
