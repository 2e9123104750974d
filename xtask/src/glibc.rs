//! `cargo xtask glibc`: the test suite on the glibc of other Debian releases.
//!
//! Nothing is installed. The tests are linked, once, to a loader and libraries behind a symbolic
//! link, which is then pointed at each release. So a test that runs itself again keeps that glibc,
//! and the system's programs keep their own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{metadata, test, workspace};

const LIBRARIES: &str = "usr/lib/x86_64-linux-gnu";
const LOADER: &str = "ld-linux-x86-64.so.2";

#[derive(clap::Args)]
pub struct Options {
    /// The Debian releases whose glibc to use. None may be older than this machine's.
    #[arg(default_values = ["trixie", "sid"], value_parser = release_name)]
    releases: Vec<String>,
    /// The Debian mirror [default: the one that apt uses].
    #[arg(long, value_name = "URL")]
    mirror: Option<String>,
    /// Optimise the tests.
    #[arg(long)]
    release: bool,
}

fn release_name(text: &str) -> Result<String, &'static str> {
    let is_name = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_lowercase());
    is_name.then(|| text.to_owned()).ok_or("a release is a name such as trixie or sid")
}

pub fn run(options: &Options) -> Result<()> {
    let host = metadata::host()?;
    ensure!(host == "x86_64-unknown-linux-gnu", "this needs x86-64 Linux with glibc, not {host}");
    let mirror = options.mirror.clone().map_or_else(configured_mirror, Ok)?;
    let home = workspace::target_dir().join("glibc");
    let current = home.join("current");
    let flags = [
        format!("-Clink-arg=-Wl,--dynamic-linker={}", current.join(LOADER).display()),
        format!("-Clink-arg=-Wl,--disable-new-dtags,-rpath={}", current.display()),
    ];
    let (mut summary, mut all_passed) = (Vec::new(), true);
    for release in &options.releases {
        let libraries = download(&mirror, release, &home.join("releases").join(release))?;
        if current.is_symlink() {
            fs::remove_file(&current)?;
        }
        std::os::unix::fs::symlink(&libraries, &current)?;
        let version = version(&libraries)?;
        eprintln!("== {release}: glibc {version}");
        let mut suite = test::suite();
        suite.args(["--target", &host]).args(options.release.then_some("--release"));
        suite.env("CARGO_TARGET_DIR", home.join("build")).env("GT_TEST_GLIBC", &version);
        for variable in ["CARGO_ENCODED_RUSTFLAGS", "CARGO_ENCODED_RUSTDOCFLAGS"] {
            suite.env(variable, flags.join("\x1f"));
        }
        let passed = suite.status()?.success();
        all_passed &= passed;
        summary
            .push(format!("{release}: glibc {version}: {}", if passed { "ok" } else { "FAILED" }));
    }
    println!("{}", summary.join("\n"));
    ensure!(all_passed, "the suite failed on some glibc");
    Ok(())
}

/// The source of a plain release: not of its updates, nor of another archive.
fn configured_mirror() -> Result<String> {
    let mut apt = Command::new("apt-get");
    apt.args(["indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)"]);
    let sources = workspace::output(&mut apt)?;
    let mut sources = sources.lines().filter_map(|line| line.split_once(' '));
    let found = sources.find(|(release, url)| !release.contains('-') && url.ends_with("/debian/"));
    Ok(found.context("apt has no Debian mirror; name one with --mirror")?.1.to_owned())
}

/// Unpacks the release's `libc6` under `directory`, which also holds all of apt's state. Returns
/// where the libraries are.
fn download(mirror: &str, release: &str, directory: &Path) -> Result<PathBuf> {
    let unpacked = directory.join("unpacked");
    if unpacked.exists() {
        fs::remove_dir_all(&unpacked)?;
    }
    for part in ["lists/partial", "cache", "empty", "unpacked"] {
        fs::create_dir_all(directory.join(part))?;
    }
    let keys = "/usr/share/keyrings/debian-archive-keyring.gpg";
    let source = format!("deb [arch=amd64 signed-by={keys}] {mirror} {release} main\n");
    fs::write(directory.join("sources.list"), source)?;
    fs::write(directory.join("status"), "")?;
    let apt = || {
        let mut apt = Command::new("apt-get");
        for (setting, part) in [
            ("Etc::SourceList", "sources.list"),
            ("Etc::SourceParts", "empty"),
            ("State", ""),
            ("State::Lists", "lists"),
            ("State::status", "status"),
            ("Cache", "cache"),
        ] {
            apt.arg(format!("-oDir::{setting}={}", directory.join(part).display()));
        }
        apt.args(["-qq", "-oAcquire::Languages=none"]).current_dir(&unpacked);
        apt
    };
    workspace::output(apt().args(["update", "--error-on=any"]))?;
    workspace::output(apt().args(["download", "libc6"]))?;
    let package = fs::read_dir(&unpacked)?.next().context("apt downloaded nothing")??.path();
    workspace::run(Command::new("dpkg").arg("-x").arg(package).arg(&unpacked))?;
    // Before trixie, the libraries are not under `usr`.
    let places = [LIBRARIES, &LIBRARIES["usr/".len()..]].map(|place| unpacked.join(place));
    let found = places.into_iter().find(|place| place.join(LOADER).exists());
    found.with_context(|| format!("the libc6 of {release} has no {LOADER}"))
}

/// The loader's first line ends with `version 2.41.`.
fn version(libraries: &Path) -> Result<String> {
    let about = workspace::output(Command::new(libraries.join(LOADER)).arg("--version"))?;
    let last_word = about.lines().next().and_then(|line| line.rsplit(' ').next());
    Ok(last_word.context("the loader does not give its version")?.trim_end_matches('.').to_owned())
}
