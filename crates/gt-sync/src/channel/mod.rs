//! What every kind of channel is made of.

mod buffer;
mod error;
mod exchange;
mod iterators;
mod parcel;
mod timer;

pub use error::SendTimeoutError;
pub(crate) use exchange::{Channel, Frozen, Readiness};
pub(crate) use iterators::iterators;
pub(crate) use parcel::{Decision, Parcel};
pub(crate) use timer::{Timer, earlier};
