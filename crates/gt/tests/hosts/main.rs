//! The libc functions that gt defines behave as libc's do, whoever calls them and however gt is linked.

#![cfg(feature = "intercept")]
#![cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]

#[path = "../support/mod.rs"]
mod support;

mod allocator;
mod calls;
mod closing;
mod forks;
mod handlers;
mod libraries;
mod linking;
mod modes;
