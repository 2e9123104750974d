//! The list of workloads.

mod blocking;
mod channels;
#[cfg(feature = "crates")]
mod crates;
#[cfg(all(
    target_os = "linux",
    target_env = "gnu",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod kernel;
mod locks;
mod mixed;
mod program;
mod sockets;
#[cfg(feature = "sqlite")]
mod sqlite;
mod threads;
mod unported;

use fastrand::Rng;

/// One round of work for a gt thread, which panics if its result is wrong.
#[derive(Clone, Copy)]
pub struct Workload {
    /// What selects it on the command line.
    pub name: &'static str,
    /// The seed of every round, to repeat one that failed. Without it each has a new one.
    pub seed: Option<u64>,
    pub(crate) run: fn(Rng),
    /// It uses a crate that spins until another thread moves on, which `LongestFirst` never allows.
    pub(crate) spins: bool,
}

const fn workload(name: &'static str, run: fn(Rng)) -> Workload {
    Workload { name, seed: None, run, spins: false }
}

/// Every workload of this build.
pub static WORKLOADS: &[Workload] = &[
    workload("mixed", mixed::run),
    workload("join-tree", threads::join_tree),
    workload("crowd", threads::crowd),
    workload("sleep", threads::sleep),
    workload("park", threads::park),
    workload("runtimes", threads::runtimes),
    #[cfg(panic = "unwind")]
    workload("cancel", threads::cancel),
    workload("scope", threads::scope),
    workload("mutex", locks::mutex),
    workload("condvar", locks::condvar),
    workload("rwlock", locks::rwlock),
    workload("semaphore", locks::semaphore),
    workload("barrier", locks::barrier),
    workload("channel", channels::channel),
    workload("select", channels::select),
    workload("sockets", sockets::echo),
    workload("system-calls", blocking::system_calls),
    workload("std-condvar", blocking::std_condvar),
    workload("getaddrinfo", blocking::getaddrinfo),
    Workload { spins: true, ..workload("std-mpsc", blocking::std_mpsc) },
    Workload { spins: true, ..workload("std-threads", unported::run) },
    #[cfg(all(
        target_os = "linux",
        target_env = "gnu",
        any(target_arch = "x86_64", target_arch = "aarch64")
    ))]
    workload("kernel", kernel::run),
    #[cfg(feature = "crates")]
    workload("rand", crates::rand),
    #[cfg(feature = "crates")]
    workload("rayon", crates::rayon),
    #[cfg(feature = "crates")]
    workload("parking_lot", crates::parking_lot),
    #[cfg(feature = "crates")]
    Workload { spins: true, ..workload("crossbeam-channel", crates::crossbeam_channel) },
    #[cfg(feature = "crates")]
    workload("stacker", crates::stacker),
    #[cfg(feature = "crates")]
    workload("tokio", crates::tokio),
    #[cfg(feature = "sqlite")]
    workload("rusqlite", sqlite::run),
    workload("program", program::run),
];
