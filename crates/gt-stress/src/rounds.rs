//! The rounds that are under way, so that a failure can say how to repeat each by itself.

use std::sync::Mutex;
use std::{env, fmt};

pub(crate) const MOST_LANES: usize = 4;

/// A lock for each, so that a lane that is starved while it holds one hides only its own round.
static UNDER_WAY: [Mutex<Option<Round>>; MOST_LANES] = [const { Mutex::new(None) }; MOST_LANES];

/// One run of a workload.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    pub(crate) name: &'static str,
    pub(crate) seed: u64,
}

/// The argument that selects it.
impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.name, self.seed)
    }
}

impl Round {
    /// Calls `run`. A crash leaves no time to report, so with `STRESS_JOURNAL` set it also prints a
    /// line before and after, for whoever started the process.
    pub(crate) fn record(self, lane: usize, run: impl FnOnce()) {
        let note = |event, round| {
            *UNDER_WAY[lane].lock().unwrap() = round;
            if env::var_os("STRESS_JOURNAL").is_some() {
                println!("{event} {self}");
            }
        };
        note("began", Some(self));
        run();
        note("ended", None);
    }
}

/// Prints a command for each round that is under way.
pub(crate) fn report() {
    let settings = env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"GT_"));
    let settings: String =
        settings.map(|(name, value)| format!("{}={} ", name.display(), value.display())).collect();
    let mut arguments = env::args_os().map(|argument| argument.display().to_string());
    let [program, seed] = [(); 2].map(|()| arguments.next().unwrap_or_default());
    for round in UNDER_WAY.iter().filter_map(|lane| *lane.try_lock().ok()?) {
        eprintln!("under way: {settings}{program} {seed} 10 {round}");
    }
}
