//! A runtime, and its settings.

use std::panic::{self, RefUnwindSafe, UnwindSafe};
use std::time::Duration;
use std::{error, fmt, io};

use gt_rt::{Backend, Dump, RawRuntime, Settings, Stats, ThreadInfo};
use gt_sched::Policy;
use gt_sync::JoinHandle;

/// Workers, and a policy by which they run threads.
///
/// ```
/// use std::time::Duration;
///
/// let runtime = gt::Runtime::builder()
///     .workers(2)
///     .quantum(Duration::from_millis(2))
///     .policy(gt::sched::Psjf::default())
///     .build()?;
/// let total: u64 = runtime.run(|| {
///     let parts: Vec<_> = (1..=4).map(|n| gt::spawn(move || n * n)).collect();
///     parts.into_iter().map(|part| part.join().unwrap()).sum()
/// });
/// assert_eq!(total, 30);
/// println!("{}", runtime.stats());
/// # std::io::Result::Ok(())
/// ```
///
/// Dropping a runtime [cancels](JoinHandle::cancel) its threads, waits until they have unwound, and
/// ends its OS threads. A thread that makes no gt call keeps it waiting;
/// [`shutdown_timeout`](Runtime::shutdown_timeout) bounds the wait. Dropped on one of its own
/// threads, it does all this in the background. With `panic = "abort"` nothing can unwind, so its
/// threads run on and it stops after the last.
pub struct Runtime {
    pub(crate) raw: RawRuntime,
}

impl UnwindSafe for Runtime {}
impl RefUnwindSafe for Runtime {}

/// The outcome of a spawn that has no way to report an error.
#[inline]
#[track_caller]
pub(crate) fn spawned<H>(outcome: io::Result<H>) -> H {
    match outcome {
        Ok(handle) => handle,
        Err(error) => panic!("failed to spawn a gt thread: {error}"),
    }
}

impl Runtime {
    /// Settings to change, before [`build`](RuntimeBuilder::build).
    pub fn builder() -> RuntimeBuilder {
        RuntimeBuilder::default()
    }

    /// Runs `f` as a thread of this runtime, waits for it, and returns its value. It may borrow from
    /// the caller. Threads that it spawned and did not join run on.
    ///
    /// If the caller is [cancelled](JoinHandle::cancel) while it waits, it cancels that thread, waits
    /// for it all the same, and then unwinds.
    ///
    /// # Panics
    /// With the panic of `f`, or if no thread can be spawned.
    #[track_caller]
    pub fn run<F, T>(&self, f: F) -> T
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        // SAFETY: nothing can end the wait early, and the result is taken before this returns.
        let mut thread = spawned(unsafe { gt_rt::spawn_unchecked(Some(&self.raw), None, f) });
        if let Err(interrupt) = thread.wait() {
            gt_rt::cancel(thread.thread());
            thread.wait_regardless();
            gt_sync::drop_quietly(thread.into_result());
            interrupt.raise();
        }
        self.raw.flush_events();
        let outcome = thread.into_result().or_else(gt_sync::outcome_of_borrowing);
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    /// Starts a thread on this runtime. [`Builder::spawn_on`](crate::Builder::spawn_on) has more
    /// settings, and returns errors.
    ///
    /// # Panics
    /// If no thread can be spawned.
    #[track_caller]
    pub fn spawn<F, T>(&self, f: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawned(gt_sync::spawn(Some(&self.raw), None, f))
    }

    /// The backend in use, and why if it is the fallback.
    pub fn backend(&self) -> Backend {
        self.raw.backend()
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.raw.workers()
    }

    /// The [name](Policy::name) of the policy.
    pub fn policy(&self) -> &'static str {
        self.raw.policy()
    }

    /// What the runtime has done so far.
    pub fn stats(&self) -> Stats {
        self.raw.stats()
    }

    /// Every live thread: its name, state, priority, CPU time and spawn location, and what it waits
    /// on. It stops no thread, so it works while workers are spinning or blocked.
    pub fn dump(&self) -> Dump {
        self.raw.dump()
    }

    /// [`dump`](Runtime::dump), with each thread's stack when it is printed. Threads that have the
    /// same stack and state are grouped, with a count.
    ///
    /// It suspends no thread. One that is running copies its own stack in a signal handler, so, as
    /// with a preemption, a system call that it makes just then may fail with `EINTR`.
    ///
    /// A thread whose stack cannot be had is listed with the reason, after a wait of a second or
    /// two. Stacks need Linux with a dynamically linked glibc, on x86-64 or aarch64, and either
    /// backend. Names need the program's symbols, and lines its debug information.
    ///
    /// ```
    /// let runtime = gt::Runtime::builder().build()?;
    /// runtime.spawn(gt::park);
    /// println!("{}", runtime.dump_with_backtraces());
    /// # std::io::Result::Ok(())
    /// ```
    pub fn dump_with_backtraces(&self) -> Dump {
        self.raw.dump_with_backtraces()
    }

    /// Like dropping the runtime, but waits at most `timeout` for its threads.
    ///
    /// # Errors
    /// Names the threads that have not stopped. They run on, and the runtime ends after the last.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Result<(), ShutdownError> {
        self.raw.shut_down(timeout).map_err(ShutdownError)
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime")
            .field("workers", &self.workers())
            .field("policy", &self.policy())
            .field("backend", &self.backend())
            .finish_non_exhaustive()
    }
}

/// Some threads did not stop within [`Runtime::shutdown_timeout`].
#[derive(Clone, Debug)]
pub struct ShutdownError(Dump);

impl ShutdownError {
    /// Those threads.
    pub fn threads(&self) -> &[ThreadInfo] {
        self.0.threads()
    }
}

impl fmt::Display for ShutdownError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "threads did not stop in time: {}", self.0)
    }
}

impl error::Error for ShutdownError {}

/// The settings of a [`Runtime`].
///
/// | Setting | Environment variable, used if the setting is not given | Default |
/// |---|---|---|
/// | [`workers`](Self::workers) | `GT_WORKERS=4` | The available cores |
/// | [`quantum`](Self::quantum) | `GT_QUANTUM=500us`, `2ms`, `1s` | 4 ms |
/// | [`policy`](Self::policy) | `GT_POLICY=mlfq`, `mlfq-periodic-boost`, `mlfq-batched`, `mlfq-zoned`, `round-robin`, `psjf`, `longest-first`, `strict-priority` | `mlfq` |
/// | [`stack_size`](Self::stack_size) | `GT_STACK_SIZE=65536`, `512K`, `8M` | 256 KiB |
/// | [`backend`](Self::backend) | `GT_BACKEND=green`, `os` | Green, where it works |
/// | [`intercept`](Self::intercept) | `GT_INTERCEPT=on`, `off` | On |
/// | [`adopt_threads`](Self::adopt_threads) | `GT_ADOPT_THREADS=on`, `off` | Off |
///
/// `GT_SWITCH=native` or `generator` chooses the context switch for the whole process. Only x86-64 has
/// a native one, which is the default there.
///
/// `GT_POLLERS=1` to `16` sets how many event queues share a runtime's sockets, up to one for each
/// worker. By default there is one for every eight workers that have a CPU.
///
/// `GT_CAPTURE=on` or `off` says whether the test harness is capturing output. By default gt goes by the
/// program's name and arguments.
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until it builds"]
pub struct RuntimeBuilder {
    settings: Settings,
}

impl RuntimeBuilder {
    /// How many threads run at once: 1 to 4,096.
    pub fn workers(mut self, workers: usize) -> RuntimeBuilder {
        self.settings.workers = Some(workers);
        self
    }

    /// The unit in which the policy hands out CPU time. It must be above zero.
    pub fn quantum(mut self, quantum: Duration) -> RuntimeBuilder {
        self.settings.quantum = Some(quantum);
        self
    }

    /// The scheduling policy. Each run queue gets a clone.
    pub fn policy<P: Policy + Clone>(mut self, policy: P) -> RuntimeBuilder {
        self.settings.set_policy(policy);
        self
    }

    /// The stack, in bytes, of each thread that [asks](crate::Builder::stack_size) for no other.
    pub fn stack_size(mut self, size: usize) -> RuntimeBuilder {
        self.settings.stack_size = Some(size);
        self
    }

    /// The backend to use. [`Backend::Green`] still falls back where it cannot work.
    pub fn backend(mut self, backend: Backend) -> RuntimeBuilder {
        self.settings.backend = Some(backend);
        self
    }

    /// The most threads that may be alive at once; a spawn beyond that fails. By default only
    /// memory sets a limit.
    pub fn max_threads(mut self, most: usize) -> RuntimeBuilder {
        self.settings.max_threads = Some(most);
        self
    }

    /// The most OS threads for workers and for threads that are blocked in the kernel: 10,000 by
    /// default, and no fewer than the workers. At the limit, a blocked thread keeps its worker.
    pub fn max_os_threads(mut self, most: usize) -> RuntimeBuilder {
        self.settings.max_os_threads = Some(most);
        self
    }

    /// Whether a wait in std, in another crate or in a C library parks the thread, as gt's own do.
    /// If not, the thread keeps an OS thread while it waits. It needs the green backend and the Cargo
    /// feature `intercept`, and is on by default.
    pub fn intercept(mut self, is_on: bool) -> RuntimeBuilder {
        self.settings.intercept = Some(is_on);
        self
    }

    /// Whether a thread that one of this runtime's threads starts through [`std::thread`] is a gt
    /// thread. It needs [`intercept`](Self::intercept), and is off by default.
    ///
    /// Such a thread has the stack size that it asks for, and the default for all others becomes
    /// std's, 2 MiB. Dropping the runtime neither cancels it nor waits for it. C code that calls
    /// `pthread_create` still gets an OS thread.
    ///
    /// ```
    /// let runtime = gt::Runtime::builder().adopt_threads(true).build()?;
    /// let sum: u64 = runtime.run(|| {
    ///     let threads: Vec<_> = (1..=100).map(|n| std::thread::spawn(move || n)).collect();
    ///     threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    /// });
    /// assert_eq!(sum, 5050);
    /// # std::io::Result::Ok(())
    /// ```
    pub fn adopt_threads(mut self, is_on: bool) -> RuntimeBuilder {
        self.settings.adopt_threads = Some(is_on);
        self
    }

    /// Starts the runtime.
    ///
    /// # Errors
    /// [`io::ErrorKind::InvalidInput`] for a bad setting or variable, with its name and what it
    /// accepts, or the system's error if it refuses an OS thread.
    pub fn build(self) -> io::Result<Runtime> {
        RawRuntime::start(self.settings).map(|raw| Runtime { raw })
    }
}
