//! The command line of a runtime's program. `go/main.go` takes the same one.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::sample::Pace;

/// Runs one workload, checks its result and prints its figures as JSON.
///
/// With the one argument `-`, runs a command line from each line of standard input, and keeps
/// large inputs from one to the next.
#[derive(Clone, Debug, Parser)]
pub struct Args {
    /// What to run. Not every runtime has every workload.
    pub workload: Workload,
    /// Worker threads; for std::thread, the CPUs that the process may use.
    #[arg(long, default_value = "1")]
    pub workers: NonZeroUsize,
    /// How long to measure, serve or let memory settle, in milliseconds.
    #[arg(long, default_value_t = 1000)]
    pub millis: u64,
    /// Repeat a small operation this often, with no warm-up, rather than for --millis.
    #[arg(long)]
    pub rounds: Option<NonZeroU64>,
    /// How many threads do the work.
    #[arg(long, default_value = "100")]
    pub threads: NonZeroUsize,
    /// The size of the problem, if not the workload's usual one.
    #[arg(long)]
    pub size: Option<NonZeroUsize>,
    /// Threads for each worker that spin beside the workload.
    #[arg(long, default_value_t = 0)]
    pub spinners: usize,
    /// The form of the workload, for those that have several. The floor has "toy" for some.
    #[arg(long, default_value = "")]
    pub variant: String,
    /// gt's policy, if not the default.
    #[arg(long)]
    pub policy: Option<String>,
    /// The four batch sizes of the policy mlfq-batched.
    #[arg(long, value_delimiter = ',')]
    pub batches: Vec<u32>,
    /// gt's quantum in microseconds, if not the default.
    #[arg(long)]
    pub quantum_micros: Option<u64>,
    /// Turn gt's interception off, so that a wait in std keeps an OS thread.
    #[arg(long)]
    pub no_intercept: bool,
    /// Serve until standard input ends, and then print figures and exit, for a tool that counts.
    /// Only gt, may and tokio have it.
    #[arg(long)]
    pub until_eof: bool,
    /// The port on 127.0.0.1 of the server that the workload calls.
    #[arg(long)]
    pub port: Option<u16>,
}

impl Args {
    /// `--millis`.
    pub fn duration(&self) -> Duration {
        Duration::from_millis(self.millis)
    }

    /// `--rounds`, or `--millis` without it.
    pub fn pace(&self) -> Pace {
        self.rounds.map_or(Pace::Lasting(self.duration()), |rounds| Pace::Rounds(rounds.get()))
    }

    /// `--size`, or `usual` without it.
    pub fn size_or(&self, usual: usize) -> usize {
        self.size.map_or(usual, NonZeroUsize::get)
    }

    /// How many threads spin, over all workers.
    pub fn spinning_threads(&self) -> usize {
        self.spinners * self.workers.get()
    }

    /// The address of the server at `--port`.
    pub fn server(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port.expect("this workload needs --port")).into()
    }

    /// Ends a program that was asked for a workload that it does not have.
    pub fn unsupported(&self) -> ! {
        panic!("this program does not have the workload {:?}", self.workload)
    }
}

/// A thing to measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// Two threads yield in a loop.
    Yield,
    /// A thread spawns and joins one thread at a time.
    Spawn,
    /// Two threads pass a number back and forth over two channels.
    Channel,
    /// Fibonacci of --size (20), with two spawns a call.
    Fibonacci,
    /// One thread locks and unlocks a mutex.
    Mutex,
    /// --threads threads increment a counter under one mutex.
    Contended,
    /// --threads threads share a readers-writer lock, and one use in 100 is a write.
    Rwlock,
    /// --threads threads send into one channel that holds --size (64) messages.
    FanIn,
    /// A thread selects among four channels that hold --size (64) messages, each with its sender.
    Select,
    /// Numbers pass through eight threads, over channels that hold --size (64) messages.
    Pipeline,
    /// A channel round trip, in which each receive has a timeout that never fires.
    Timeouts,
    /// --threads threads each sleep 1 ms, --size (10) times.
    Sleepers,
    /// A thread sleeps 1 ms at a time beside --spinners. For std, --variant precise has no timer slack.
    Lateness,
    /// Serves HTTP on a loopback port, which it prints, beside --spinners. The floor has --variant io_uring.
    Serve,
    /// Parks --threads threads at once.
    Park,
    /// Runs --threads threads in sequence, each using thread-local storage.
    Churn,
    /// The CPU time of a runtime whose threads all wait.
    Idle,
    /// Blocking std socket reads with a timeout, beside --spinners.
    Eintr,
    /// --threads threads each compute for --size steps.
    Compute,
    /// A dot product of --size (3,000,000) terms, each added under one mutex.
    VectorMultiply,
    /// Weighted sums of --size (10,000) rows.
    ParallelCal,
    /// The sum of ten files.
    ExternalCal,
    /// The product of two matrices of --size (800) rows.
    Matrix,
    /// Half of --threads threads count to --size, and half end at once.
    LongShort,
    /// --threads threads each add 5 or subtract 3, --size times, under one mutex.
    AddSubtract,
    /// A parallel_for of 1,000 even iterations. --variant: blocks, static, dynamic or guided.
    EvenLoop,
    /// The same, but one iteration sleeps 10 ms.
    UnevenLoop,
    /// A priority inversion. --variant: mutex or semaphore.
    Inversion,
    /// One scheduling decision with --threads threads ready.
    Decision,
    /// A bare context switch there and back. --variant names the mechanism.
    Switch,
    /// Two threads take turns under std's Condvar.
    Condvar,
    /// --threads threads each spend --millis in std's sleep.
    Sleep,
    /// --threads threads meet at std's Barrier.
    Barrier,
    /// --threads threads share a pool of connections to the Redis at --port, and overwrite its key "count".
    Pool,
    /// --threads threads each make a ureq call to the server at --port.
    Fetch,
    /// The longest 5 ms sleep, while --threads threads block on stdout's lock.
    Crowd,
    /// A libc call that need not wait. --variant names it.
    Call,
    /// The same on an OS thread, whatever the runtime.
    OsCall,
}
