//! Testing a target other than the machine's own.

use std::ffi::OsString;

use anyhow::{Context, Result};
use cargo_config2::Config;

use crate::workspace;

pub type Variable = (&'static str, OsString);

/// What makes cargo build for `triple`, and tells the tests its runner and linker. They start and
/// compile programs themselves, and cannot read cargo's files.
pub fn variables(triple: &str) -> Result<Vec<Variable>> {
    let settings = Config::load_with_cwd(workspace::root()).and_then(|all| all.target(triple));
    let settings =
        settings.with_context(|| format!("cannot read cargo's settings for {triple}"))?;
    let mut variables = vec![("CARGO_BUILD_TARGET", triple.into())];
    if let Some(runner) = settings.runner {
        let words = Vec::from_iter([runner.path.into()].into_iter().chain(runner.args));
        variables.push(("GT_TEST_RUNNER", words.join("\n".as_ref())));
    }
    variables.extend(settings.linker.map(|linker| ("GT_TEST_LINKER", linker.into())));
    Ok(variables)
}
