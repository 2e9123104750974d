//! What the other crates, and through them users, call.

pub(crate) mod builder;
pub(crate) mod calls;
pub(crate) mod dump;
mod groups;
pub(crate) mod handle;
pub(crate) mod introduction;
pub(crate) mod joinable;
#[cfg(not(loom))]
mod panics;
pub(crate) mod runtime;
pub(crate) mod settings;
pub(crate) mod spawn;
pub(crate) mod stats;

gt_arch::if_green!({
    mod backtraces;
    mod debugger;
    mod frames;
} else {
    mod no_stacks;
    use self::{no_stacks as backtraces, no_stacks as debugger};
});
