//! Tools that count what a whole process does, on a machine with no hardware counters.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::outcome::Sample;
use crate::workspace;

/// A tool that runs a program and leaves its counts in a file.
pub trait Counter {
    /// The command that the program and its arguments are added to.
    fn command(&self, file: &Path) -> Command;
    /// The figures in the `text` of that file.
    fn read(&mut self, text: &str) -> Result<Sample>;
}

fn works(program: &str, args: &[&str]) -> bool {
    workspace::output(Command::new(program).args(args)).is_ok()
}

/// Counts `system_calls` and `kernel_switches`, at the program's full speed.
pub struct Perf;

impl Perf {
    const STAT: [&str; 4] = ["stat", "-x,", "-e", "raw_syscalls:sys_enter,context-switches"];

    /// Why it cannot be used here, if it cannot.
    pub fn missing() -> Option<&'static str> {
        (!works("perf", &[&Perf::STAT[..], &["true"]].concat())).then_some("needs perf, as root")
    }
}

impl Counter for Perf {
    fn command(&self, file: &Path) -> Command {
        let mut command = Command::new("perf");
        command.args(Perf::STAT).arg("-o").arg(file).arg("--");
        command
    }

    fn read(&mut self, text: &str) -> Result<Sample> {
        let count = |(name, event): (&str, &str)| {
            let line = text.lines().find(|line| line.contains(event));
            let count = line.and_then(|line| line.split(',').next()?.parse().ok());
            Ok((name.to_owned(), count.with_context(|| format!("perf did not count {event}"))?))
        };
        let events = [("system_calls", "sys_enter"), ("kernel_switches", "context-switches")];
        events.into_iter().map(count).collect()
    }
}

/// Counts the `instructions` in user space, and the `locked` ones and `clock_reads` among them.
#[derive(Default)]
pub struct Callgrind {
    /// By the path of the program or library.
    listings: HashMap<String, Listing>,
}

impl Counter for Callgrind {
    fn command(&self, file: &Path) -> Command {
        let mut command = Command::new("valgrind");
        command.args(["--quiet", "--tool=callgrind", "--collect-bus=yes", "--dump-instr=yes"]);
        command.args(["--dump-line=no", "--compress-pos=no", "--compress-strings=no"]);
        // It runs one OS thread at a time, and by default one that spins can keep the others out.
        command.args(["--fair-sched=yes", "--read-inline-info=no"]);
        command.arg(format!("--callgrind-out-file={}", file.display()));
        command
    }

    fn read(&mut self, text: &str) -> Result<Sample> {
        ensure!(text.lines().any(|line| line == "events: Ir Ge"), "callgrind left no profile");
        let (mut instructions, mut locked, mut clock_reads) = (0.0, 0.0, 0.0);
        let (mut object, mut function, mut lines) = ("", "", text.lines());
        while let Some(line) = lines.next() {
            match line.split_once('=') {
                Some(("ob", path)) => object = self.list(path)?,
                Some(("fn", name)) => function = name,
                // The next line has the cost of the callee, which is also listed under that.
                Some(("calls", _)) => drop(lines.next()),
                _ => {}
            }
            let Some(costs) = line.strip_prefix("0x") else { continue };
            let mut words = costs.split_whitespace();
            let address = u64::from_str_radix(words.next().unwrap_or_default(), 16)?;
            let mut cost = || words.next().map_or(Ok(0.0), str::parse::<f64>);
            let times = cost()?;
            instructions += times;
            locked += cost()?;
            if self.listings.get(object).is_some_and(|code| code.reads_clock(address, function)) {
                clock_reads += times;
            }
        }
        let counts =
            [("instructions", instructions), ("locked", locked), ("clock_reads", clock_reads)];
        Ok(counts.into_iter().map(|(name, count)| (name.to_owned(), count)).collect())
    }
}

impl Callgrind {
    /// Why it cannot be used here, if it cannot.
    pub fn missing() -> Option<&'static str> {
        if !cfg!(target_arch = "x86_64") {
            return Some("x86-64 only");
        }
        let tools = [("valgrind", "needs valgrind"), ("objdump", "needs objdump")];
        tools.into_iter().find(|(tool, _)| !works(tool, &["--version"])).map(|(_, why)| why)
    }

    /// Disassembles the file at `path`, once. Code that is in no file has the path `???`.
    fn list<'a>(&mut self, path: &'a str) -> Result<&'a str> {
        if path != "???" && !self.listings.contains_key(path) {
            let text = workspace::output(Command::new("objdump").args([
                "-d",
                "--no-show-raw-insn",
                path,
            ]))?;
            self.listings.insert(path.to_owned(), Listing::parse(&text));
        }
        Ok(path)
    }
}

/// The addresses in one file of the instructions that may read a clock.
#[derive(Default)]
struct Listing {
    rdtsc: HashSet<u64>,
    syscall: HashSet<u64>,
}

impl Listing {
    fn parse(text: &str) -> Listing {
        let mut listing = Listing::default();
        for (address, instruction) in text.lines().filter_map(|line| line.split_once(":\t")) {
            let addresses = match instruction.trim() {
                "rdtsc" | "rdtscp" => &mut listing.rdtsc,
                "syscall" => &mut listing.syscall,
                _ => continue,
            };
            addresses.extend(u64::from_str_radix(address.trim(), 16));
        }
        listing
    }

    /// valgrind hides the vDSO, so each `clock_gettime` makes one system call.
    fn reads_clock(&self, address: u64, function: &str) -> bool {
        self.rdtsc.contains(&address)
            || (self.syscall.contains(&address) && function.contains("clock_gettime"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figures(counter: &mut dyn Counter, text: &str) -> String {
        counter.read(text).map_or_else(|error| error.to_string(), |sample| format!("{sample:?}"))
    }

    #[test]
    fn a_profile_counts_each_instruction_once_and_finds_the_clock_reads() {
        let listing =
            Listing::parse("  10:\trdtsc\n  12:\tlock incl (%rax)\n  20:\tsyscall\n  30:\tsyscall");
        let mut callgrind = Callgrind { listings: HashMap::from([("a".to_owned(), listing)]) };
        let profile = "events: Ir Ge\nob=a\nfn=main\n0x10 3\n0x12 4 4\ncfn=write\ncalls=7 0x30\n\
            0x10 7\nfn=clock_gettime@@GLIBC_2.17\n0x20 5\nfn=write\n0x30 7\nob=???\n0x10 1\n";
        let expected = r#"{"clock_reads": 8.0, "instructions": 20.0, "locked": 4.0}"#;
        assert_eq!(figures(&mut callgrind, profile), expected);
        assert_eq!(figures(&mut callgrind, ""), "callgrind left no profile");
    }

    #[test]
    fn an_event_that_perf_could_not_count_is_not_zero() {
        let text = |calls| {
            format!("# started\n\n{calls},,raw_syscalls:sys_enter,9\n2,,context-switches,9")
        };
        assert_eq!(
            figures(&mut Perf, &text("31")),
            r#"{"kernel_switches": 2.0, "system_calls": 31.0}"#
        );
        assert_eq!(figures(&mut Perf, &text("<not supported>")), "perf did not count sys_enter");
    }
}
