//! Running and building programs for the target, which may not be the machine's own.
//!
//! Cargo tells a test neither its runner nor its linker. `cargo xtask test --target` does, and
//! otherwise they are known only if cargo got them from variables.

use std::env;
use std::ffi::OsStr;
use std::process::Command;

pub use target_tuple::TARGET;

/// The words of `target.<TARGET>.<key>`, where `key` is in capitals.
pub fn setting(key: &str) -> Vec<String> {
    if let Ok(lines) = env::var(format!("GT_TEST_{key}")) {
        return lines.lines().map(str::to_owned).collect();
    }
    let target = TARGET.to_uppercase().replace(['-', '.'], "_");
    let words = env::var(format!("CARGO_TARGET_{target}_{key}")).unwrap_or_default();
    words.split_whitespace().map(str::to_owned).collect()
}

/// Starts one of the target's programs as cargo would.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    // Wine is not a Windows program, and what runs under it starts others by itself.
    let runner = if cfg!(unix) { setting("RUNNER") } else { Vec::new() };
    let mut words = runner.iter().map(OsStr::new).chain([program.as_ref()]);
    let mut command = Command::new(words.next().expect("the program is a word"));
    command.args(words);
    command
}
