//! Cargo projects that hold a copy of gt, built on the spot.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

use super::library::{Built, Library};
use super::{in_child, target};

/// Tells a child what its parent has built.
const OUTPUT: &str = "GT_TEST_GUEST";

/// A `cdylib` made of `lib.rs`, and a program for each of `main.rs` and `twins.rs` that exists.
/// For the latter, the folder `twin` has gt's crates under another version.
pub struct Guest {
    name: &'static str,
    /// A folder of `tests`.
    sources: &'static str,
    features: &'static [&'static str],
    /// More lines of `Cargo.toml`.
    settings: &'static str,
    output: OnceLock<PathBuf>,
}

impl Guest {
    pub const fn new(
        name: &'static str,
        sources: &'static str,
        features: &'static [&'static str],
        settings: &'static str,
    ) -> Guest {
        Guest { name, sources, features, settings, output: OnceLock::new() }
    }

    /// Builds the guest, and runs `body` in a process of its own.
    pub fn in_child(&self, body: impl FnOnce()) {
        in_child(&[(OUTPUT, self.output().to_str().unwrap())], body).assert_success();
    }

    /// Each load is of another file, and so of another copy of gt.
    pub fn load(&self) -> Library {
        let copy = Built::fresh();
        fs::copy(self.output().join(format!("lib{}.so", self.name)), &copy.0).unwrap();
        Library::load(&copy)
    }

    pub fn program(&self, name: &str) -> Command {
        target::command(self.output().join(name))
    }

    fn source(&self, name: &str) -> PathBuf {
        format!("{}/tests/{}/{name}.rs", env!("CARGO_MANIFEST_DIR"), self.sources).into()
    }

    fn output(&self) -> &Path {
        self.output.get_or_init(|| env::var_os(OUTPUT).map_or_else(|| self.build(), PathBuf::from))
    }

    fn manifest(&self) -> String {
        let (Guest { name, features, settings, .. }, gt) = (self, env!("CARGO_MANIFEST_DIR"));
        let library = self.source("lib");
        let programs = ["main", "twins"].into_iter().filter(|name| self.source(name).exists());
        let programs =
            programs.map(|name| format!("{{ name = '{name}', path = {:?} }},", self.source(name)));
        format!(
            "package = {{ name = '{name}', edition = '2024' }}
             lib = {{ path = {library:?}, crate-type = ['cdylib'] }}
             bin = [{}]
             dependencies.gt = {{ path = {gt:?}, default-features = false, features = {features:?} }}
             profile.dev.debug = false
             {settings}
             [workspace]",
            String::from_iter(programs)
        )
    }

    fn build(&self) -> PathBuf {
        let home = Path::new(env!("CARGO_TARGET_TMPDIR")).join(self.name);
        fs::create_dir_all(&home).unwrap();
        // Another test's process may be building it.
        let turn = fs::File::create(home.join("turn")).unwrap();
        turn.lock().unwrap();
        let twin = self.source("twins").exists().then(|| twin_workspace(&home));
        fs::write(home.join("Cargo.toml"), self.manifest() + &twin.unwrap_or_default()).unwrap();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--offline", "--target-dir", ".", "--target", target::TARGET]);
        // The flags may name another loader, which only programs have.
        let built =
            cargo.current_dir(&home).env_remove("CARGO_ENCODED_RUSTFLAGS").output().unwrap();
        assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
        home.join(target::TARGET).join("debug")
    }
}

/// Links gt's crates into `home`, and returns the settings that give them another version there.
fn twin_workspace(home: &Path) -> String {
    let crates = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let _ = fs::remove_file(home.join("twin"));
    std::os::unix::fs::symlink(crates, home.join("twin")).unwrap();
    let manifest = fs::read_to_string(crates.with_file_name("Cargo.toml")).unwrap();
    let [start, end] = ["[workspace.package]", "[profile."].map(|at| manifest.find(at).unwrap());
    let version = concat!(env!("CARGO_PKG_VERSION"), '"');
    format!("\n{}", manifest[start..end].replace(version, "999.0.0\"").replace("crates/", "twin/"))
}
