//! Chooses the frames of a stack that are worth showing.

use std::fmt::Write;
use std::path::Path;

use gt_arch::backtrace::Symbol;

use super::groups::Backtrace;

/// Of a longer stack, this many lines are kept at each end.
const AT_EACH_END: usize = 50;

/// The crates that start, switch and park a thread.
const RUNTIME: [&str; 4] = ["gt_rt", "gt_arch", "gt_libc", "generator"];
/// What those call, and are called through.
const SUPPORT: [&str; 5] = ["core", "alloc", "std", "crossbeam_utils", "__rust_try"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Runtime,
    Support,
    Program,
}

/// With line tables alone a function has no path, so its file must tell.
fn owner(symbol: &Symbol) -> Owner {
    let path = symbol.function.trim_start_matches(['<', '&']).split("::").next();
    let folder = symbol.line.as_ref().and_then(|(file, _)| crate_of(file));
    let is_in = |crates: &[&str]| {
        [path, folder.as_deref()].into_iter().flatten().any(|name| crates.contains(&name))
    };
    if is_in(&RUNTIME) {
        Owner::Runtime
    } else if is_in(&SUPPORT) || symbol.function.ends_with("syscall") {
        Owner::Support
    } else {
        Owner::Program
    }
}

/// The crate whose `src` holds `file`. A registry adds the version to the folder's name.
fn crate_of(file: &Path) -> Option<String> {
    let folder = file.ancestors().find(|folder| folder.ends_with("src"))?.parent()?.file_name()?;
    let words = folder.to_str()?.split('-');
    let words = words.take_while(|word| !word.starts_with(|first: char| first.is_ascii_digit()));
    Some(words.collect::<Vec<_>>().join("_"))
}

/// Leaves out how the runtime stopped the thread, and how it started it.
fn trim<'a>(all: &'a [&'a Symbol]) -> &'a [&'a Symbol] {
    let owners: Vec<_> = all.iter().map(|symbol| owner(symbol)).collect();
    let last = |owner, end: usize| owners[..end].iter().rposition(|other| *other == owner);
    let Some(first) = owners.iter().position(|owner| *owner == Owner::Program) else { return all };
    let start = last(Owner::Runtime, first).map_or(0, |index| index + 1);
    let outermost = last(Owner::Runtime, all.len()).filter(|index| *index > first);
    let end = outermost.and_then(|end| last(Owner::Program, end));
    &all[start..end.map_or(all.len(), |index| index + 1)]
}

/// With line tables alone, a name has no path but all its type arguments, which can fill a screen.
fn without_generics(function: &str) -> &str {
    let name = function.split('<').next().unwrap_or(function);
    if name.is_empty() || name.contains("::") { function } else { name }
}

/// A line for each frame, from the innermost. A recursive call takes one in all.
pub(super) fn show(all: &[&Symbol], is_whole: bool) -> Backtrace {
    let describe = |same: &[&Symbol]| {
        let mut text = without_generics(&same[0].function).to_owned();
        if let Some((file, line)) = &same[0].line {
            // std's files are under `/rustc` and a commit's hash.
            let in_std = file.strip_prefix("/rustc").map(|rest| rest.iter().skip(1).collect());
            let file = in_std.as_ref().unwrap_or(file);
            let _ = write!(text, " at {}:{line}", file.display());
        }
        if same.len() > 1 {
            let _ = write!(text, " ({} times)", same.len());
        }
        text
    };
    let mut lines: Vec<_> = trim(all).chunk_by(|a, b| a == b).map(describe).collect();
    if lines.len() > 2 * AT_EACH_END + 1 {
        let middle = AT_EACH_END..lines.len() - AT_EACH_END;
        lines.splice(middle.clone(), [format!("({} more calls)", middle.len())]);
    }
    if !is_whole {
        lines.push("(its callers cannot be read)".to_owned());
    }
    Backtrace(lines)
}
