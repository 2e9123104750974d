//! Running and building programs for the target, which may not be the machine's own.
//!
//! Cargo tells a test neither its runner nor its linker, so these come from cargo's variables.

use std::ffi::OsStr;
use std::process::Command;

pub use target_tuple::TARGET;

/// The value of `target.<TARGET>.<key>`, where `key` is in capitals.
pub fn setting(key: &str) -> Option<String> {
    let target = TARGET.to_uppercase().replace(['-', '.'], "_");
    std::env::var(format!("CARGO_TARGET_{target}_{key}")).ok()
}

/// Starts one of the target's programs as cargo would.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    // Wine is not a Windows program, and what runs under it starts others by itself.
    let runner = setting("RUNNER").filter(|_| cfg!(unix)).unwrap_or_default();
    let mut words = runner.split_whitespace().map(OsStr::new).chain([program.as_ref()]);
    let mut command = Command::new(words.next().expect("the program is a word"));
    command.args(words);
    command
}
