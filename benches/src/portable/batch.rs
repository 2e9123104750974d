//! Batch jobs that a group of threads share, with the times that a scheduler is judged by.

use std::fs::File;
use std::hint::black_box;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gt_bench::inputs::{self, Matrices};
use gt_bench::{Args, Sample, Workload, compute, process};

use crate::api::{Mutex, spawn};

/// What one thread returned, and how long after its spawn it started and ended.
struct Finished<T> {
    value: T,
    response: Duration,
    turnaround: Duration,
}

fn mean(times: impl Iterator<Item = Duration>) -> Duration {
    let (sum, count) = times.fold((Duration::ZERO, 0), |(sum, n), time| (sum + time, n + 1));
    sum / count.max(1)
}

/// Runs `job(index)` on each of `threads` threads.
fn run_group<T: Send + 'static>(
    threads: usize,
    job: impl Fn(usize) -> T + Send + Sync + 'static,
) -> (Vec<Finished<T>>, Sample) {
    let job = Arc::new(job);
    let lead = move || {
        let launch = |index| {
            let (job, spawned) = (Arc::clone(&job), Instant::now());
            spawn(move || {
                let response = spawned.elapsed();
                let value = job(index);
                Finished { value, response, turnaround: spawned.elapsed() }
            })
        };
        let (switches, start) = (process::kernel_switches(), Instant::now());
        let group: Vec<_> = (0..threads).map(launch).collect();
        let group: Vec<_> = group.into_iter().map(|thread| thread.join().unwrap()).collect();
        let sample = Sample::default()
            .with_time("time", start.elapsed())
            .with("kernel_switches", process::kernel_switches() - switches)
            .with_time("turnaround", mean(group.iter().map(|thread| thread.turnaround)))
            .with_time("response", mean(group.iter().map(|thread| thread.response)));
        (group, sample)
    };
    // A new thread leads, because some policies would hold making the input against the caller.
    spawn(lead).join().unwrap()
}

/// A wrapping sum under a mutex.
struct Total(Mutex<i32>);

impl Total {
    fn add(&self, term: i32) {
        let mut sum = self.0.lock().unwrap();
        *sum = sum.wrapping_add(term);
    }
}

/// Shares `0..items` among the threads by stride, and checks the sum that they make.
fn sum_strided(
    args: &Args,
    items: usize,
    expected: i32,
    add_item: impl Fn(usize, &Total) + Send + Sync + 'static,
) -> Sample {
    let threads = args.threads.get();
    let total = Arc::new(Total(Mutex::new(0)));
    let shared = Arc::clone(&total);
    let (_, sample) = run_group(threads, move |first| {
        (first..items).step_by(threads).for_each(|item| add_item(item, &shared));
    });
    assert_eq!(*total.0.lock().unwrap(), expected, "wrong sum");
    sample
}

/// The sum of `i * i` for `i` below `n`, wrapped.
const fn sum_of_squares(n: i32) -> i32 {
    let n = n as i128;
    ((n - 1) * n * (2 * n - 1) / 6) as i32
}

fn vector_multiply(args: &Args) -> Sample {
    const { assert!(sum_of_squares(3_000_000) == 631_560_480) };
    let length = args.size_or(3_000_000).try_into().expect("--size must fit in an i32");
    let r: Vec<i32> = (0..length).collect();
    let (s, expected) = (r.clone(), sum_of_squares(length));
    sum_strided(args, r.len(), expected, move |i, total| total.add(r[i].wrapping_mul(s[i])))
}

fn parallel_cal(args: &Args) -> Sample {
    const ROW_SUM: i32 = sum_of_squares(inputs::ROW_LENGTH);
    const { assert!(ROW_SUM.wrapping_mul(10_000) == 83_842_816) };
    let rows = inputs::rows(args.size_or(10_000));
    let expected = ROW_SUM.wrapping_mul(rows.len() as i32);
    sum_strided(args, rows.len(), expected, |j, total| total.add(inputs::weighted_sum(&rows[j])))
}

fn external_cal(args: &Args) -> Sample {
    const FILES: usize = 10;
    const FILE_LENGTH: usize = 1024;
    /// Files are shared out in pieces, so that a hundred threads all have work.
    const PIECES: usize = 16;
    const READ_LENGTH: usize = 4;

    let directory = tempfile::tempdir().expect("cannot make a temporary directory");
    let paths: Vec<_> = (0..FILES).map(|file| directory.path().join(file.to_string())).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let numbers: Vec<i32> = (0..FILES * FILE_LENGTH).map(|_| rng.i32(0..100_000)).collect();
    for (path, numbers) in paths.iter().zip(numbers.chunks(FILE_LENGTH)) {
        let bytes: Vec<u8> = numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
        std::fs::write(path, bytes).expect("cannot write an input file");
    }
    sum_strided(args, FILES * PIECES, numbers.iter().sum(), move |piece, total| {
        let mut file = File::open(&paths[piece / PIECES]).unwrap();
        let first = piece % PIECES * (FILE_LENGTH / PIECES);
        file.seek(SeekFrom::Start((first * size_of::<i32>()) as u64)).unwrap();
        for _ in 0..FILE_LENGTH / PIECES / READ_LENGTH {
            let mut few = [[0; size_of::<i32>()]; READ_LENGTH];
            file.read_exact(few.as_flattened_mut()).unwrap();
            few.into_iter().for_each(|bytes| total.add(i32::from_le_bytes(bytes)));
        }
    })
}

fn matrix(args: &Args) -> Sample {
    let (threads, size) = (args.threads.get(), args.size_or(800));
    let matrices = Matrices::of(size);
    let (group, sample) = run_group(threads, move |index| {
        matrices.multiply(index * size / threads..(index + 1) * size / threads)
    });
    let columns = group.iter().flat_map(|thread| &thread.value);
    assert!(columns.eq(&matrices.product), "wrong product");
    sample
}

fn compute(args: &Args) -> Sample {
    let steps = args.size_or(10_000_000) as u64;
    let (group, sample) = run_group(args.threads.get(), move |_| compute::burn(steps));
    assert!(group.iter().all(|thread| thread.value == compute::burnt(steps)), "wrong result");
    sample
}

fn long_short(args: &Args) -> Sample {
    let long = args.size_or(10_000_000) as u64;
    let steps = move |index: usize| if index.is_multiple_of(2) { long } else { 0 };
    let (group, sample) = run_group(args.threads.get(), move |index| compute::burn(steps(index)));
    for (index, thread) in group.iter().enumerate() {
        assert_eq!(thread.value, compute::burnt(steps(index)));
    }
    let turnaround = |first| mean(group.iter().skip(first).step_by(2).map(|t| t.turnaround));
    sample.with_time("long_turnaround", turnaround(0)).with_time("short_turnaround", turnaround(1))
}

fn add_subtract(args: &Args) -> Sample {
    let (threads, times) = (args.threads.get(), args.size_or(100_000));
    let term = |index: usize| if index.is_multiple_of(2) { 5 } else { -3 };
    let expected = (0..threads).map(term).sum::<i32>().wrapping_mul(times as i32);
    let sample = sum_strided(args, threads, expected, move |index, total| {
        (0..times).for_each(|_| black_box(total).add(term(index)));
    });
    let each = sample.get("time") / threads as f64;
    sample.with("time_each", each)
}

/// Runs the workload, if it is one of this file's.
pub fn run(args: &Args) -> Sample {
    match args.workload {
        Workload::VectorMultiply => vector_multiply(args),
        Workload::ParallelCal => parallel_cal(args),
        Workload::ExternalCal => external_cal(args),
        Workload::Matrix => matrix(args),
        Workload::Compute => compute(args),
        Workload::LongShort => long_short(args),
        Workload::AddSubtract => add_subtract(args),
        _ => args.unsupported(),
    }
}
