//! Runs jobs one at a time, in turn, and shows progress.

use std::collections::HashMap;
use std::fs;
use std::io::{self, IsTerminal};
use std::process::Command;
use std::time::{Duration, Instant};

use super::child::Child;
use super::counters::Counter;
use super::job::{Job, Mode};
use super::machine;
use super::outcome::{Failure, Outcome, Sample};
use super::programs::{Program, Programs};
use super::report::Scale;
use crate::workspace;

/// How often progress is shown when each report takes a line of its own.
const LOG_INTERVAL: Duration = Duration::from_secs(10);
const CLEAR_LINE: &str = "\r\x1b[K";

pub struct Runner {
    programs: Programs,
    scale: Scale,
    verbose: bool,
    residents: HashMap<Program, Child>,
    gt_failures: Vec<String>,
    table: String,
    started: Instant,
    last_logged: Instant,
}

impl Runner {
    pub fn new(programs: Programs, scale: Scale, verbose: bool) -> Runner {
        Runner {
            programs,
            scale,
            verbose,
            residents: HashMap::new(),
            gt_failures: Vec::new(),
            table: String::new(),
            started: Instant::now(),
            last_logged: Instant::now(),
        }
    }

    /// Chooses between a setting for `--quick` and one for a full run.
    pub fn pick<T>(&self, quick: T, full: T) -> T {
        if self.scale == Scale::Quick { quick } else { full }
    }

    /// Starts on a table.
    pub fn begin(&mut self, table: String) {
        eprintln!("{table}, at {} s", self.started.elapsed().as_secs());
        self.table = table;
        self.last_logged = Instant::now();
    }

    /// Ends the table's resident processes.
    pub fn end(&mut self) {
        self.residents.clear();
        if io::stderr().is_terminal() {
            eprint!("{CLEAR_LINE}");
        }
    }

    /// A line for each run of gt that did not finish with the right result.
    pub fn into_gt_failures(self) -> Vec<String> {
        self.gt_failures
    }

    /// Runs each job once, then each again, and so on, so that drift in the machine falls on all.
    pub fn interleave(&mut self, jobs: &[Job]) -> Vec<Outcome> {
        let mut outcomes: Vec<_> = jobs.iter().map(|_| Outcome(Ok(Vec::new()))).collect();
        let rounds = self.pick(1, jobs.iter().map(|job| job.runs).max().unwrap_or(0));
        for round in 0..rounds {
            // A different job goes first in each round.
            for index in (0..jobs.len()).map(|turn| (turn + round) % jobs.len()) {
                let (job, Outcome(outcome)) = (&jobs[index], &mut outcomes[index]);
                let (Ok(samples), true) = (&mut *outcome, round < job.runs) else { continue };
                self.show_progress(job, round);
                match self.run(job) {
                    Ok(sample) => samples.push(sample),
                    Err(failure) => *outcome = Err(self.classify(job, failure)),
                }
            }
        }
        outcomes
    }

    /// [`interleave`](Self::interleave), for a fixed number of jobs.
    pub fn compare<const N: usize>(&mut self, jobs: [Job; N]) -> [Outcome; N] {
        self.interleave(&jobs).try_into().expect("an outcome for each job")
    }

    /// Starts `job` as a server, and gives its port. It ends by itself after twice its limit.
    pub fn serve(&self, job: &Job) -> Result<(Child, u16), Failure> {
        self.serve_by(self.programs.command(job.program), job)
    }

    /// Runs `job` once under `counter`, and gives the figures of both. A failure may be the
    /// tool's, so it is not held against gt.
    pub fn count(&mut self, job: &Job, counter: &mut dyn Counter) -> Result<Sample, Failure> {
        self.show_progress(job, 0);
        let failed = |error: anyhow::Error| Failure::Failed(format!("{error:#}"));
        let folder = tempfile::tempdir().map_err(|error| failed(error.into()))?;
        let (file, deadline) = (folder.path().join("counts"), Instant::now() + job.limit);
        let mut command = counter.command(&file);
        workspace::remove_gt_settings(command.arg(job.program.path()));
        let (mut child, mut sample) = if let Mode::Served(load_args) = &job.mode {
            command.arg("--until-eof");
            let (server, port) = self.serve_by(command, job)?;
            let sample = self.load(&server, port, load_args, deadline)?;
            (server, sample)
        } else {
            (Child::start(self.logged(command.args(&job.args)))?, Sample::new())
        };
        child.hang_up();
        sample.extend(child.sample(deadline)?);
        child.finish(deadline)?;
        let counts =
            fs::read_to_string(file).map_err(Into::into).and_then(|text| counter.read(&text));
        sample.extend(counts.map_err(failed)?);
        Ok(sample)
    }

    fn load(
        &self,
        server: &Child,
        port: u16,
        args: &[String],
        deadline: Instant,
    ) -> Result<Sample, Failure> {
        let mut load = self.programs.command(Program::Load);
        load.args(["--port", &port.to_string(), "--pid", &server.id().to_string()]);
        Child::start(self.logged(load.args(args)))?.sample(deadline)
    }

    fn serve_by(&self, mut command: Command, job: &Job) -> Result<(Child, u16), Failure> {
        command.envs(job.setting);
        command.args(&job.args).args(["--millis", &(2 * job.limit.as_millis()).to_string()]);
        let mut server = Child::start(self.logged(&mut command))?;
        let port = server.sample(Instant::now() + job.limit)?.get("port").copied();
        let port = port.ok_or_else(|| Failure::Failed("the server gave no port".into()))?;
        Ok((server, port as u16))
    }

    fn classify(&mut self, job: &Job, failure: Failure) -> Failure {
        if job.program.is_gt() && !matches!(failure, Failure::NotRun(_)) {
            let (program, args) = (job.program.suffix(), job.args.join(" "));
            self.gt_failures.push(format!("  bench-{program} {args}: {failure:?}"));
        }
        if job.may_starve && failure == Failure::TimedOut { Failure::Starved } else { failure }
    }

    fn run(&mut self, job: &Job) -> Result<Sample, Failure> {
        if let Some(why) = self.programs.missing(job.program) {
            return Err(Failure::NotRun(why));
        }
        if job.warm_bytes > 0 && !matches!(job.mode, Mode::Skipped(_)) {
            machine::warm_memory(job.warm_bytes);
        }
        let deadline = Instant::now() + job.limit;
        let mut command = self.programs.command(job.program);
        command.args(&job.args).envs(job.setting);
        match &job.mode {
            Mode::Skipped(why) => Err(Failure::NotRun(why)),
            Mode::Fresh => Child::start(self.logged(&mut command))?.sample(deadline),
            Mode::Resident => {
                self.logged(&mut command);
                let mut child = match self.residents.remove(&job.program) {
                    Some(child) => child,
                    None => Child::start(self.programs.command(job.program).arg("-"))?,
                };
                child.send(&job.args.join(" "));
                let sample = child.sample(deadline)?;
                self.residents.insert(job.program, child);
                Ok(sample)
            }
            Mode::Served(load_args) => {
                let (mut server, port) = self.serve(job)?;
                let sample = self.load(&server, port, load_args, deadline);
                server.failure().map_or(sample, Err)
            }
        }
    }

    fn logged<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        if self.verbose {
            eprintln!("{}", workspace::describe(command));
        }
        command
    }

    fn show_progress(&mut self, job: &Job, round: usize) {
        let (runs, seconds) = (self.pick(1, job.runs), self.started.elapsed().as_secs());
        let (table, label) = (&self.table, job.program.label());
        let status = format!("{table}: {label}, run {} of {runs}, at {seconds} s", round + 1);
        if io::stderr().is_terminal() && !self.verbose {
            eprint!("{CLEAR_LINE}{status}");
        } else if self.last_logged.elapsed() >= LOG_INTERVAL {
            self.last_logged = Instant::now();
            eprintln!("{status}");
        }
    }
}
