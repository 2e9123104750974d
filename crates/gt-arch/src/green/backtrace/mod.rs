//! Reads the stacks of other threads, without suspending any.
//!
//! A stack is first copied into a [`Snapshot`], and only the copy is unwound. So a thread that
//! resumes or exits meanwhile can spoil its own backtrace, and nothing else.
//!
//! | The thread | Its registers come from | Its stack is copied by |
//! |---|---|---|
//! | Is suspended | The words that the switch saved | The reader |
//! | Waits in the kernel | `/proc`, since a signal would end some calls with `EINTR` | The reader |
//! | Runs, or `/proc` did not tell enough | The preemption signal's frame | That signal's handler |

mod aside;
pub(crate) mod os_threads;
mod running;
mod snapshot;
mod symbols;
mod tables;
mod unwind;

use std::mem::offset_of;

pub use self::aside::run_aside;
pub(super) use self::running::answer;
pub use self::running::unwind_running;
pub(super) use self::snapshot::Registers;
pub use self::snapshot::{Snapshot, Stack, glance};
pub use self::symbols::{Symbol, resolve};
pub use self::unwind::{Trace, Unwinder};
use super::place::Place;
use super::switch;
use super::tcb::GreenContext;
use crate::header::{Header, OsContext};

/// What a debugger must know of a context, as a JSON object of offsets and addresses.
pub fn describe_contexts() -> String {
    let place = offset_of!(GreenContext, place);
    let fields = [
        ("resume", offset_of!(Header, resume)),
        ("os", offset_of!(Header, os)),
        ("os_tid", offset_of!(OsContext, tid)),
        ("bottom", place + offset_of!(Place, bottom)),
        ("top", place + offset_of!(Place, top)),
        ("saved_registers", (&raw const switch::SAVED).expose_provenance()),
    ];
    format!("{{{}}}", fields.map(|(name, value)| format!("{name:?}: {value}")).join(", "))
}
