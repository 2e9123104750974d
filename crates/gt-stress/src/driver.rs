//! Runs workloads side by side, and turns a failed check or a hang into an abort.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};
use std::{panic, process, thread};

use fastrand::Rng;
use gt::Runtime;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;

use crate::rounds::{self, MOST_LANES, Round};
use crate::tools::{ExpectedPanic, is_lost_panic};
use crate::workloads::Workload;

/// Rounds take milliseconds, so this long without the end of one is a hang.
const PATIENCE: Duration = Duration::from_secs(45);
/// Long enough for idle stacks and spare OS threads to be given back.
const PAUSE: Duration = Duration::from_millis(2500);

/// What to run.
pub struct Plan {
    /// Fixes every random choice. Timing still differs from run to run.
    pub seed: u64,
    /// How long to start new rounds for. Every workload runs at least once.
    pub duration: Duration,
    /// Where the rounds are drawn from.
    pub workloads: Vec<Workload>,
}

/// Runs the plan, and returns the number of rounds. It takes over the process's panic hook and
/// tracing subscriber, and aborts if a check fails or nothing finishes for too long.
pub fn run(runtime: &Runtime, plan: &Plan) -> usize {
    let mut rng = Rng::with_seed(plan.seed);
    prepare_process(rng.u8(..4) == 0);
    let mut workloads = plan.workloads.clone();
    if runtime.policy() == "longest-first" {
        workloads.retain(|workload| !workload.spins);
    }
    let rounds = Arc::new(AtomicUsize::new(0));
    let (finished, wait) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(|| watch(runtime, &rounds, wait));
        let pauses = plan.duration >= Duration::from_secs(2) && rng.u8(..6) == 0;
        let spell = if pauses { plan.duration / 2 } else { plan.duration };
        run_lanes(runtime, &workloads, spell, &mut rng, &rounds);
        if pauses {
            thread::sleep(PAUSE);
            run_lanes(runtime, &workloads, spell, &mut rng, &rounds);
        }
        drop(finished);
    });
    rounds.load(Relaxed)
}

fn prepare_process(traces_scheduler: bool) {
    static PREPARED: Once = Once::new();
    PREPARED.call_once(|| {
        let report = panic::take_hook();
        // No join can hide a failure this way, nor a detached thread.
        panic::set_hook(Box::new(move |info| {
            if !info.payload().is::<ExpectedPanic>() && !is_lost_panic(info.payload()) {
                rounds::report();
                report(info);
                process::abort();
            }
        }));
        let level = if traces_scheduler { LevelFilter::TRACE } else { LevelFilter::INFO };
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(level))
            .expect("the process has no other subscriber");
    });
}

/// A few lanes take turns through the shuffled workloads, so that unlike ones overlap.
fn run_lanes(
    runtime: &Runtime,
    workloads: &[Workload],
    duration: Duration,
    rng: &mut Rng,
    rounds: &Arc<AtomicUsize>,
) {
    let mut order = workloads.to_vec();
    rng.shuffle(&mut order);
    let (deadline, next) = (Instant::now() + duration, Arc::new(AtomicUsize::new(0)));
    let count = if order.is_empty() { 0 } else { rng.usize(1..=MOST_LANES) };
    let lane = |lane| {
        let (order, next, rounds) = (order.clone(), next.clone(), rounds.clone());
        let mut rng = rng.fork();
        runtime.spawn(move || {
            let turns = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            for turn in turns.take_while(|&turn| turn < order.len() || Instant::now() < deadline) {
                let Workload { name, seed, run, .. } = order[turn % order.len()];
                let (named, seed) =
                    (gt::Builder::new().name(name.to_owned()), seed.unwrap_or(rng.u64(..)));
                Round { name, seed }.record(lane, || {
                    named.spawn(move || run(Rng::with_seed(seed))).unwrap().join().unwrap();
                });
                rounds.fetch_add(1, Relaxed);
            }
        })
    };
    let lanes: Vec<_> = (0..count).map(lane).collect();
    lanes.into_iter().for_each(|lane| lane.join().unwrap());
}

fn watch(runtime: &Runtime, rounds: &AtomicUsize, finished: mpsc::Receiver<()>) {
    let mut seen = 0;
    while finished.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
        if std::mem::replace(&mut seen, rounds.load(Relaxed)) == seen {
            eprintln!("hung: no round has ended in {PATIENCE:?}");
            rounds::report();
            eprintln!("{}\n{}", runtime.stats(), runtime.dump());
            process::abort();
        }
    }
}
