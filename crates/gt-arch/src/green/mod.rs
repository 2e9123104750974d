//! The green backend, for Linux with a dynamically linked glibc 2.34 or later.

pub mod backtrace;
mod bare_thread;
mod batch;
#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
mod cpu;
mod fault;
mod free_slots;
mod getattr;
mod glibc;
mod guards;
pub mod handlers;
mod interrupted;
mod life;
mod locals;
mod malloc_cache;
mod memory;
mod owner_id;
mod place;
mod preempt;
mod remains;
mod robust;
mod self_check;
mod setxid;
mod signals;
mod slots;
mod stand_in;
mod switch;
mod tcb;
mod thread_list;
mod tls_image;
mod valgrind;

pub(crate) use backtrace::os_threads;
pub(crate) use bare_thread::BareThread;
pub(crate) use cpu::frame::FrameFitter;
pub(crate) use cpu::modes::Modes;
pub(crate) use cpu::thread_pointer;
pub(crate) use life::is_reusable;
pub(crate) use locals::{prepare_locals, with_locals};
pub use preempt::put_handler_first;
pub use self_check::check_green;
pub(crate) use signals::Signals;
pub(crate) use slots::Slots;
pub use stand_in::StandIn;
pub(crate) use switch::{can_switch_directly, switch};
pub(crate) use tcb::{prefetch, prefetch_whole};
