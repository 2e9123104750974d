//! The programs of `benches/`: building them and finding them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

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
    /// The unavoidable part of some workloads.
    Floor,
    Load,
    /// Code that waits in std and in other crates, on gt's threads.
    UnportedGt,
    /// The same code, in a program without gt.
    UnportedStd,
    /// The server that answers late.
    Slow,
}

impl Program {
    /// The runtimes that are compared, in the order of their columns.
    pub const RUNTIMES: [Program; 5] =
        [Program::Gt, Program::May, Program::Tokio, Program::Go, Program::Std];

    /// The heading of its column.
    pub fn label(self) -> &'static str {
        match self {
            Program::Go => "Go",
            Program::Std | Program::UnportedStd => "std::thread",
            Program::UnportedGt => "gt",
            other => other.suffix(),
        }
    }

    pub fn is_gt(self) -> bool {
        matches!(self, Program::Gt | Program::GtUntraced | Program::UnportedGt)
    }

    pub fn suffix(self) -> &'static str {
        match self {
            Program::Gt => "gt",
            Program::GtUntraced => "gt-untraced",
            Program::May => "may",
            Program::Tokio => "tokio",
            Program::Go => "go",
            Program::Std => "std",
            Program::Switch => "switch",
            Program::Floor => "floor",
            Program::Load => "load",
            Program::UnportedGt => "unported-gt",
            Program::UnportedStd => "unported-std",
            Program::Slow => "slow",
        }
    }

    pub fn path(self) -> PathBuf {
        workspace::target_dir().join("release").join(format!("bench-{}", self.suffix()))
    }

    /// Whether its calls to libc go through gt's definitions, which would handicap a peer.
    fn links_gt_libc(self) -> Result<bool> {
        let symbols = workspace::output(Command::new("nm").arg("--defined-only").arg(self.path()))?;
        Ok(symbols.lines().any(|line| line.ends_with(" epoll_wait")))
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
            let arguments = ["build", "--release", "-p", "gt-bench", "--features", "unported"];
            workspace::run(workspace::cargo().args(arguments).args(what))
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
        ensure!(Program::UnportedGt.links_gt_libc()?, "cannot tell which programs link gt-libc");
        for peer in
            [Program::May, Program::Tokio, Program::Std, Program::UnportedStd, Program::Floor]
        {
            ensure!(!peer.links_gt_libc()?, "bench-{} must not link gt-libc", peer.suffix());
        }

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
        workspace::remove_gt_settings(&mut command);
        command
    }
}
