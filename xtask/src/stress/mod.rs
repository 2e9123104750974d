//! `cargo xtask stress`: runs gt-stress again and again, under random settings.

mod trial;
mod variant;

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::ValueEnum;

use self::trial::Trial;
use self::variant::Variant;
use crate::{limited, workspace};

/// Longer than the program's own patience, so that it can list its threads first.
const LIMIT: Duration = Duration::from_secs(120);
const BETWEEN_REPORTS: Duration = Duration::from_secs(15);
const LINES_SHOWN: usize = 60;
/// How the lines begin that say nothing of a failure, or that are reported in another form.
const ROUTINE: [&str; 4] = ["mixed ", "began ", "ended ", "under way: "];

#[derive(clap::Args)]
pub struct Options {
    /// How long to run, once everything is built. Fractions are allowed.
    #[arg(long, default_value = "1", value_parser = minutes)]
    minutes: Duration,
    /// Fixes the sequence of settings [default: random].
    #[arg(long)]
    seed: Option<u64>,
    /// The builds to run [default: all].
    #[arg(long = "variant", value_name = "VARIANT", value_delimiter = ',')]
    variants: Vec<Variant>,
}

fn minutes(text: &str) -> Result<Duration, &'static str> {
    let minutes = text.parse().ok().filter(|minutes: &f64| *minutes > 0.0);
    let duration = minutes.and_then(|minutes| Duration::try_from_secs_f64(minutes * 60.0).ok());
    duration.ok_or("it must be a number above zero, such as 30 or 0.5")
}

pub fn run(options: &Options) -> Result<()> {
    let chosen = &options.variants;
    let variants = if chosen.is_empty() { Variant::value_variants() } else { chosen };
    variants.iter().try_for_each(|variant| variant.build())?;
    let seed = options.seed.unwrap_or_else(|| fastrand::u32(..).into());
    println!("stress: seed {seed}");
    let (mut rng, mut totals) = (fastrand::Rng::with_seed(seed), BTreeMap::new());
    let (began, mut reported, mut failures) = (Instant::now(), Instant::now(), 0);
    for (&variant, count) in variants.iter().cycle().zip(1..) {
        failures += usize::from(!attempt(&Trial::draw(variant, &mut rng), &mut totals)?);
        let is_over = count >= variants.len() && began.elapsed() >= options.minutes;
        if is_over || reported.elapsed() >= BETWEEN_REPORTS {
            reported = Instant::now();
            let [done, all] = [began.elapsed(), options.minutes].map(|time| time.as_secs());
            let totals: String =
                totals.iter().map(|(name, sum)| format!(", {sum} {name}")).collect();
            println!("[{done}/{all} s] {count} processes, {failures} failed{totals}");
        }
        if is_over {
            break;
        }
    }
    ensure!(failures == 0, "{failures} of the processes failed, with --seed {seed}");
    Ok(())
}

/// Runs one process, and adds its figures to `totals` or reports its failure.
fn attempt(trial: &Trial<'_>, totals: &mut BTreeMap<String, u64>) -> Result<bool> {
    let name = format!("stress/{}-{}.log", trial.variant.name(), trial.seed);
    let log = workspace::target_dir().join(name);
    let ending = limited::run(&mut trial.command(), LIMIT, &log)?;
    let verdict = format!("passed green={} ", u8::from(trial.is_green()));
    let figures = ending.output.lines().find_map(|line| line.strip_prefix(&verdict));
    if let (None, Some(figures)) = (&ending.failure, figures) {
        for (name, value) in figures.split(' ').filter_map(|figure| figure.split_once('=')) {
            *totals.entry(name.to_owned()).or_default() += value.parse::<u64>()?;
        }
        fs::remove_file(log)?;
        return Ok(true);
    }
    println!("FAILED: {}", ending.failure.as_deref().unwrap_or("it ran on the wrong backend"));
    let is_routine = |line: &&str| ROUTINE.iter().any(|start| line.starts_with(start));
    let lines = ending.output.lines().filter(|line| !is_routine(line));
    lines.take(LINES_SHOWN).for_each(|line| println!("  | {line}"));
    println!("  all its output: {}\n  to repeat it: {trial}", log.display());
    for round in unfinished(&ending.output) {
        println!("  to repeat a round that was under way: {}", trial.narrowed(round));
    }
    Ok(false)
}

/// The rounds that the journal in `output` begins and does not end.
fn unfinished(output: &str) -> Vec<&str> {
    let mut rounds = Vec::new();
    for (event, round) in output.lines().filter_map(|line| line.split_once(' ')) {
        match event {
            "began" => rounds.push(round),
            "ended" => rounds.retain(|begun| *begun != round),
            _ => {}
        }
    }
    rounds
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_journal_shows_which_rounds_a_crash_cut_short() {
        let output = "began program:1\nbegan park:2\nmixed 3 3 3\nbegan program:4\nended park:2\n";
        assert_eq!(unfinished(output), ["program:1", "program:4"]);
    }
}
