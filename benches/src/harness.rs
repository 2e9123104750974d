//! The `main` of every runtime's program.

use clap::Parser;

use crate::args::Args;
use crate::process;
use crate::sample::Sample;

/// How long a workload may outlast `--millis`. Spinning threads starve some runtimes for ever.
const GRACE_SECONDS: u64 = 300;

/// Calls `workload` for the command line, or for each one on standard input, and prints its sample.
pub fn run(workload: impl Fn(Args) -> Sample) {
    end_on_panic();
    process::raise_file_limit();
    let run_one = |args: Args| {
        process::die_in(args.duration().as_secs() + GRACE_SECONDS);
        println!("{}", workload(args));
    };
    if !std::env::args_os().skip(1).eq(["-"]) {
        return run_one(Args::parse());
    }
    for line in std::io::stdin().lines() {
        let line = line.expect("cannot read standard input");
        run_one(Args::parse_from(std::iter::once("-").chain(line.split_whitespace())));
    }
}

/// Makes a panic in any thread print its message and end the process, so no failure goes unseen.
pub fn end_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{}", panic.payload_as_str().unwrap_or("panicked"));
        if let Some(location) = panic.location() {
            eprintln!("at {location}");
        }
        std::process::exit(1);
    }));
}
