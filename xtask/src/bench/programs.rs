//! The programs of `benches/`: building them and finding them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::workspace;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Program {
    Gt,
    /// gt, with its tracing events compiled out.
    GtUntraced,
    May,
    Tokio,
    Go,
    Std,
    Switch,
    Load,
}

impl Program {
    /// The runtimes that are compared, in the order of their columns.
    pub const RUNTIMES: [Program; 5] =
        [Program::Gt, Program::May, Program::Tokio, Program::Go, Program::Std];

    /// The heading of its column.
    pub fn label(self) -> &'static str {
        match self {
            Program::Go => "Go",
            Program::Std => "std::thread",
            other => other.suffix(),
        }
    }

    pub fn is_gt(self) -> bool {
        matches!(self, Program::Gt | Program::GtUntraced)
    }

    fn suffix(self) -> &'static str {
        match self {
            Program::Gt => "gt",
            Program::GtUntraced => "gt-untraced",
            Program::May => "may",
            Program::Tokio => "tokio",
            Program::Go => "go",
            Program::Std => "std",
            Program::Switch => "switch",
            Program::Load => "load",
        }
    }

    fn path(self) -> PathBuf {
        workspace::target_dir().join("release").join(format!("bench-{}", self.suffix()))
    }
}

/// The programs that have been built.
pub struct Programs {
    /// Those that were not, and why.
    missing: Vec<(Program, &'static str)>,
}

impl Programs {
    /// Builds every program; the second gt only if `untraced`.
    pub fn build(untraced: bool) -> Result<Programs> {
        let build = |what: &[&str]| {
            workspace::run(
                workspace::cargo().args(["build", "--release", "-p", "gt-bench"]).args(what),
            )
        };
        let mut missing = Vec::new();
        if untraced {
            build(&["--bin", "bench-gt", "--features", "tracing/max_level_off"])?;
            fs::copy(Program::Gt.path(), Program::GtUntraced.path())
                .context("cannot copy bench-gt")?;
        } else {
            missing.push((Program::GtUntraced, "full run only"));
        }
        build(&["--bins"])?;

        if workspace::output(Command::new("go").arg("version")).is_ok() {
            let mut go = Command::new("go");
            go.args(["build", "-buildvcs=false", "-o"]).arg(Program::Go.path());
            workspace::run(go.current_dir(workspace::root().join("benches/go")))?;
        } else {
            missing.push((Program::Go, "no go on the PATH"));
        }
        Ok(Programs { missing })
    }

    /// Why `program` cannot be run, if it cannot.
    pub fn missing(&self, program: Program) -> Option<&'static str> {
        self.missing.iter().find(|(absent, _)| *absent == program).map(|(_, why)| *why)
    }

    /// A command for `program` that no setting of gt's in the environment reaches.
    pub fn command(&self, program: Program) -> Command {
        let mut command = Command::new(program.path());
        for setting in
            ["GT_WORKERS", "GT_POLICY", "GT_QUANTUM", "GT_STACK_SIZE", "GT_BACKEND", "GT_GUARD"]
        {
            command.env_remove(setting);
        }
        command
    }
}
