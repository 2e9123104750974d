//! The builds of gt-stress. Each combines several risks, since compiling is dear.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use crate::workspace;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Variant {
    /// Unoptimised, with std and gt alone.
    Debug,
    /// Optimised, with the other crates and SQLite.
    Release,
    /// As release, on jemalloc.
    Jemalloc,
    /// Fat LTO and panic = "abort", with the other crates, on mimalloc.
    Mimalloc,
    /// Optimised, on an allocator with one lock, which preempted threads often hold.
    OneLock,
}

impl Variant {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no variant is hidden").get_name().to_owned()
    }

    /// Where [`build`](Variant::build) puts the program.
    pub fn program(self) -> PathBuf {
        workspace::target_dir().join("stress").join(self.name())
    }

    pub fn build(self) -> Result<()> {
        let (profile, directory, features) = match self {
            Variant::Debug => ("dev", "debug", ""),
            Variant::Release => ("release", "release", "crates,sqlite"),
            Variant::Jemalloc => ("release", "release", "crates,sqlite,jemalloc"),
            Variant::Mimalloc => ("lto-abort", "lto-abort", "crates,mimalloc"),
            Variant::OneLock => ("release", "release", "one-lock"),
        };
        let arguments = ["build", "-p", "gt-stress", "--profile", profile, "--features", features];
        workspace::run(workspace::cargo().args(arguments))?;
        let (program, partial) = (self.program(), self.program().with_extension("new"));
        program.parent().map_or(Ok(()), fs::create_dir_all)?;
        // A rename, because another run may be executing the old file.
        fs::copy(workspace::target_dir().join(directory).join("gt-stress"), &partial)?;
        Ok(fs::rename(partial, program)?)
    }
}
