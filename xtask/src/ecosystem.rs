//! `cargo xtask ecosystem`: the tests of `crates/gt-ecosystem`, with the servers that they need.

use std::process::Command;

use anyhow::{Result, bail};

use crate::servers::{self, Server};
use crate::workspace;

#[derive(clap::Args)]
pub struct Options {
    /// Run only the tests whose names contain one of these [default: all].
    names: Vec<String>,
}

pub fn run(options: &Options) -> Result<()> {
    let [postgres, redis, openssl] = ["postgres", "redis-server", "openssl"].map(servers::find);
    // Without these two, the curl crate would build a libcurl of its own.
    let has_curl = workspace::output(Command::new("pkg-config").arg("libcurl")).is_ok();
    let packages = [
        ("postgresql", postgres.is_some()),
        ("redis-server", redis.is_some()),
        ("openssl", openssl.is_some()),
        ("pkg-config libcurl4-openssl-dev", has_curl),
    ];
    let (Some(postgres), Some(redis), Some(_), true) = (postgres, redis, openssl, has_curl) else {
        let missing = packages.iter().filter(|(_, is_there)| !is_there).map(|(name, _)| *name);
        bail!("some packages are missing: apt-get install {}", Vec::from_iter(missing).join(" "));
    };

    workspace::run(tests().arg("--no-run"))?;
    let password = fastrand::u128(..);
    let (postgres, redis) = (Server::postgres(&postgres, password)?, Server::redis(&redis)?);
    let database = format!("postgres://gt:{password}@127.0.0.1:{}/postgres", postgres.port);
    let mut tests = tests();
    tests.env("ECOSYSTEM_POSTGRES", database);
    tests.env("ECOSYSTEM_REDIS", format!("redis://127.0.0.1:{}", redis.port));
    workspace::run(tests.args(["--", "--test-threads=1", "--nocapture"]).args(&options.names))
}

fn tests() -> Command {
    let mut cargo = workspace::cargo();
    cargo.args(["test", "-p", "gt-ecosystem", "--features", "libraries"]);
    cargo
}
