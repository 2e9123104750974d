//! `cargo xtask package`: checks that a new project can use gt, from its packages and from git.

use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::metadata::{self, Package};
use crate::workspace;

const MUST_INCLUDE: [&str; 3] = ["LICENSE-APACHE", "LICENSE-MIT", "README.md"];
const MAIN: &str = r#"fn main() {
    println!("{}", gt::spawn(|| 6 * 7).join().unwrap());
}
"#;

#[derive(clap::Args)]
pub struct Options {}

/// A directory outside the checkout, which is removed on drop.
struct Scratch(PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        // It is in the temporary directory, so a leftover does no harm.
        let _ = fs::remove_dir_all(&self.0);
    }
}

pub fn run(_: &Options) -> Result<()> {
    let scratch = env::temp_dir().join(format!("gt-package-{}", process::id()));
    fs::create_dir(&scratch).with_context(|| format!("cannot create {}", scratch.display()))?;
    let scratch = Scratch(scratch);
    let mut packages = metadata::packages()?;
    packages.retain(Package::is_published);
    let mut cargo = workspace::cargo();
    // A new directory each time. Cargo verifies against a registry in there, and takes a version
    // that it has seen in a registry to be unchanged.
    cargo.args(["package", "--allow-dirty"]).env("CARGO_TARGET_DIR", scratch.0.join("target"));
    workspace::run(
        cargo.args(packages.iter().map(|package| format!("--package={}", package.name))),
    )?;

    let mut patches = String::new();
    for package in &packages {
        patches += &format!("{} = {{ path = {:?} }}\n", package.name, unpack(package, &scratch.0)?);
    }
    let version = metadata::package("gt")?.version;
    let from_packages = format!("gt = \"={version}\"\n\n[patch.crates-io]\n{patches}");
    try_out(&scratch.0.join("from-packages"), &from_packages)?;
    println!("a new project runs on the packages");

    let mut git = Command::new("git");
    let commit = workspace::output(git.args(["rev-parse", "HEAD"]).current_dir(workspace::root()))?;
    let url = format!("file://{}", workspace::root().display());
    try_out(&scratch.0.join("from-git"), &format!("gt = {{ git = {url:?}, rev = {commit:?} }}\n"))?;
    println!("a new project runs on commit {commit} of {url}");
    Ok(())
}

fn unpack(package: &Package, into: &Path) -> Result<PathBuf> {
    let stem = format!("{}-{}", package.name, package.version);
    let archive = into.join(format!("target/package/{stem}.crate"));
    workspace::run(Command::new("tar").arg("-xzf").arg(archive).current_dir(into))?;
    let unpacked = into.join(&stem);
    for file in MUST_INCLUDE {
        let is_whole =
            fs::read(unpacked.join(file)).ok() == Some(fs::read(workspace::root().join(file))?);
        ensure!(is_whole, "the package {stem} lacks the workspace's {file}");
    }
    Ok(unpacked)
}

fn try_out(project: &Path, dependencies: &str) -> Result<()> {
    fs::create_dir_all(project.join("src"))?;
    let head = "[package]\nname = \"newcomer\"\nedition = \"2024\"\n\n[dependencies]\n";
    fs::write(project.join("Cargo.toml"), format!("{head}{dependencies}"))?;
    fs::write(project.join("src/main.rs"), MAIN)?;
    let mut cargo = workspace::cargo();
    cargo.env("CARGO_TARGET_DIR", project.with_file_name("target")).current_dir(project);
    let printed = workspace::output(cargo.args(["run", "--quiet"]))?;
    ensure!(printed == "42", "the new project printed {printed:?}, not 42");
    Ok(())
}
