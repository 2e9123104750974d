//! What the test suites share.

#![allow(dead_code, reason = "each suite uses its own part")]

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod guest;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod library;
pub mod system;
pub mod target;

use std::process::Output;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gt::sched::StrictPriority;
use gt::{Runtime, RuntimeBuilder};
#[allow(unused_imports, reason = "some suites have no such test")]
pub use gt_test_macros::green_test;

/// Generous, so that only a hang reaches it.
const TIME_LIMIT: Duration = Duration::from_secs(120);
/// Another limit, in seconds, for whoever is looking into a hang.
const OTHER_LIMIT: &str = "GT_TEST_SECONDS";
const CHILD: &str = "GT_TEST_CHILD";

gt_arch::before_main!(spawn_as_programs_do);

/// Under the harness gt takes a slower way, so that output is captured. `GT_CAPTURE=on` tests that.
extern "C" fn spawn_as_programs_do() {
    if std::env::var_os("GT_CAPTURE").is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { std::env::set_var("GT_CAPTURE", "off") };
    }
}

/// A quantum that never ends, for tests of exact order.
pub const FOREVER: Duration = Duration::from_secs(3600);

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Aborts the suite, naming the test and listing the threads, unless it is dropped in time.
pub struct TimeLimit(mpsc::Sender<()>);

/// Start each test that could hang with `let _limit = time_limit();`.
#[must_use]
pub fn time_limit() -> TimeLimit {
    let (finished, wait) = mpsc::channel();
    let verdict = format!("\n{} has hung\n", test_name());
    let limit = std::env::var(OTHER_LIMIT).ok().and_then(|seconds| seconds.parse().ok());
    std::thread::spawn(move || {
        if wait.recv_timeout(limit.map_or(TIME_LIMIT, Duration::from_secs))
            == Err(RecvTimeoutError::Timeout)
        {
            // What hangs may be the allocator or `pthread_create`, so the kernel keeps the time.
            #[cfg(unix)]
            // SAFETY: it only sets a timer, whose signal ends the process.
            unsafe {
                libc::alarm(5)
            };
            // Not `eprintln!`, which the harness captures.
            let say =
                |text: &str| std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes());
            let _ = say(&verdict);
            let _ = gt_rt::dump_all().iter().try_for_each(|dump| say(&format!("{dump}\n")));
            std::process::abort();
        }
    });
    TimeLimit(finished)
}

fn test_name() -> String {
    std::thread::current().name().expect("the harness names each test's thread").to_owned()
}

pub fn builder(workers: usize) -> RuntimeBuilder {
    Runtime::builder().workers(workers)
}

pub fn runtime(workers: usize) -> Runtime {
    builder(workers).build().unwrap()
}

/// Waits in std keep their OS thread, as those in files and in glibc always do.
pub fn unintercepted(workers: usize) -> RuntimeBuilder {
    builder(workers).intercept(false)
}

/// Preempts as often as is practical.
pub fn restless(workers: usize) -> Runtime {
    builder(workers).quantum(Duration::from_micros(100)).build().unwrap()
}

/// One worker, strict priorities and no time slices.
pub fn strict() -> RuntimeBuilder {
    builder(1).policy(StrictPriority::default()).quantum(FOREVER)
}

/// The order of events is exact. There is no spare OS thread, because on a busy machine a stall in
/// the kernel can last long enough for a hand-off, which would let a lower thread run.
pub fn exact() -> Runtime {
    strict().max_os_threads(1).build().unwrap()
}

/// Whether the suite runs on the green backend. A test that needs it is a [`green_test`].
pub fn is_green() -> bool {
    runtime(1).backend().is_green()
}

/// How each [`green_test`] begins. A child starts no runtime here, since its test may need the first.
pub fn assert_green() {
    if std::env::var_os(CHILD).is_none() {
        assert_eq!(runtime(1).backend(), gt::Backend::Green, "this test needs the green backend");
    }
}

/// Polls until `condition` holds. The test's time limit bounds the wait.
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        gt::sleep(ms(1));
    }
}

/// The order in which things happened.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, event: impl Into<String>) {
        self.0.lock().unwrap().push(event.into());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Runs `body` in a process of its own, by running the calling test again, and returns what that
/// printed and how it ended. In that process it does not return. A test may call it repeatedly
/// with the same `body` and different variables.
pub fn in_child(variables: &[(&str, &str)], body: impl FnOnce()) -> Child {
    if std::env::var_os(CHILD).is_some() {
        let _limit = time_limit();
        body();
        system::exit();
    }
    let mut command = target::command(std::env::current_exe().unwrap());
    command.args([&test_name(), "--exact", "--nocapture"]).env(CHILD, "1");
    let Output { status, stdout, stderr } =
        command.envs(variables.iter().copied()).output().unwrap();
    let [stdout, stderr] =
        [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(stdout.contains("running 1 test"), "the child ran no test: {stdout}{stderr}");
    Child { status, stdout, stderr }
}

#[derive(Debug)]
pub struct Child {
    pub status: std::process::ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Child {
    #[track_caller]
    pub fn assert_success(&self) -> &Child {
        assert!(self.status.success(), "{}\n{}\n{}", self.status, self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn assert_aborted(&self) -> &Child {
        assert!(system::is_abort(self.status), "{self:?}");
        self
    }

    #[track_caller]
    pub fn assert_says(&self, parts: &[&str]) -> &Child {
        for part in parts {
            assert!(self.stderr.contains(part), "no {part:?} in:\n{}", self.stderr);
        }
        self
    }
}

/// The text of a panic's payload.
pub fn message(payload: Box<dyn std::any::Any + Send>) -> String {
    let text = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
    text.unwrap_or_else(|| *payload.downcast().expect("the payload is text"))
}
