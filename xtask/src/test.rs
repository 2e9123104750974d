//! `cargo xtask test`: the test suite, in every configuration that gt supports.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;

use crate::target::{self, Variable};
use crate::{limited, metadata, workspace};

/// The packages whose tests are not tests of gt.
const TOOLS: [&str; 3] = ["gt-bench", "xtask", "xtask-workload"];

#[derive(clap::Args)]
pub struct Options {
    /// The steps to run [default: all, or `debug` for a target].
    steps: Vec<Step>,
    /// Test this target, with the linker and the runner that cargo is set to use for it.
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Step {
    /// The suite, unoptimised.
    Debug,
    /// The suite, optimised.
    Release,
    /// The suite with `generator` as the context switch, and with two pollers. This step and the
    /// next are optimised, except with `--target`.
    Generator,
    /// The suite with interception turned off.
    InterceptOff,
    /// The tests that need gdb and Valgrind, on both switches and optimised.
    Debuggers,
    /// The suite on the OS backend. Some tests are compiled again for it, so it follows those above.
    Os,
    /// The core tests, built without the feature `intercept`.
    InterceptAbsent,
    /// The loom models.
    Loom,
    /// A check of the code for systems other than Linux.
    Portable,
    /// A check of each combination of gt's features.
    Features,
    /// A static program, which must fall back to the OS backend without a word.
    Static,
    /// Only the tests of the benchmarks and of these commands, which `debug` includes.
    Tools,
}

pub fn run(options: &Options) -> Result<()> {
    let steps = match (&options.steps[..], &options.target) {
        ([], None) => {
            let all = Step::value_variants().iter().copied();
            all.filter(|step| !matches!(step, Step::Tools)).collect()
        }
        ([], Some(_)) => vec![Step::Debug],
        (steps, _) => steps.to_vec(),
    };
    let variables = options.target.as_deref().map(target::variables).transpose()?;
    let mut failed = Vec::new();
    for step in steps {
        let name = step.to_possible_value().expect("no step is hidden").get_name().to_owned();
        eprintln!("== {name}");
        let began = Instant::now();
        match step.run(variables.as_deref()) {
            Ok(()) => eprintln!("== {name}: ok ({:.0?})", began.elapsed()),
            Err(error) => {
                eprintln!("== {name}: {error:#}");
                failed.push(name);
            }
        }
    }
    ensure!(failed.is_empty(), "these steps failed: {}", failed.join(" "));
    Ok(())
}

/// The arguments that leave the tools out of `--workspace`.
pub fn without_tools() -> [String; 3] {
    TOOLS.map(|tool| format!("--exclude={tool}"))
}

fn suite_and_tools() -> Command {
    let mut cargo = workspace::cargo();
    cargo.args(["test", "--no-fail-fast", "--workspace"]);
    cargo
}

/// `cargo test` for everything that tests gt.
pub fn suite() -> Command {
    let mut cargo = suite_and_tools();
    cargo.args(without_tools());
    cargo
}

fn optimised_suite() -> Command {
    let mut cargo = suite();
    cargo.arg("--release");
    cargo
}

/// Other flags get a directory of their own, so that they do not evict the usual builds.
fn cargo_with(flags: &str, directory: &str) -> Command {
    let mut cargo = workspace::cargo();
    cargo.env("RUSTFLAGS", flags).env_remove("CARGO_ENCODED_RUSTFLAGS");
    cargo.env("CARGO_TARGET_DIR", workspace::target_dir().join(directory));
    cargo
}

impl Step {
    /// `target` selects a target other than the machine's own.
    fn run(self, target: Option<&[Variable]>) -> Result<()> {
        let test = |cargo: &mut Command| {
            workspace::run(cargo.envs(target.unwrap_or_default().iter().cloned()))
        };
        // Leaving the tools out changes the features of `libc`, so cargo would not reuse the build of
        // `cargo test --workspace`. Their tests take less time than a second build.
        let debug = if target.is_some() { suite } else { suite_and_tools };
        // It runs in half the time, once `release` has built it.
        let quick = if target.is_some() { suite } else { optimised_suite };
        match self {
            Step::Debug => test(&mut debug()),
            Step::Release => test(&mut optimised_suite()),
            Step::Generator => test(quick().env("GT_SWITCH", "generator").env("GT_POLLERS", "2")),
            Step::Os => test(debug().env("GT_BACKEND", "os")),
            Step::InterceptOff => test(quick().env("GT_INTERCEPT", "off")),
            Step::InterceptAbsent => {
                let arguments = ["test", "-p", "gt", "--test", "core", "--no-default-features"];
                test(workspace::cargo().args(arguments).arg("--features=net"))
            }
            _ if target.is_some() => bail!("this step takes no --target"),
            Step::Debuggers => {
                let tests = ["--test", "trace", "--", "--ignored", "tools::"];
                test(debug().args(tests))?;
                test(debug().args(tests).env("GT_SWITCH", "generator"))?;
                test(optimised_suite().args(tests))
            }
            Step::Loom => {
                let test = |which: &[&str]| {
                    workspace::run(
                        cargo_with("--cfg loom", "loom").args(["test", "--release"]).args(which),
                    )
                };
                test(&["-p", "gt-sync", "--test", "loom"])?;
                test(&["-p", "gt-rt", "--lib", "::models::"])
            }
            Step::Portable => {
                let arguments = ["check", "-p", "gt", "--all-features"];
                workspace::run(
                    cargo_with("--cfg gt_portable -D warnings", "portable").args(arguments),
                )
            }
            Step::Features => check_features(),
            Step::Static => check_static(),
            Step::Tools => {
                let packages = TOOLS.map(|tool| format!("--package={tool}"));
                workspace::run(workspace::cargo().args(["test", "--no-fail-fast"]).args(packages))
            }
        }
    }
}

fn check_features() -> Result<()> {
    let mut features = metadata::package("gt")?.features;
    features.remove("default");
    for choice in 0..1usize << features.len() {
        let chosen = features.keys().enumerate().filter(|(index, _)| choice >> index & 1 == 1);
        let chosen = chosen.map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(",");
        eprintln!("features: [{chosen}]");
        let mut cargo = workspace::cargo();
        cargo.args([
            "clippy",
            "--quiet",
            "-p",
            "gt",
            "--no-default-features",
            "--features",
            &chosen,
        ]);
        workspace::run(cargo.args(["--", "-D", "warnings"]))?;
    }
    Ok(())
}

fn check_static() -> Result<()> {
    let (host, directory) = (metadata::host()?, workspace::target_dir().join("static"));
    let arguments = ["build", "-p", "gt-stress", "--target", &host];
    workspace::run(cargo_with("-C target-feature=+crt-static", "static").args(arguments))?;
    let mut program = Command::new(directory.join(host).join("debug/gt-stress"));
    program.args(["1", "1", "mixed", "runtimes", "mutex", "sockets"]).env_remove("GT_BACKEND");
    let ending = limited::run(&mut program, Duration::from_secs(120), &directory.join("run.log"))?;
    ensure!(
        ending.failure.is_none()
            && ending.output.contains("passed green=0")
            && !ending.output.contains("gt:"),
        "it did not fall back quietly ({}):\n{}",
        ending.failure.as_deref().unwrap_or("it exited normally"),
        ending.output
    );
    Ok(())
}
