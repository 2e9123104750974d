//! Names for the addresses in a trace.

use std::path::PathBuf;
use std::ptr;

/// A place in a function, as far as the program's symbols and debug information tell.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Symbol {
    /// Its name, or else the address.
    pub function: String,
    /// The file and the line.
    pub line: Option<(PathBuf, u32)>,
}

/// The function at `address`, after those that are inlined there. It may wait for the loader's lock.
pub fn resolve(address: usize) -> Vec<Symbol> {
    let (mut symbols, unnamed) = (Vec::new(), || Symbol::unnamed(address).function);
    // The crate expects a return address, and steps back from it.
    backtrace::resolve(ptr::without_provenance_mut(address.wrapping_add(1)), |symbol| {
        let function = symbol.name().map_or_else(unnamed, |name| format!("{name:#}"));
        let line = symbol.filename().map(PathBuf::from).zip(symbol.lineno());
        symbols.push(Symbol { function, line });
    });
    if symbols.is_empty() {
        symbols.push(Symbol::unnamed(address));
    }
    symbols
}

impl Symbol {
    /// Stands for an address that has not been looked up.
    pub fn unnamed(address: usize) -> Symbol {
        Symbol { function: format!("{address:#x}"), line: None }
    }
}
