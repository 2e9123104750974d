//! What cargo says about the workspace's packages.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::workspace;

#[derive(Deserialize)]
pub struct Package {
    pub name: String,
    pub version: String,
    pub features: BTreeMap<String, Vec<String>>,
    pub targets: Vec<Target>,
    /// The registries that it may go to, if it is restricted.
    publish: Option<Vec<String>>,
}

#[derive(Deserialize)]
pub struct Target {
    pub name: String,
    pub kind: Vec<String>,
}

impl Package {
    pub fn is_published(&self) -> bool {
        self.publish.as_ref().is_none_or(|registries| !registries.is_empty())
    }
}

pub fn packages() -> Result<Vec<Package>> {
    #[derive(Deserialize)]
    struct Metadata {
        packages: Vec<Package>,
    }
    let arguments = ["metadata", "--no-deps", "--format-version", "1"];
    let json = workspace::output(workspace::cargo().args(arguments))?;
    Ok(serde_json::from_str::<Metadata>(&json)?.packages)
}

pub fn package(name: &str) -> Result<Package> {
    let found = packages()?.into_iter().find(|package| package.name == name);
    found.with_context(|| format!("the workspace has no package {name}"))
}

/// This machine's target. Naming it keeps `RUSTFLAGS` away from build scripts and macros.
pub fn host() -> Result<String> {
    let about = workspace::output(workspace::cargo().arg("-vV"))?;
    let host = about.lines().find_map(|line| line.strip_prefix("host: "));
    Ok(host.context("cargo does not name its host")?.to_owned())
}
