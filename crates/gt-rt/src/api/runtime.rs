//! Starting and stopping a runtime, and the default one.

use std::io;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use gt_arch::fork::{Generation, PerProcess, without_forks};

use super::builder::{Backend, Settings};
use super::dump::Dump;
use super::joinable::Joinable;
use super::spawn::{self, Options};
use super::stats::Stats;
use crate::base::report;
use crate::sched::shared::Shared;
use crate::service::keeper::Services;
use crate::service::{census, registry};
use crate::thread::current::current;
use crate::thread::record::AtShutdown;
use crate::wait::intercept::unadopted;

/// How long a drop waits in silence.
const PATIENCE: Duration = Duration::from_secs(10);
const INHERITED: &str = "this Runtime was built before a fork, and its threads exist only in the \
                         parent process; build another in the child, or use gt::spawn";

/// A running runtime. Dropping it cancels its threads and waits for them.
pub struct RawRuntime {
    /// Not dropped in the child of a `fork`, where its OS threads do not exist.
    services: ManuallyDrop<Services>,
    backend: Backend,
    generation: Generation,
}

impl RawRuntime {
    /// Checks the settings and starts the OS threads.
    pub fn start(settings: Settings) -> io::Result<RawRuntime> {
        let (shared, backend) = unadopted(|| settings.resolve())?;
        super::debugger::publish();
        // std takes a lock whenever it starts a thread.
        let services = ManuallyDrop::new(without_forks(|| Services::start(Arc::new(shared)))?);
        Ok(RawRuntime { services, backend, generation: Generation::current() })
    }

    #[track_caller]
    fn assert_own(&self) {
        assert!(!self.generation.is_past(), "{INHERITED}");
    }

    fn shared(&self) -> &Shared {
        self.services.shared()
    }

    /// The backend in use.
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// The policy's name.
    pub fn policy(&self) -> &'static str {
        self.shared().policy_name
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.shared().config.workers
    }

    /// The statistics so far.
    pub fn stats(&self) -> Stats {
        self.assert_own();
        Stats::of(self.shared())
    }

    /// The live threads.
    pub fn dump(&self) -> Dump {
        self.assert_own();
        Dump::of(self.shared())
    }

    /// The live threads, and their stacks.
    pub fn dump_with_backtraces(&self) -> Dump {
        self.assert_own();
        Dump::with_backtraces(self.services.shared())
    }

    /// Passes the buffered scheduler events on to `tracing`.
    pub fn flush_events(&self) {
        self.services.flush_events();
    }

    /// Cancels every thread, and waits up to `timeout` for them. If some are left, it returns
    /// them, and the runtime stops by itself once they have exited.
    pub fn shut_down(&mut self, timeout: Duration) -> Result<(), Dump> {
        self.assert_own();
        if self.services.stop(Some(timeout)) { Ok(()) } else { Err(self.dump()) }
    }

    fn stop(&mut self) {
        if self.services.is_stopping() {
            return;
        }
        // A thread cannot wait for its own end, and without unwinding a blocked thread has none.
        let cannot_wait = self.shared().owns(current())
            || (cfg!(not(panic = "unwind")) && !self.dump().threads().is_empty());
        if cannot_wait {
            self.services.stop(Some(Duration::ZERO));
        } else if !self.wait_for_own_threads(Some(Instant::now() + PATIENCE)) {
            let left = self.dump();
            report::warn(format_args!("a dropped runtime is still waiting for threads: {left}"));
            self.wait_for_own_threads(None);
        }
    }

    /// Adopted threads run on, as std's do when `main` returns. Returns `false` at the deadline.
    fn wait_for_own_threads(&mut self, deadline: Option<Instant>) -> bool {
        let mut pause =
            if self.shared().config.adopts { Duration::from_millis(1) } else { PATIENCE };
        let own = [AtShutdown::Cancel, AtShutdown::CancelLast, AtShutdown::Wait];
        while !self.services.stop(Some(pause)) {
            if self.shared().config.adopts && !census::has(self.shared(), &own) {
                break;
            }
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return false;
            }
            pause = (pause * 2).min(PATIENCE / 100);
        }
        true
    }
}

impl Drop for RawRuntime {
    fn drop(&mut self) {
        if !self.generation.is_past() {
            self.stop();
            // SAFETY: it is not used again.
            unsafe { ManuallyDrop::drop(&mut self.services) };
        }
    }
}

fn default_runtime() -> io::Result<&'static RawRuntime> {
    static DEFAULT: PerProcess<(OnceLock<RawRuntime>, Mutex<()>)> = PerProcess::new();
    let (default, starting) = DEFAULT.get();
    if let Some(runtime) = default.get() {
        return Ok(runtime);
    }
    let _starting = starting.lock().unwrap_or_else(PoisonError::into_inner);
    match default.get() {
        Some(runtime) => Ok(runtime),
        None => RawRuntime::start(Settings::default()).map(|new| default.get_or_init(|| new)),
    }
}

/// The runtime that schedules the caller, or else the default one.
///
/// # Safety
/// The caller does not finish during `'a`.
#[inline(always)]
unsafe fn callers_runtime<'a>() -> io::Result<&'a Shared> {
    let me = current();
    if me.is_scheduled.load(Relaxed) {
        // SAFETY: the caller's promise.
        return Ok(unsafe { Shared::of(me) });
    }
    Ok(default_runtime()?.shared())
}

/// The number of workers of the runtime onto which the caller spawns.
pub fn worker_count() -> io::Result<usize> {
    // SAFETY: the reference ends with this call.
    Ok(unsafe { callers_runtime() }?.config.workers)
}

/// Starts a thread on `runtime`, or else on the caller's, or else on the default one.
///
/// # Safety
/// Whatever `closure` and `T` borrow stays valid until the thread has finished and its result has
/// been dropped. A thread drops the result itself, before it finishes, only if it was detached.
#[inline(always)]
#[track_caller]
pub unsafe fn spawn_unchecked<F, T>(
    runtime: Option<&RawRuntime>,
    options: Option<Options>,
    closure: F,
) -> io::Result<Joinable<T>>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let shared = match runtime {
        Some(runtime) if runtime.generation.is_past() => return Err(io::Error::other(INHERITED)),
        Some(runtime) => runtime.shared(),
        // SAFETY: the reference ends with this call.
        None => unsafe { callers_runtime() }?,
    };
    // SAFETY: the caller's promise.
    unsafe { spawn::spawn(shared, options, Location::caller(), closure) }
}

/// The live threads of every runtime in the process.
pub fn dump_all() -> Vec<Dump> {
    registry::all().iter().map(|tracer| Dump::of(tracer.shared())).collect()
}

/// The same, with their stacks.
pub fn dump_all_with_backtraces() -> Vec<Dump> {
    registry::all().iter().map(|tracer| Dump::with_backtraces(tracer.shared())).collect()
}

/// Passes every runtime's buffered scheduler events on to `tracing`.
pub fn flush_all_events() {
    registry::all().iter().for_each(|tracer| tracer.flush());
}
