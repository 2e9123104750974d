//! `cargo xtask timeline`: runs a small workload under each policy, and draws what happened.

mod picture;
mod recording;

use std::path::PathBuf;
use std::process::Command;
use std::{cmp, fs};

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;

use crate::workspace;
use recording::Recording;

const ALL: &str = "all";
const WORKLOAD: &str = "xtask-workload";
const POLICIES: [&str; 8] = [
    "mlfq",
    "strict-priority",
    "round-robin",
    "psjf",
    "longest-first",
    "mlfq-periodic-boost",
    "mlfq-batched",
    "mlfq-zoned",
];
/// Runs of each policy, of which the least disturbed is drawn.
const MOST_RUNS: usize = 30;
/// The workload's CPU time in milliseconds, with a little to spare.
const UNDISTURBED: f64 = 67.0;

#[derive(clap::Args)]
pub struct Options {
    /// The policy to draw, or all of them side by side.
    #[arg(long, default_value = ALL)]
    #[arg(value_parser = PossibleValuesParser::new([ALL].into_iter().chain(POLICIES)))]
    policy: String,
    /// The SVG file to write [default: target/timeline-POLICY.svg]
    #[arg(long)]
    output: Option<PathBuf>,
}

pub fn run(options: &Options) -> Result<()> {
    workspace::run(workspace::cargo().args(["build", "--release", "--package", WORKLOAD]))?;
    let chosen = POLICIES.into_iter().filter(|policy| [ALL, policy].contains(&&*options.policy));
    let recordings = chosen.map(record).collect::<Result<Vec<_>>>()?;
    for Recording { policy, .. } in recordings.iter().filter(|r| r.running_time() > UNDISTURBED) {
        eprintln!("warning: the machine is busy, so some runs under {policy} are drawn too long");
    }
    let usual = workspace::target_dir().join(format!("timeline-{}.svg", options.policy));
    let path = options.output.as_ref().unwrap_or(&usual);
    fs::write(path, picture::draw(&recordings))
        .with_context(|| format!("cannot write {}", path.display()))?;
    println!("{}", path.display());
    Ok(())
}

/// The work is fixed, so a run that holds the worker for longer has lost the CPU to other programs.
fn record(policy: &'static str) -> Result<Recording> {
    let mut workload = Command::new(workspace::target_dir().join("release").join(WORKLOAD));
    workload.env("GT_POLICY", policy);
    let mut run = || Recording::parse(policy, &workspace::output(&mut workload)?);
    let mut best = run()?;
    for _ in 1..MOST_RUNS {
        if best.running_time() <= UNDISTURBED {
            break;
        }
        best = cmp::min_by(best, run()?, |a, b| a.running_time().total_cmp(&b.running_time()));
    }
    Ok(best)
}
