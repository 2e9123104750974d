//! The settings of one process of the stress run.

use std::fmt;
use std::process::Command;

use fastrand::Rng;

use super::variant::Variant;

/// How long each process starts new rounds for.
const SECONDS: &str = "2";
const WORKERS: &[&str] = &["1", "1", "2", "2", "2", "3", "4", "8"];
const QUANTA: &[&str] = &["100us", "100us", "100us", "250us", "1ms", "4ms"];
const POLICIES: &[&str] = &[
    "mlfq",
    "mlfq",
    "mlfq",
    "mlfq-periodic-boost",
    "mlfq-batched",
    "mlfq-zoned",
    "round-robin",
    "psjf",
    "longest-first",
    "strict-priority",
];

#[derive(Debug, PartialEq)]
pub struct Trial<'a> {
    pub variant: Variant,
    pub seed: u32,
    variables: [(&'static str, &'static str); 9],
    /// With none named, all of them run.
    workload: Option<&'a str>,
}

impl Trial<'_> {
    pub fn draw(variant: Variant, rng: &mut Rng) -> Self {
        let mut any = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
        let (workers, quantum, policy) = (any(WORKERS), any(QUANTA), any(POLICIES));
        let variables = [
            ("GT_WORKERS", workers),
            ("GT_QUANTUM", quantum),
            ("GT_POLICY", policy),
            ("GT_BACKEND", if rng.u8(..10) == 0 { "os" } else { "green" }),
            ("GT_SWITCH", if rng.u8(..3) == 0 { "generator" } else { "" }),
            ("GT_GUARD", if rng.u8(..8) == 0 { "mprotect" } else { "" }),
            ("GT_INTERCEPT", if rng.u8(..6) == 0 { "off" } else { "on" }),
            ("GT_ADOPT_THREADS", if rng.u8(..3) == 0 { "on" } else { "off" }),
            ("GT_POLLERS", ["", "2", "8"][rng.usize(..3)]),
        ];
        // Among the others, the two generators would each get a thirtieth of the rounds.
        let workload = match rng.u8(..6) {
            0 | 1 => Some("program"),
            2 if cfg!(all(
                target_os = "linux",
                target_env = "gnu",
                any(target_arch = "x86_64", target_arch = "aarch64")
            )) =>
            {
                Some("kernel")
            }
            _ => None,
        };
        Trial { variant, seed: rng.u32(..), variables, workload }
    }

    pub fn is_green(&self) -> bool {
        self.variables.contains(&("GT_BACKEND", "green"))
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(self.variant.program());
        command.args([&self.seed.to_string(), SECONDS]).args(self.workload);
        command.envs(self.variables).env("STRESS_JOURNAL", "1");
        command
    }

    /// The same settings for one round only, named as the journal names it.
    pub fn narrowed<'b>(&self, round: &'b str) -> Trial<'b> {
        Trial {
            workload: Some(round),
            variant: self.variant,
            seed: self.seed,
            variables: self.variables,
        }
    }
}

/// The command, as a shell would take it.
impl fmt::Display for Trial<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.variables.iter().try_for_each(|(name, value)| write!(f, "{name}={value} "))?;
        let program = self.variant.program().display().to_string().replace('\'', r"'\''");
        write!(f, "'{program}' {} {SECONDS}", self.seed)?;
        self.workload.map_or(Ok(()), |workload| write!(f, " {workload}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_fixes_the_trials_and_they_cover_every_setting() {
        let draw =
            |mut rng| Vec::from_iter((0..200).map(|_| Trial::draw(Variant::Debug, &mut rng)));
        let trials = draw(Rng::with_seed(1));
        assert_eq!(trials, draw(Rng::with_seed(1)));
        let shown: String = trials.iter().map(Trial::to_string).collect();
        for value in [WORKERS, QUANTA, POLICIES, &["os", "generator", "mprotect"]].concat() {
            assert!(shown.contains(&format!("={value} ")), "{value} was never drawn");
        }
        assert!(shown.contains("GT_INTERCEPT=off") && shown.contains("GT_ADOPT_THREADS=on"));
        assert!(shown.contains("GT_POLLERS=2"));
        let alone = trials.iter().filter(|trial| trial.to_string().ends_with(" 2 program")).count();
        assert!((30..120).contains(&alone), "{alone} trials ran the random programs alone");
    }
}
