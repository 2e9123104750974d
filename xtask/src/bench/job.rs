//! One cell's worth of work: what to run, how often and for how long at most.

use std::fmt::Display;
use std::time::Duration;

use super::programs::Program;

#[derive(Clone, Debug)]
pub enum Mode {
    /// A new process for each run.
    Fresh,
    /// One process for all of the table's runs, which keeps its input between them.
    Resident,
    /// A new server for each run, measured by the load generator with these arguments.
    Served(Vec<String>),
    /// Not run, for this reason.
    Skipped(&'static str),
}

#[derive(Clone, Debug)]
pub struct Job {
    pub program: Program,
    pub args: Vec<String>,
    /// One of gt's environment variables, with its value.
    pub setting: Option<(&'static str, &'static str)>,
    pub mode: Mode,
    /// How many runs, unless `--quick` makes it one.
    pub runs: usize,
    /// How long one run may take.
    pub limit: Duration,
    /// Whether it runs beside spinning threads, so that passing the limit is starvation.
    pub may_starve: bool,
    /// The bytes of memory to warm before each run.
    pub warm_bytes: usize,
}

impl Job {
    pub fn new(program: Program, workload: &str, workers: usize) -> Job {
        let (args, limit) = (vec![workload.to_owned()], Duration::from_secs(20));
        let (setting, mode) = (None, Mode::Fresh);
        let job =
            Job { program, args, setting, mode, runs: 5, limit, may_starve: false, warm_bytes: 0 };
        job.arg("workers", workers)
    }

    pub fn arg(mut self, name: &str, value: impl Display) -> Job {
        self.args.extend([format!("--{name}"), value.to_string()]);
        self
    }

    /// Turns gt's interception off.
    pub fn unintercepted(mut self) -> Job {
        self.args.push("--no-intercept".to_owned());
        self
    }

    /// Makes it a server, and adds an argument for the load generator.
    pub fn load(mut self, name: &str, value: impl Display) -> Job {
        let mut args = if let Mode::Served(args) = self.mode { args } else { Vec::new() };
        args.extend([format!("--{name}"), value.to_string()]);
        self.mode = Mode::Served(args);
        self
    }

    pub fn setting(self, name: &'static str, value: &'static str) -> Job {
        Job { setting: Some((name, value)), ..self }
    }

    pub fn runs(self, runs: usize) -> Job {
        Job { runs, ..self }
    }

    pub fn limit(self, limit: Duration) -> Job {
        Job { limit, ..self }
    }

    pub fn resident(self) -> Job {
        Job { mode: Mode::Resident, ..self }
    }

    pub fn on_warm_memory(self, warm_bytes: usize) -> Job {
        Job { warm_bytes, ..self }
    }

    /// Adds `each` spinning threads for each worker.
    pub fn beside_spinners(self, each: usize) -> Job {
        Job { may_starve: true, ..self.arg("spinners", each) }
    }

    pub fn skip_if(self, condition: bool, why: &'static str) -> Job {
        if condition { Job { mode: Mode::Skipped(why), ..self } } else { self }
    }
}
