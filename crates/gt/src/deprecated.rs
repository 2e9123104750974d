//! What std has deprecated and old programs still use.

use std::time::Duration;

use crate::sync::Once;

/// [`sleep`](crate::sleep), in milliseconds.
#[deprecated = "use `gt::sleep`"]
#[track_caller]
pub fn sleep_ms(ms: u32) {
    crate::sleep(Duration::from_millis(ms.into()));
}

/// [`park_timeout`](crate::park_timeout), in milliseconds.
#[deprecated = "use `gt::park_timeout`"]
#[track_caller]
pub fn park_timeout_ms(ms: u32) {
    crate::park_timeout(Duration::from_millis(ms.into()));
}

/// A new [`Once`].
#[deprecated = "use `Once::new()`"]
#[allow(clippy::declare_interior_mutable_const, reason = "it is std's")]
pub const ONCE_INIT: Once = Once::new();
