//! The hardware and software that a run is made on.

use std::fs;
use std::hint::black_box;
use std::process::Command;
use std::thread;

use super::unit::Unit;
use crate::workspace;

/// The CPUs that this process may use.
pub fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The bytes that new processes can have without swapping; zero if that is not known.
pub fn available_memory() -> usize {
    memory("MemAvailable").unwrap_or(0)
}

/// Touches this much memory and frees it. A virtual machine's host takes back what has been free for
/// a few seconds, and the next process to use it then waits for every page.
pub fn warm_memory(bytes: usize) {
    let share = bytes / cpus();
    let touch = || black_box(vec![1u8; share]);
    thread::scope(|scope| {
        // All is held at once, or one thread could get another's pages again.
        let touching: Vec<_> = (0..cpus()).map(|_| scope.spawn(touch)).collect();
        touching.into_iter().map(|thread| thread.join()).collect::<Vec<_>>()
    });
}

/// Names and descriptions, for a report.
pub fn describe() -> Vec<(String, String)> {
    let tool = |program, args: &[&str]| workspace::output(Command::new(program).args(args)).ok();
    let parts = [
        ("CPU", processor()),
        ("Memory", memory("MemTotal").map(|bytes| Unit::Bytes.format(bytes as f64))),
        ("Kernel", tool("uname", &["-srm"])),
        ("C library", tool("getconf", &["GNU_LIBC_VERSION"])),
        ("Rust", tool("rustc", &["--version"])),
        ("Go", tool("go", &["env", "GOVERSION"])),
        ("Crates", crate_versions()),
    ];
    parts.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

/// A virtual machine may give several generations one name, so this adds the numbers.
fn processor() -> Option<String> {
    let about = |name| field("/proc/cpuinfo", name);
    let numbers = about("cpu family").zip(about("model"));
    let numbers = numbers.map(|(family, model)| format!(", family {family} model {model}"));
    Some(format!("{} × {}{}", cpus(), about("model name")?, numbers.unwrap_or_default()))
}

/// The value of `name` in a file of `name: value` lines.
fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    Some(fields.find(|(key, _)| key.trim() == name)?.1.trim().to_owned())
}

fn memory(name: &str) -> Option<usize> {
    Some(1024 * field("/proc/meminfo", name)?.strip_suffix(" kB")?.parse::<usize>().ok()?)
}

fn crate_versions() -> Option<String> {
    let lock = fs::read_to_string(workspace::root().join("Cargo.lock")).ok()?;
    let version = |name| {
        let (_, rest) = lock.split_once(&format!("name = \"{name}\"\nversion = \""))?;
        Some(format!("{name} {}", rest.split_once('"')?.0))
    };
    let crates = ["gt", "may", "tokio", "generator", "corosensei"];
    Some(crates.into_iter().filter_map(version).collect::<Vec<_>>().join(", "))
}
