//! What the other crates, and through them users, call.

pub(crate) mod builder;
pub(crate) mod calls;
pub(crate) mod dump;
pub(crate) mod handle;
pub(crate) mod joinable;
pub(crate) mod runtime;
pub(crate) mod settings;
pub(crate) mod spawn;
pub(crate) mod stats;
