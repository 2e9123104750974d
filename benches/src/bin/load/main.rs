//! The HTTP load generator. It speaks only to loopback, and stops by itself.

mod connections;

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::num::{NonZeroU32, NonZeroUsize};
use std::os::fd::{AsRawFd, FromRawFd};
use std::thread;
use std::time::{Duration, Instant};

use clap::Parser;
use connections::{Connections, PATIENCE};
use gt_bench::process::Memory;
use gt_bench::{Sample, process};

/// Loads a benchmark's HTTP server over keep-alive connections, and checks every response.
#[derive(Parser)]
struct Load {
    /// The server's port on 127.0.0.1.
    #[arg(long)]
    port: u16,
    /// The server's process, whose CPU time and memory are reported.
    #[arg(long)]
    pid: Option<u32>,
    /// How many connections to hold.
    #[arg(long, default_value = "100")]
    connections: NonZeroUsize,
    /// How many threads share the connections, without --rate.
    #[arg(long, default_value = "1")]
    threads: NonZeroUsize,
    /// How long to measure, in milliseconds.
    #[arg(long, default_value_t = 1000)]
    millis: u64,
    /// Stop at about this many responses for each thread, with no warm-up, and not by --millis.
    #[arg(long, conflicts_with = "rate")]
    requests: Option<NonZeroU32>,
    /// Send this many requests a second and report latency, rather than as many as possible.
    #[arg(long)]
    rate: Option<NonZeroU32>,
}

fn main() {
    let load = Load::parse();
    gt_bench::end_on_panic();
    process::raise_file_limit();
    let sample = match load.rate {
        Some(rate) => latency(&load, rate.get()),
        None => throughput(&load),
    };
    println!("{sample}");
}

/// A closed loop: each connection sends its next request as soon as it has its response.
fn throughput(load: &Load) -> Sample {
    let (connections, threads) = (load.connections.get(), load.threads.get());
    let share = |index| (connections + index) / threads;
    let unloaded = load.pid.map(Memory::of);
    let mut pools: Vec<_> = (0..threads).map(|i| Connections::open(load.port, share(i))).collect();
    let duration = Duration::from_millis(load.millis);
    let server_cpu = || load.pid.map_or(Duration::ZERO, process::cpu_time);
    // Gives each connection's count of responses.
    let mut phase = |duration| {
        let end = Instant::now() + duration;
        let goes_on = |responses| match load.requests {
            Some(requests) => responses < u64::from(requests.get()),
            None => Instant::now() < end,
        };
        thread::scope(|scope| {
            let loops: Vec<_> =
                pools.iter_mut().map(|pool| scope.spawn(move || saturate(pool, goes_on))).collect();
            loops.into_iter().flat_map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
        })
    };

    let warm_up = if load.requests.is_none() { total(&phase(duration / 10)) } else { 0.0 };
    let (cpu, start) = (server_cpu(), Instant::now());
    let mut counts = phase(duration);
    let (elapsed, cpu) = (start.elapsed(), server_cpu() - cpu);
    let responses = total(&counts);
    counts.sort_unstable();
    let busiest = total(&counts[connections - connections.div_ceil(10)..]);
    let memory = unloaded.map(|before| before.growth_each(connections, Sample::default()));
    memory
        .unwrap_or_default()
        .with("ops", warm_up + responses)
        .with("rate", responses / elapsed.as_secs_f64())
        .with("server_cpu", cpu.as_nanos() as f64 / responses)
        .with("busiest_tenth", busiest / responses)
        .with("errors", pools.iter().map(Connections::errors).sum::<usize>() as f64)
}

fn total(counts: &[u64]) -> f64 {
    counts.iter().sum::<u64>() as f64
}

/// Keeps every connection busy while `goes_on` says so of the count of responses, waits for the
/// last ones, and gives each connection's count.
fn saturate(pool: &mut Connections, goes_on: impl Fn(u64) -> bool) -> Vec<u64> {
    let (mut responses, mut counts, mut answered) = (0, vec![0; pool.len()], Vec::new());
    (0..pool.len()).for_each(|index| pool.send(index));
    while pool.outstanding() > 0 {
        pool.receive(&mut answered);
        responses += answered.len() as u64;
        answered.iter().for_each(|&index| counts[index] += 1);
        if goes_on(responses) {
            answered.iter().for_each(|&index| pool.send(index));
        }
    }
    counts
}

/// An open loop. Requests fall due on a fixed schedule, and each one's latency runs from when it
/// was due, not from when it could be sent, so a server that stalls is charged for every request
/// that it held up.
fn latency(load: &Load, rate: u32) -> Sample {
    let mut pool = Connections::open(load.port, load.connections.get());
    let (period, duration) = (Duration::from_secs(1) / rate, Duration::from_millis(load.millis));
    let total = duration.div_duration_f64(period).ceil() as u32;
    let mut idle: VecDeque<usize> = (0..pool.len()).collect();
    let start = Instant::now();
    let mut ticker = ticker(period);
    pool.wake_on(ticker.as_raw_fd());

    let mut due_at = vec![start; pool.len()];
    let (mut sent, mut latencies, mut answered) = (0, Vec::new(), Vec::new());
    while sent < total || pool.outstanding() > 0 {
        assert!(start.elapsed() < duration + PATIENCE, "the server stopped answering");
        pool.receive(&mut answered);
        // The next tick comes only once this one is read. Failing means that there was none.
        let _ = ticker.read(&mut [0; 8]);
        let now = Instant::now();
        latencies.extend(answered.iter().map(|&index| now - due_at[index]));
        idle.extend(&answered);
        while sent < total
            && start + period * (sent + 1) <= now
            && let Some(index) = idle.pop_front()
        {
            sent += 1;
            due_at[index] = start + period * sent;
            pool.send(index);
        }
    }
    assert_eq!(pool.errors(), 0, "connections failed");
    Sample::percentiles(latencies)
}

/// A descriptor that becomes readable every `period`. A poll's own timeout is whole milliseconds.
fn ticker(period: Duration) -> File {
    let period =
        libc::timespec { tv_sec: period.as_secs() as _, tv_nsec: period.subsec_nanos().into() };
    let schedule = libc::itimerspec { it_interval: period, it_value: period };
    // SAFETY: the descriptor is new, so nothing else owns it, and `schedule` is only read.
    unsafe {
        let fd = libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_NONBLOCK);
        process::check("timerfd_create", fd);
        let status = libc::timerfd_settime(fd, 0, &schedule, std::ptr::null_mut());
        process::check("timerfd_settime", status);
        File::from_raw_fd(fd)
    }
}
