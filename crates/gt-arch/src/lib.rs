//! Stacks, the context switch, thread-local storage and the preemption signal. Internal to gt.
//!
//! A [`Context`] is a thread that can be suspended, and a [`Carrier`] is an OS thread that runs
//! one context at a time. There are two implementations: green contexts, which own a stack and a
//! glibc thread control block, and OS contexts, which are OS threads that take turns.
//!
//! This crate must not know about scheduling. The numbered rules that `SAFETY` comments cite are
//! in `docs/architecture.md`.

#[cfg(not(any(unix, windows)))]
compile_error!("gt needs a Unix system or Windows");

mod before_main;
mod cache;
pub mod clock;
mod context;
mod counter;
pub mod fork;
mod header;
mod locals;
mod locked_out;
pub mod measure;
mod os_context;
mod paging;
mod pool_size;
mod service_thread;
mod stacks;
mod switch_kind;

cfg_select! {
    windows => {
        mod windows;
        use windows as system;
        pub use windows::thread_word::ThreadWord;
    }
    _ => {
        mod unix;
        use unix as system;
        pub use unix::poll::poll_or_rest;
    }
}

cfg_select! {
    all(
        target_os = "linux",
        target_env = "gnu",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        target_pointer_width = "64",
        not(target_feature = "crt-static"),
        not(gt_portable)
    ) => {
        mod green;
        pub use green::{StandIn, backtrace};

        /// Expands to the first block, since this target has the green backend.
        #[macro_export]
        macro_rules! if_green {
            ({ $($with:tt)* } else { $($without:tt)* }) => { $($with)* };
        }
    }
    _ => {
        #[path = "no_green.rs"]
        mod green;

        /// Expands to the second block, since this target has no green backend.
        #[macro_export]
        macro_rules! if_green {
            ({ $($with:tt)* } else { $($without:tt)* }) => { $($without)* };
        }
    }
}

cfg_select! {
    all(target_os = "linux", target_pointer_width = "64", not(gt_portable)) => {
        mod kernel;
    }
    _ => {
        #[path = "no_kernel/mod.rs"]
        mod kernel;
    }
}

pub use cache::{Cache, prefetch, stack_pointer};
pub use context::{Carrier, Context, ContextList};
pub use green::{check_green, handlers, put_handler_first};
pub use header::{Activity, Backend, Hooks, Reach};
pub use kernel::{Parker, Probe, favour_latency};
pub use locals::Locals;
pub use locked_out::{Detour, LockedOut};
pub use paging::{CAN_DISCARD, discard, populate};
pub use pool_size::PoolSize;
pub use service_thread::ServiceThread;
pub use stacks::Stacks;
pub use switch_kind::SwitchKind;
pub use system::address_space::has_address_limit;
pub use system::doorbell::{Doorbell, RawQueue};
pub use system::thread_exit::{at_process_exit, at_thread_exit};

/// The most event queues that a [`Doorbell`] can wait on.
pub const MOST_QUEUES: usize = 16;

/// How often a thread looks at what it has no way to wait for.
pub const BLIND_SLEEP: std::time::Duration = std::time::Duration::from_millis(1);
