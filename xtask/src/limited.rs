//! Runs a program that might hang.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::workspace;

/// How a program ended.
pub struct Ending {
    /// What went wrong, if anything did.
    pub failure: Option<String>,
    /// Its standard output and standard error, interleaved.
    pub output: String,
}

/// Runs `command` with its output in the file `log`, and kills it after `limit`.
pub fn run(command: &mut Command, limit: Duration, log: &Path) -> Result<Ending> {
    log.parent().map_or(Ok(()), fs::create_dir_all)?;
    let file = File::create(log).with_context(|| format!("cannot create {}", log.display()))?;
    command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
    let mut child = command
        .spawn()
        .with_context(|| format!("cannot run `{}`", workspace::describe(command)))?;
    let began = Instant::now();
    let failure = loop {
        if let Some(status) = child.try_wait()? {
            break (!status.success()).then(|| status.to_string());
        }
        if began.elapsed() > limit {
            child.kill()?;
            child.wait()?;
            break Some(format!("still running after {limit:?}"));
        }
        thread::sleep(Duration::from_millis(20));
    };
    Ok(Ending { failure, output: String::from_utf8_lossy(&fs::read(log)?).into_owned() })
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_crash_and_a_hang_are_told_from_success() {
        let log = std::env::temp_dir().join(format!("xtask-limited-{}.log", std::process::id()));
        let check = |script, millis| {
            let mut command = Command::new("sh");
            let ending = run(command.args(["-c", script]), Duration::from_millis(millis), &log);
            ending.map(|ending| (ending.failure.unwrap_or_default(), ending.output)).unwrap()
        };
        assert_eq!(check("echo a; echo b >&2", 60_000), (String::new(), "a\nb\n".into()));
        assert_eq!(check("exit 3", 60_000).0, "exit status: 3");
        assert_eq!(check("exec sleep 600", 50).0, "still running after 50ms");
        fs::remove_file(&log).unwrap();
    }
}
