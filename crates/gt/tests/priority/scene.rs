//! Runs a few threads on one worker, and collects what they say in order.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use gt::{JoinHandle, Runtime};

use crate::support::{Log, exact, time_limit, wait_until};

/// Runs one test at a time, under the time limit. A thread that waits for the allocator's lock,
/// which another test may hold, has the runtime run preempted threads out of turn.
#[must_use]
pub fn alone() -> impl Sized {
    static STAGE: Mutex<()> = Mutex::new(());
    (STAGE.lock().unwrap_or_else(PoisonError::into_inner), time_limit())
}

/// What a thread of the scene speaks and spawns through.
#[derive(Clone, Copy)]
pub struct Scene(&'static Log);

impl Scene {
    pub fn say(self, line: impl Into<String>) {
        self.0.push(line);
    }

    /// Says who the caller is, and its effective priority.
    pub fn show(self, who: &str) {
        self.say(format!("{who} {}", gt::priority()));
    }
}

/// Each spawned thread holds a clone. Unlike the statistics, it can be polled without allocating.
static ALIVE: LazyLock<Arc<()>> = LazyLock::new(Arc::default);

pub fn spawn(priority: u8, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let alive = ALIVE.clone();
    gt::Builder::new().priority(priority).spawn(move || (body(), drop(alive)).0).unwrap()
}

/// A value that every thread of a scene can borrow.
pub fn shared<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub fn mutex() -> &'static gt::sync::Mutex<()> {
    shared(gt::sync::Mutex::new(()))
}

/// Runs `main` at priority 31, and returns what was said once every thread has exited.
pub fn play_on(runtime: &Runtime, main: impl FnOnce(Scene) + Send + 'static) -> Vec<String> {
    let scene = Scene(shared(Log::default()));
    let main = runtime.spawn(move || main(scene));
    // Joining any sooner would donate this thread's priority.
    wait_until(|| main.is_finished() && Arc::strong_count(&ALIVE) == 1);
    main.join().unwrap();
    scene.0.take()
}

/// Plays `main` under strict priorities, and compares what was said, joined by commas.
#[track_caller]
pub fn check(expected: &str, main: impl FnOnce(Scene) + Send + 'static) {
    let _alone = alone();
    assert_eq!(play_on(&exact(), main).join(", "), expected);
}

/// Uses the CPU in a way that both backends can preempt.
pub fn spin_until(mut is_done: impl FnMut() -> bool) {
    let checkpoint = gt::sync::Mutex::new(());
    while !is_done() {
        drop(checkpoint.lock());
    }
}
