//! Debian's Redis and PostgreSQL, each on a loopback port and in a temporary folder.

use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

const START_LIMIT: Duration = Duration::from_secs(60);
/// The user and group that a server gets in place of root, as which PostgreSQL refuses to run.
const NOBODY: u32 = 65_534;
/// In both servers' logs, once they hold their port.
const READY: &str = "ready to accept connections";

/// A running server. A shell stops it and removes its folder when the shell's input closes, and so
/// however this process ends.
pub struct Server {
    pub port: u16,
    shell: Child,
    folder: TempDir,
}

impl Server {
    pub fn redis(program: &Path) -> Result<Server> {
        Server::start(program, "true", r#""$0" --bind 127.0.0.1 --port "$1" --save ''"#)
    }

    /// Its user is `gt`.
    pub fn postgres(program: &Path, password: u128) -> Result<Server> {
        let prepare = format!(
            r#"echo {password} >password &&
            "${{0%/*}}/initdb" -D data -U gt -A password --pwfile password --no-sync"#
        );
        Server::start(program, &prepare, r#""$0" -D data -h 127.0.0.1 -p "$1" -k '' -F -N 300"#)
    }

    /// In the shell commands `prepare` and `serve`, `$0` is the program and `$1` is the port.
    fn start(program: &Path, prepare: &str, serve: &str) -> Result<Server> {
        let folder = TempDir::with_prefix("gt-server-").context("cannot make a folder")?;
        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        // The signal is repeated because a server ignores it until it has set its handler.
        let script = format!(
            r#"exec >log 2>&1
            if {prepare}; then {serve} & read _; while kill -INT $!; do sleep 0.1; done; else read _; fi
            rm -rf "$2""#
        );
        let mut shell = Command::new("sh");
        shell.args(["-c", &script]).arg(program).arg(port.to_string()).arg(folder.path());
        // In a group of its own, it outlives a Ctrl-C and can clear up.
        shell.current_dir(&folder).env("LC_ALL", "C").stdin(Stdio::piped()).process_group(0);
        if folder.path().metadata()?.uid() == 0 {
            chown(&folder, Some(NOBODY), Some(NOBODY))?;
            shell.uid(NOBODY).gid(NOBODY);
        }
        let server = Server { port, shell: shell.spawn().context("cannot run sh")?, folder };
        let began = Instant::now();
        loop {
            let log = fs::read_to_string(server.folder.path().join("log")).unwrap_or_default();
            if log.to_lowercase().contains(READY) {
                return Ok(server);
            }
            ensure!(began.elapsed() < START_LIMIT, "{} did not start:\n{log}", program.display());
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its input first. It fails only if the shell is gone already.
        let _ = self.shell.wait();
    }
}

/// Where the program `name` is installed: on the `PATH`, or where Debian keeps PostgreSQL's.
pub fn find(name: &str) -> Option<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(versions.map(|version| version.path().join("bin")));
    folders.map(|folder| folder.join(name)).find(|program| program.is_file())
}
