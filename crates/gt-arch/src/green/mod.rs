//! The green backend, for x86-64 Linux with a dynamically linked glibc 2.34 or later.

mod cpu;
mod fault;
mod free_slots;
mod getattr;
mod glibc;
pub mod handlers;
mod life;
mod locals;
mod malloc_cache;
mod owner_id;
mod preempt;
mod robust;
mod self_check;
mod setxid;
mod signals;
mod slots;
mod stand_in;
mod tcb;
mod thread_list;
mod tls_image;
mod xsave;

pub(crate) use cpu::{switch, thread_pointer};
pub(crate) use life::is_reusable;
pub(crate) use locals::{prepare_locals, with_locals};
pub use preempt::claim_signal;
pub use self_check::check_green;
pub(crate) use signals::Signals;
pub(crate) use slots::Slots;
pub use stand_in::StandIn;
pub(crate) use tcb::prefetch;
pub(crate) use xsave::FrameCopy;
