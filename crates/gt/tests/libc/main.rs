//! To glibc and to C libraries a gt thread is a thread like any other, within `docs/limits.md`.

#![cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]

#[path = "../support/mod.rs"]
mod support;

mod backend;
mod credentials;
mod fixtures;
mod guards;
mod libraries;
mod locks;
mod malloc;
mod owners;
mod plugins;
mod sampling;
mod signals;
#[cfg(target_arch = "aarch64")]
mod sve;
mod switches;
mod thread_state;
// Only there can a program step through itself.
#[cfg(target_arch = "x86_64")]
mod unwinding;
#[cfg(target_arch = "x86_64")]
mod vectors;
