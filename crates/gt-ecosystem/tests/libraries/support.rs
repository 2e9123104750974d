//! Running a crowd of threads, and checking that it parked.

use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fs, io, process, thread};

use gt::Runtime;
pub use gt_test_macros::green_test;

/// How many threads wait at once. With four descriptors each, they fit the usual limit of 1,024.
pub const CROWD: usize = 200;
/// Generous, so that only a hang reaches it.
pub const TIME_LIMIT: Duration = Duration::from_secs(120);
const TICK: Duration = Duration::from_millis(2);

/// What `std::thread::spawn` makes.
#[derive(Clone, Copy, PartialEq)]
pub enum StdThreads {
    Os,
    Adopted,
}

/// How each [`green_test`] begins.
pub fn assert_green() {
    assert_eq!(Runtime::builder().workers(1).build().unwrap().backend(), gt::Backend::Green);
}

/// Runs `scene` on a new runtime, and checks that it took few OS threads and few hand-offs.
pub fn assert_parks(std_threads: StdThreads, scene: impl FnOnce() + Send) {
    let before = os_threads();
    let builder = Runtime::builder()
        .workers(2)
        .intercept(true)
        .adopt_threads(std_threads == StdThreads::Adopted);
    let runtime = &builder.build().unwrap();
    let peak = thread::scope(|scope| {
        let (running, ended) = mpsc::channel();
        let watcher = scope.spawn(move || watch(runtime, &ended));
        runtime.run(scene);
        drop(running);
        watcher.join().unwrap()
    });
    let (added, stats) = (peak.saturating_sub(before), runtime.stats());
    let (spawned, hand_offs) = (stats.spawned as usize, stats.hand_offs as usize);
    print!("{spawned} threads on {added} OS threads, {hand_offs} hand-offs: ");
    assert!(spawned >= CROWD, "the threads were not gt's");
    // A busy machine stalls a thread in the kernel now and then, which also costs a hand-off.
    assert!(added <= CROWD / 5 && hand_offs <= CROWD / 2, "the threads did not park");
}

/// The most OS threads that there are until the scene ends. Aborts if it hangs.
fn watch(runtime: &Runtime, ended: &mpsc::Receiver<()>) -> usize {
    let (began, mut peak) = (Instant::now(), os_threads());
    while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
        peak = peak.max(os_threads());
        if began.elapsed() > TIME_LIMIT {
            // Not `eprintln!`, which the harness may capture.
            let _ = writeln!(io::stderr(), "the test has hung\n{}", runtime.dump());
            process::abort();
        }
    }
    peak.max(os_threads())
}

fn os_threads() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix("Threads:")).unwrap().trim().parse().unwrap()
}

/// Runs `body` with each index below [`CROWD`] on a gt thread, and `release` once all have begun.
/// `body` must return its index, as the library gave it back.
pub fn crowd(body: impl Fn(usize) -> usize + Sync, release: impl FnOnce()) {
    let begun = AtomicUsize::new(0);
    let counted = &|index| {
        begun.fetch_add(1, Relaxed);
        body(index)
    };
    gt::scope(|scope| {
        let threads: Vec<_> = (0..CROWD).map(|index| scope.spawn(move || counted(index))).collect();
        wait_until(|| begun.load(Relaxed) == CROWD);
        release();
        for (index, thread) in threads.into_iter().enumerate() {
            assert_eq!(thread.join().unwrap(), index);
        }
    });
}

/// Polls until `condition` holds. The time limit bounds the wait.
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        gt::sleep(TICK);
    }
}
