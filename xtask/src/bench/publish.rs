//! Puts results into the documentation.

use anyhow::{Context, Result};

const BEGIN: &str = "<!-- begin results: written by `cargo xtask bench --publish` -->";
const END: &str = "<!-- end results -->";

/// `page`, with `results` in place of what is between its markers.
pub fn splice(page: &str, results: &str) -> Result<String> {
    let missing = |marker| format!("docs/benchmarks.md lacks the line {marker}");
    let (before, rest) = page.split_once(BEGIN).with_context(|| missing(BEGIN))?;
    let (_, after) = rest.split_once(END).with_context(|| missing(END))?;
    Ok(format!("{before}{BEGIN}\n\n{results}{END}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_between_the_markers_changes() {
        let page = |results| format!("top\n{BEGIN}\n\n{results}{END}\nbottom\n");
        assert_eq!(splice(&page("old\n"), "new\n").unwrap(), page("new\n"));
        assert!(splice("no markers", "").unwrap_err().to_string().contains(BEGIN));
    }

    #[test]
    fn the_real_page_has_the_markers() {
        assert!(splice(include_str!("../../../docs/benchmarks.md"), "").is_ok());
    }
}
