//! Stands in for `backtraces.rs` and `debugger.rs` where the green backend cannot be built. Every
//! thread is an OS thread there, so the system's debugger shows it.

use std::sync::Arc;

use super::dump::Dump;
use super::groups::Missing;
use crate::sched::shared::Shared;

pub(super) fn add(_shared: Arc<Shared>, dump: Dump) -> Dump {
    dump.without_stacks(Missing::Unsupported)
}

pub(super) fn publish() {}
