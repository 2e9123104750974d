//! One mix of short and long jobs under each scheduling policy.
//!
//! `cargo run --release --example policies`

mod support;

use std::io;
use std::time::{Duration, Instant};

use gt::sched::{LongestFirst, Mlfq, Policy, Psjf, RoundRobin, StrictPriority};
use gt::{JoinHandle, Runtime};

const LONG_JOBS: usize = 4;
const LONG: Duration = Duration::from_millis(60);
const SHORT_JOBS: usize = 25;
const SHORT: Duration = Duration::from_millis(1);
const BETWEEN_SHORT_JOBS: Duration = Duration::from_millis(7);

/// How long after its arrival a job started and finished.
struct Times {
    response: Duration,
    turnaround: Duration,
}

fn submit(runtime: &Runtime, size: Duration) -> JoinHandle<Times> {
    let arrival = Instant::now();
    runtime.spawn(move || {
        let response = arrival.elapsed();
        support::compute(size);
        Times { response, turnaround: arrival.elapsed() }
    })
}

/// Waits for the jobs, and formats their mean times as two columns.
fn means(jobs: Vec<JoinHandle<Times>>) -> String {
    let times: Vec<Times> = jobs.into_iter().map(|job| job.join().unwrap()).collect();
    let mean = |time: fn(&Times) -> Duration| {
        times.iter().map(time).sum::<Duration>().as_secs_f64() * 1e3 / times.len() as f64
    };
    format!("{:>10.1} {:>11.1}", mean(|job| job.response), mean(|job| job.turnaround))
}

fn measure(policy: impl Policy + Clone) -> io::Result<()> {
    // With one worker, the policy alone decides who waits.
    let runtime = Runtime::builder().workers(1).policy(policy).build()?;
    let long = (0..LONG_JOBS).map(|_| submit(&runtime, LONG)).collect();
    let short = (0..SHORT_JOBS).map(|_| {
        gt::sleep(BETWEEN_SHORT_JOBS);
        submit(&runtime, SHORT)
    });
    let (short, long) = (means(short.collect()), means(long));
    println!("{:<20}{short}  {long}{:>11}", runtime.policy(), runtime.stats().switches);
    Ok(())
}

fn main() -> io::Result<()> {
    println!(
        "One worker. {LONG_JOBS} long jobs of {LONG:?} arrive at once, then {SHORT_JOBS} short \
         jobs of {SHORT:?}, {BETWEEN_SHORT_JOBS:?} apart.\n\
         No job ever yields, and all have the same priority.\n"
    );
    println!("                         short jobs (ms)          long jobs (ms)");
    println!("policy                response  turnaround    response  turnaround   switches");
    measure(Mlfq::default())?;
    measure(Mlfq::periodic_boost())?;
    measure(Mlfq::batched())?;
    measure(Mlfq::zoned())?;
    measure(Psjf::default())?;
    measure(RoundRobin::default())?;
    measure(StrictPriority::default())?;
    measure(LongestFirst::default())?;
    println!(
        "\nResponse is the mean time from arrival to first run; turnaround, to the end. Lower is better.\n\
         psjf and mlfq (the default) let short jobs overtake long ones, and longer slices save switches at\n\
         their expense. round-robin makes them queue; longest-first makes them wait for every long job."
    );
    Ok(())
}
