//! The libc functions that gt defines behave as libc's do, whoever calls them and however gt is linked.

#![cfg(feature = "intercept")]
#![cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#![cfg(not(target_feature = "crt-static"))]

#[path = "../libc/fixtures.rs"]
#[allow(dead_code, reason = "the libc suite uses the rest")]
mod fixtures;
#[path = "../support/mod.rs"]
mod support;

mod allocator;
mod calls;
mod closing;
mod forks;
mod handlers;
mod libraries;
mod linking;
