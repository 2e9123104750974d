//! The project's own commands. Each is a module with an `Options` and a `run`.

mod bench;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

/// Commands for working on gt.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure gt and its peers, and print the tables as Markdown.
    Bench(bench::Options),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Bench(options) => bench::run(&options),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
