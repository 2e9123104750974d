//! A runtime's settings.

use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::time::Duration;
use std::{fmt, io};

use gt_sched::{Mlfq, Policy};

use super::introduction::is_under_harness;
use super::settings::{self, PolicyMaker};
use crate::base::report;
use crate::sched::pollers::Pollers;
use crate::sched::shared::{Config, Shared};
use crate::thread::pool::Class;

const DEFAULT_QUANTUM: Duration = Duration::from_millis(4);
const DEFAULT_STACK_SIZE: usize = 256 << 10;
/// What adopted threads ask for. Threads of a runtime's usual size start faster.
const STDS_STACK_SIZE: usize = 2 << 20;
const DEFAULT_MAX_OS_THREADS: usize = 10_000;

/// What carries a runtime's threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Green threads, each with its own stack and thread-local storage, preempted by a signal.
    Green,
    /// An OS thread for each gt thread, under the same scheduler, because that was asked for. It is
    /// slower, and preempts only at gt calls.
    Os,
    /// As [`Os`](Backend::Os), because green threads cannot work here, for this reason.
    Fallback(&'static str),
}

impl Backend {
    /// Whether it is [`Green`](Backend::Green).
    pub fn is_green(&self) -> bool {
        *self == Backend::Green
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Backend::Green => f.write_str("green"),
            Backend::Os => f.write_str("os"),
            Backend::Fallback(reason) => write!(f, "os ({reason})"),
        }
    }
}

/// The settings given in code. The rest come from the environment, or are the defaults.
#[derive(Clone, Default)]
pub struct Settings {
    /// How many threads run at once.
    pub workers: Option<usize>,
    /// The unit of a thread's turn.
    pub quantum: Option<Duration>,
    /// The usual stack, in bytes.
    pub stack_size: Option<usize>,
    /// The backend to try.
    pub backend: Option<Backend>,
    /// The most live threads.
    pub max_threads: Option<usize>,
    /// The most OS threads that hold workers or are blocked in the kernel.
    pub max_os_threads: Option<usize>,
    /// Whether libc's blocking calls park.
    pub intercept: Option<bool>,
    /// Whether threads started through std are the runtime's.
    pub adopt_threads: Option<bool>,
    policy: Option<PolicyMaker>,
}

impl Settings {
    /// Sets the policy.
    pub fn set_policy<P: Policy + Clone>(&mut self, policy: P) {
        self.policy = Some(settings::policy_maker(policy));
    }

    /// Checks everything, and makes the state of a runtime that has no OS threads yet.
    pub(crate) fn resolve(self) -> io::Result<(Shared, Backend)> {
        let cpus = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let workers = settings::WORKERS.resolve(self.workers)?;
        let workers = workers.unwrap_or(cpus.min(settings::MOST_WORKERS));
        let pollers = settings::POLLERS.resolve(None)?;
        let pollers = pollers.unwrap_or(Pollers::usual_count(workers.min(cpus))).min(workers);
        let quantum = settings::QUANTUM.resolve(self.quantum)?.unwrap_or(DEFAULT_QUANTUM);
        let stack_size = settings::STACK_SIZE.resolve(self.stack_size)?;
        let policy = settings::POLICY.resolve(self.policy)?;
        let wanted = settings::BACKEND.resolve(self.backend.map(carrier_of))?;
        gt_arch::SwitchKind::wanted()?;
        let intercepts = settings::INTERCEPT.resolve(self.intercept)?.unwrap_or(true);
        let adopts = settings::ADOPT_THREADS.resolve(self.adopt_threads)?.unwrap_or(false);
        let captures = settings::CAPTURE.resolve(None)?.unwrap_or_else(is_under_harness);
        let max_os_threads = self.max_os_threads.unwrap_or(DEFAULT_MAX_OS_THREADS);
        let invalid = |message: String| Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        if self.max_threads == Some(0) {
            return invalid("max_threads must be at least 1".to_owned());
        }
        if max_os_threads < workers {
            return invalid(format!("max_os_threads must be at least workers, which is {workers}"));
        }

        let backend = choose_backend(wanted);
        let carrier = carrier_of(backend);
        let intercepts = intercepts && backend.is_green() && cfg!(feature = "intercept");
        let adopts = adopts && intercepts;
        let stack_size =
            stack_size.unwrap_or(if adopts { STDS_STACK_SIZE } else { DEFAULT_STACK_SIZE });
        let config = Config {
            workers,
            cpus,
            pollers,
            quantum: quantum.into(),
            backend: carrier,
            // SAFETY: the backend is green only if the check passed.
            class: unsafe { Class::get(carrier, stack_size) },
            max_threads: self.max_threads,
            max_os_threads,
            intercepts,
            adopts,
            captures,
        };
        let policy = policy.unwrap_or_else(|| settings::policy_maker(Mlfq::default()));
        Ok((Shared::new(config, &*policy), backend))
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("workers", &self.workers)
            .field("quantum", &self.quantum)
            .field("stack_size", &self.stack_size)
            .field("backend", &self.backend)
            .field("max_threads", &self.max_threads)
            .field("max_os_threads", &self.max_os_threads)
            .field("intercept", &self.intercept)
            .field("adopt_threads", &self.adopt_threads)
            .finish_non_exhaustive()
    }
}

fn carrier_of(backend: Backend) -> gt_arch::Backend {
    if backend.is_green() { gt_arch::Backend::Green } else { gt_arch::Backend::Os }
}

fn choose_backend(wanted: Option<gt_arch::Backend>) -> Backend {
    static WARNING: OnceLock<()> = OnceLock::new();
    if wanted == Some(gt_arch::Backend::Os) {
        return Backend::Os;
    }
    match gt_arch::check_green() {
        Ok(()) => {
            gt_arch::put_handler_first();
            Backend::Green
        }
        // Nothing has gone wrong on a target that never has green threads.
        Err(reason) if gt_arch::if_green!({ false } else { true }) => Backend::Fallback(reason),
        Err(reason) => {
            gt_arch::fork::once(&WARNING, || {
                report::warn(format_args!(
                    "warning: falling back to one OS thread for each gt thread: {reason}. \
                     Set GT_BACKEND=os to choose that without this warning"
                ));
            });
            Backend::Fallback(reason)
        }
    }
}
