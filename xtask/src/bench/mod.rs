//! `cargo xtask bench`: builds the programs of `benches/`, runs them and reports.
//!
//! A table in [`tables`] describes [jobs](job), the [`runner`] turns them into
//! [outcomes](outcome), and the table puts those into a [`report`], which is all that the
//! Markdown, the JSON and the chart are made from.

mod chart;
mod child;
mod counters;
mod job;
mod machine;
mod markdown;
mod outcome;
mod programs;
mod publish;
mod report;
mod runner;
mod tables;
mod unit;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use self::programs::Programs;
use self::report::{Report, Scale};
use self::runner::Runner;
use self::tables::Spec;
use crate::workspace;

#[derive(clap::Args)]
pub struct Options {
    /// The tables to measure; all of them if none is named.
    #[arg(value_name = "TABLE", value_parser = tables::find)]
    tables: Vec<&'static Spec>,
    /// List the tables and stop.
    #[arg(long, exclusive = true)]
    list: bool,
    /// Run each job once, briefly and on small inputs: a minute or so in all.
    #[arg(long)]
    quick: bool,
    /// Print each command as it runs, to repeat it by hand or under a profiler.
    #[arg(long)]
    verbose: bool,
    /// Where to write bench.json and bench.svg [default: target/bench].
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Measure only the named tables, if any, and take the rest from an earlier bench.json.
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// Rewrite the tables in docs/benchmarks.md, and docs/bench.svg. It measures any table that
    /// --from lacks.
    #[arg(long, conflicts_with = "quick")]
    publish: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let mut stdout = io::stdout();
    if options.list {
        for spec in tables::ALL {
            writeln!(stdout, "{:<16} {}", spec.name, spec.title)?;
        }
        return Ok(());
    }

    let scale = if options.quick { Scale::Quick } else { Scale::Full };
    let mut report = match &options.from {
        Some(path) => load(path, scale)?,
        None => Report::new(scale, machine::describe()),
    };
    let everything = options.tables.is_empty() && options.from.is_none();
    let named = |spec: &Spec| options.tables.iter().any(|chosen| chosen.name == spec.name);
    // An earlier release's run has fewer tables.
    let is_lacking = |spec: &Spec| options.publish && report.table(spec.name).is_none();
    let is_chosen = |spec: &&Spec| everything || named(spec) || is_lacking(spec);
    let chosen: Vec<_> = tables::ALL.iter().filter(is_chosen).collect();
    ensure!(
        !options.publish || options.from.is_some() || everything || tables::ALL.iter().all(named),
        "--publish needs every table: name none, or take the others --from a full run"
    );
    let out = options.out.clone().unwrap_or_else(|| workspace::target_dir().join("bench"));
    fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;

    let failures = measure(&chosen, &mut report, options.verbose)?;
    write!(stdout, "{}", markdown::summary(&report))?;
    write(&out.join("bench.json"), &serde_json::to_string_pretty(&report)?)?;
    let chart = chart::draw(&report);
    if let Some(chart) = &chart {
        write(&out.join("bench.svg"), chart)?;
    }
    ensure!(failures.is_empty(), "gt failed in these runs:\n{}", failures.join("\n"));

    if options.publish {
        let page = workspace::root().join("docs/benchmarks.md");
        let old = fs::read_to_string(&page).context("cannot read docs/benchmarks.md")?;
        write(&page, &publish::splice(&old, &markdown::page(&report))?)?;
        write(&page.with_file_name("bench.svg"), &chart.context("nothing to chart")?)?;
    }
    Ok(())
}

/// Adds the `chosen` tables to `report`, printing each. Returns the runs in which gt failed.
fn measure(chosen: &[&Spec], report: &mut Report, verbose: bool) -> Result<Vec<String>> {
    if chosen.is_empty() {
        return Ok(Vec::new());
    }
    ensure!(cfg!(target_os = "linux"), "the benchmarks run only on Linux");
    let untraced = report.scale == Scale::Full && chosen.iter().any(|spec| spec.name == "tracing");
    let mut runner = Runner::new(Programs::build(untraced)?, report.scale, verbose);
    for (index, spec) in chosen.iter().enumerate() {
        runner.begin(format!("[{}/{}] {}", index + 1, chosen.len(), spec.name));
        let table = spec.measure(&mut runner);
        runner.end();
        write!(io::stdout(), "{}", markdown::table(&table))?;
        report.tables.retain(|old| old.name != table.name);
        report.tables.push(table);
    }
    report.tables.sort_by_key(|table| tables::ALL.iter().position(|spec| spec.name == table.name));
    Ok(runner.into_gt_failures())
}

fn load(path: &Path, scale: Scale) -> Result<Report> {
    let read = || Report::from_json(&fs::read_to_string(path)?);
    let report = read().with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(report.scale == scale, "a --quick run and a full one cannot be mixed");
    Ok(report)
}

fn write(path: &Path, contents: &str) -> Result<()> {
    fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))?;
    eprintln!("wrote {}", path.display());
    Ok(())
}
