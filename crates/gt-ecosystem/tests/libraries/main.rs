//! Real libraries, unmodified, on many gt threads. `cargo xtask ecosystem` starts their servers.
//!
//! Each test makes all its threads wait in the library at once, so it would need an OS thread for
//! each if they did not park. OS threads are counted for the whole process: run one test at a time.

mod databases;
mod http;
mod in_process;
mod support;
mod web_server;
