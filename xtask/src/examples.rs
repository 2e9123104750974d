//! `cargo xtask examples`: runs each example to its end.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use crate::{limited, metadata, test, workspace};

const PACKAGE: &str = "gt-examples";
const LIMIT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct Options {
    /// The examples to run [default: all].
    names: Vec<String>,
}

pub fn run(options: &Options) -> Result<()> {
    let targets = metadata::package(PACKAGE)?.targets.into_iter();
    let all: Vec<_> = targets.filter(|target| target.kind == ["example"]).map(|t| t.name).collect();
    if let Some(unknown) = options.names.iter().find(|name| !all.contains(name)) {
        bail!("there is no example {unknown:?}; there are: {}", all.join(", "));
    }
    // With the packages of `cargo xtask test release`, the two share a build.
    let build = ["build", "--release", "--examples", "--workspace"];
    workspace::run(workspace::cargo().args(build).args(test::without_tools()))?;
    let programs = workspace::target_dir().join("release/examples");
    // They run here too, so that whatever they write stays out of the checkout.
    let scratch = workspace::target_dir().join("examples");
    let mut failed = Vec::new();
    for name in if options.names.is_empty() { &all } else { &options.names } {
        let mut command = Command::new(programs.join(name));
        if name == "http_server" {
            command.args(["--seconds", "1"]);
        }
        let (began, log) = (Instant::now(), scratch.join(format!("{name}.log")));
        let ending = limited::run(command.current_dir(&scratch), LIMIT, &log)?;
        match ending.failure {
            None => println!("{name}: ok ({:.1?})", began.elapsed()),
            Some(failure) => {
                println!("{name}: {failure}\n{}", ending.output);
                failed.push(name.as_str());
            }
        }
    }
    ensure!(failed.is_empty(), "these examples failed: {}", failed.join(", "));
    Ok(())
}
