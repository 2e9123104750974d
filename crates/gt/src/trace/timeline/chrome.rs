//! Chrome's trace event format.

use std::fmt::{self, Write as _};
use std::io::{self, Write};

use super::tracks::{Item, Shape, State};

/// Writes one JSON document, with an event on each line.
pub(super) fn write(items: &[Item], out: &mut impl Write) -> io::Result<()> {
    write!(out, r#"{{"displayTimeUnit":"ns","traceEvents":["#)?;
    for (index, Item { runtime, thread, at, shape }) in items.iter().enumerate() {
        out.write_all(if index == 0 { b"\n" } else { b",\n" })?;
        write!(out, r#"{{"pid":{runtime},"tid":{thread},"ts":{},"#, Micros(*at))?;
        let (name, args) = match shape {
            Shape::Runtime => ("process_name", format!(r#""name":"gt runtime {runtime}""#)),
            Shape::Thread(name) => {
                ("thread_name", format!(r#""name":{}"#, Text(name.as_deref().unwrap_or("thread"))))
            }
            Shape::Slice { state, .. } => describe(state),
            Shape::Preempted { reason } => ("preempted", format!(r#""reason":{}"#, Text(reason))),
            Shape::Stolen { worker } => ("stolen", format!(r#""worker":{worker}"#)),
            Shape::Priority { from, to } => ("priority", format!(r#""from":{from},"to":{to}"#)),
            Shape::Demoted { level, reason } => ("demoted", level_change(*level, reason)),
            Shape::Boosted { level, reason } => ("boosted", level_change(*level, reason)),
            Shape::Lost(events) => ("events lost", format!(r#""events":{events}"#)),
            Shape::Forgotten(events) => ("earlier events dropped", format!(r#""events":{events}"#)),
        };
        match shape {
            Shape::Runtime | Shape::Thread(_) => write!(out, r#""ph":"M""#),
            Shape::Slice { nanos, .. } => write!(out, r#""ph":"X","dur":{}"#, Micros(*nanos)),
            Shape::Lost(_) | Shape::Forgotten(_) => write!(out, r#""ph":"i","s":"p""#),
            _ => write!(out, r#""ph":"i","s":"t""#),
        }?;
        write!(out, r#","cat":"gt","name":"{name}","args":{{{args}}}}}"#)?;
    }
    out.write_all(b"\n]}\n")
}

fn describe(state: &State) -> (&'static str, String) {
    match state {
        State::Running { worker } => ("running", format!(r#""worker":{worker}"#)),
        State::Ready => ("ready", String::new()),
        State::Blocked { on } => ("blocked", format!(r#""on":{}"#, Text(on))),
        State::Unknown => ("unknown", String::new()),
    }
}

fn level_change(level: u8, reason: &str) -> String {
    format!(r#""level":{level},"reason":{}"#, Text(reason))
}

/// Nanoseconds, shown exactly in the format's unit.
struct Micros(u64);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03}", self.0 / 1000, self.0 % 1000)
    }
}

/// A JSON string.
struct Text<'a>(&'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        self.0.chars().try_for_each(|char| match char {
            '"' | '\\' => write!(f, "\\{char}"),
            '\0'..' ' => write!(f, "\\u{:04x}", u32::from(char)),
            _ => f.write_char(char),
        })?;
        f.write_char('"')
    }
}
