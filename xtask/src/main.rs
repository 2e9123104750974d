//! The project's own commands. Each is a module with an `Options` and a `run`.

#[cfg(unix)]
mod bench;
#[cfg(unix)]
mod ecosystem;
mod examples;
#[cfg(unix)]
mod glibc;
mod limited;
mod metadata;
mod package;
#[cfg(unix)]
mod servers;
mod stress;
mod svg;
mod target;
mod test;
mod timeline;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

/// Commands for working on gt.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure gt and its peers, and print the tables as Markdown.
    #[cfg(unix)]
    Bench(bench::Options),
    /// Run real libraries on gt's threads, against PostgreSQL and Redis.
    #[cfg(unix)]
    Ecosystem(ecosystem::Options),
    /// Run each example, under a time limit.
    Examples(examples::Options),
    /// Run the test suite on the glibc of newer Debian releases.
    #[cfg(unix)]
    Glibc(glibc::Options),
    /// Package the crates, and use gt in a new project, from the packages and from git.
    Package(package::Options),
    /// Run self-checking workloads under random settings, and report each hang or crash.
    Stress(stress::Options),
    /// Run the test suite in every supported configuration.
    Test(test::Options),
    /// Draw how a policy schedules a small workload, as SVG.
    Timeline(timeline::Options),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        #[cfg(unix)]
        Task::Bench(options) => bench::run(&options),
        #[cfg(unix)]
        Task::Ecosystem(options) => ecosystem::run(&options),
        Task::Examples(options) => examples::run(&options),
        #[cfg(unix)]
        Task::Glibc(options) => glibc::run(&options),
        Task::Package(options) => package::run(&options),
        Task::Stress(options) => stress::run(&options),
        Task::Test(options) => test::run(&options),
        Task::Timeline(options) => timeline::run(&options),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
