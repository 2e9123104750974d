//! Why a simulation did not finish.

use std::any::Any;
use std::fmt;

/// Why a simulation did not finish.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The policy broke its contract, or panicked.
    #[non_exhaustive]
    Policy {
        /// The policy's [name](crate::Policy::name).
        policy: &'static str,
        /// What it did.
        fault: String,
    },
    /// A script or a setting makes no sense, for this reason.
    Invalid(String),
    /// The threads with these names are blocked, and nothing is left to wake them.
    Deadlock(Vec<String>),
    /// The threads had not finished within the limit.
    #[non_exhaustive]
    TooLong {
        /// The policy's [name](crate::Policy::name).
        policy: &'static str,
        /// The [limit](super::Simulation::max_steps).
        steps: u64,
    },
}

impl Error {
    pub(super) fn panicked(policy: &'static str, payload: &(dyn Any + Send)) -> Error {
        let owned = || payload.downcast_ref::<String>().map(String::as_str);
        let fault = match payload.downcast_ref::<&str>().copied().or_else(owned) {
            Some(message) => format!("panicked: {message}"),
            None => "panicked".into(),
        };
        Error::Policy { policy, fault }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Policy { policy, fault } => write!(f, "the policy `{policy}` {fault}"),
            Error::Invalid(reason) => f.write_str(reason),
            Error::Deadlock(threads) => write!(f, "deadlock: nothing can wake {threads:?}"),
            Error::TooLong { policy, steps } => write!(
                f,
                "the threads had not finished under `{policy}` after {steps} steps; \
                 `Simulation::max_steps` raises the limit"
            ),
        }
    }
}

impl std::error::Error for Error {}
