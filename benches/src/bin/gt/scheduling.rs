//! Loop schedules and priority inversion, which only gt has.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gt::sync::{Mutex, Semaphore};
use gt::{Builder, JoinHandle, Schedule};
use gt_bench::{Args, Sample, Workload, compute};

// All above the default priority, which whoever joins the low thread donates to it.
const LOW: u8 = 40;
const MIDDLE: u8 = 50;
const HIGH: u8 = 60;

pub fn parallel_loop(args: &Args) -> Sample {
    const ITERATIONS: usize = 1000;
    let schedule = match args.variant.as_str() {
        "blocks" => Schedule::Static(ITERATIONS.div_ceil(args.workers.get())),
        "static" => Schedule::Static(1),
        "dynamic" => Schedule::Dynamic(1),
        "guided" => Schedule::Guided(1),
        _ => panic!("--variant takes blocks, static, dynamic or guided"),
    };
    let (steps, uneven) = (args.size_or(20_000) as u64, args.workload == Workload::UnevenLoop);
    let results: Vec<_> = (0..ITERATIONS).map(|_| AtomicU64::new(0)).collect();
    let start = Instant::now();
    gt::parallel_for(0..ITERATIONS, schedule, |index| {
        if uneven && index == 0 {
            gt::sleep(Duration::from_millis(10));
        }
        results[index].fetch_add(compute::burn(steps), Relaxed);
    });
    let elapsed = start.elapsed();
    let once = compute::burnt(steps);
    assert!(results.iter().all(|result| result.load(Relaxed) == once), "each must run once");
    Sample::default().with_time("time", elapsed)
}

pub fn inversion(args: &Args) -> Sample {
    static MUTEX: Mutex<()> = Mutex::new(());
    static SEMAPHORE: Semaphore = Semaphore::new(1);
    assert!(
        args.workers.get() == 1 && args.policy.as_deref() == Some("strict-priority"),
        "the inversion needs --workers 1 --policy strict-priority"
    );
    let steps = args.size_or(2_000_000) as u64;
    match args.variant.as_str() {
        "mutex" => invert(steps, || MUTEX.lock().unwrap()),
        "semaphore" => invert(steps, || SEMAPHORE.acquire()),
        _ => panic!("--variant takes mutex or semaphore"),
    }
}

fn invert<Guard: 'static>(steps: u64, lock: fn() -> Guard) -> Sample {
    let work = |steps| {
        let start = Instant::now();
        assert_eq!(compute::burn(steps), compute::burnt(steps));
        start.elapsed()
    };
    let low = spawn_at(LOW, move || {
        let guard = lock();
        // This runs at once, and the low thread goes on only when it has blocked.
        let high = spawn_at(HIGH, move || {
            let middle = spawn_at(MIDDLE, move || work(20 * steps));
            let start = Instant::now();
            drop(lock());
            let waited = start.elapsed();
            middle.join().unwrap();
            waited
        });
        let computed = work(steps);
        drop(guard);
        (high.join().unwrap(), computed)
    });
    let (waited, computed) = low.join().unwrap();
    assert!(waited >= computed, "the high thread did not wait for the low one");
    Sample::default().with_time("waited", waited).with_time("computed", computed)
}

fn spawn_at<T: Send + 'static>(
    priority: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    Builder::new().priority(priority).spawn(body).expect("cannot spawn")
}
