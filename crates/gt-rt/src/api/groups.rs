//! The threads of a dump that have the same state and the same stack.

use std::collections::HashMap;
use std::fmt;

use super::dump::ThreadInfo;
use crate::base::report::Label;

/// A group of up to this many is listed in full.
const SMALL: usize = 10;
/// A larger one is shown by its first few threads.
const EXAMPLES: usize = 3;

/// The lines that show a stack.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Backtrace(pub(super) Vec<String>);

/// Why a thread's stack is not shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(dead_code, reason = "a target either reads stacks or does not")]
pub(super) enum Missing {
    NotStarted,
    Exited,
    NoAnswer,
    Stuck,
    Unsupported,
}

impl Missing {
    fn reason(self) -> &'static str {
        match self {
            Missing::NotStarted => "it has not started",
            Missing::Exited => "it has just exited",
            Missing::NoAnswer => "it did not answer a signal, and may have blocked SIGURG",
            Missing::Stuck => {
                "the reader could not start, or waits for a lock such as the loader's"
            }
            Missing::Unsupported => "stacks are read only where the green backend can be built",
        }
    }
}

/// The number of a backtrace.
pub(super) type Found = Result<usize, Missing>;

#[derive(Clone, Debug)]
struct Group {
    stack: Found,
    /// Their places in the dump.
    members: Vec<usize>,
}

impl Group {
    fn shown(&self) -> &[usize] {
        if self.members.len() <= SMALL { &self.members } else { &self.members[..EXAMPLES] }
    }
}

/// In the order of their first threads.
#[derive(Clone, Debug)]
pub(super) struct Groups {
    groups: Vec<Group>,
    backtraces: Vec<Backtrace>,
}

impl Groups {
    pub(super) fn new(
        threads: &[ThreadInfo],
        stacks: impl Iterator<Item = Found>,
        backtraces: Vec<Backtrace>,
    ) -> Groups {
        let (mut groups, mut numbers, mut last) = (Vec::new(), HashMap::new(), None);
        for (index, (thread, stack)) in threads.iter().zip(stacks).enumerate() {
            let kind = (thread.state() as u8, thread.waits_on(), stack);
            // Neighbours are mostly alike, and hashing is slow in an unoptimised build.
            let number = match last {
                Some((last, number)) if last == kind => number,
                _ => *numbers.entry(kind).or_insert(groups.len()),
            };
            if number == groups.len() {
                groups.push(Group { stack, members: Vec::new() });
            }
            groups[number].members.push(index);
            last = Some((kind, number));
        }
        Groups { groups, backtraces }
    }

    /// The threads' own lines as in a plain dump, and then each group's stack.
    pub(super) fn write(&self, threads: &[ThreadInfo], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown: Vec<_> = self.groups.iter().flat_map(Group::shown).collect();
        shown.sort_unstable();
        shown.iter().try_for_each(|&&index| write!(f, "\n  {}", threads[index]))?;
        if shown.len() < threads.len() {
            write!(f, "\n  and {} more like these", threads.len() - shown.len())?;
        }
        for group in &self.groups {
            let (count, first) = (group.members.len(), &threads[group.members[0]]);
            write!(f, "\n\n  {count} thread{} ", if count == 1 { "" } else { "s" })?;
            first.write_state(f)?;
            for (place, &index) in group.shown().iter().enumerate() {
                let label = Label(threads[index].id().as_u64().get(), threads[index].name());
                write!(f, "{} {label}", if place == 0 { ':' } else { ',' })?;
            }
            if group.shown().len() < count {
                f.write_str(", ...")?;
            }
            match group.stack.map(|number| &self.backtraces[number].0) {
                Ok(lines) => lines.iter().try_for_each(|line| write!(f, "\n      {line}"))?,
                Err(missing) => write!(f, "\n      no stack: {}", missing.reason())?,
            }
        }
        Ok(())
    }
}
