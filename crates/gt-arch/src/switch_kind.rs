//! Which context switch the process's green threads use. `GT_SWITCH` chooses.

use std::io;

/// A way to change stacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SwitchKind {
    /// gt's own, which only x86-64 has.
    Native,
    /// That of the `generator` crate.
    Generator,
}

impl SwitchKind {
    /// The one that `GT_SWITCH` names, or else the fastest. The first green runtime fixes it.
    pub fn wanted() -> io::Result<SwitchKind> {
        let has_native = cfg!(target_arch = "x86_64");
        let text = std::env::var_os("GT_SWITCH").unwrap_or_default();
        let accepts = match text.to_string_lossy().trim().to_ascii_lowercase().as_str() {
            "" | "native" if has_native => return Ok(SwitchKind::Native),
            "" | "generator" => return Ok(SwitchKind::Generator),
            _ if has_native => "native or generator",
            _ => "generator, since this processor has no native switch",
        };
        let message = format!("GT_SWITCH must be {accepts}, not {text:?}");
        Err(io::Error::new(io::ErrorKind::InvalidInput, message))
    }
}
