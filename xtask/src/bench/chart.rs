//! The chart for the README: a panel of bars for each headline table, with one worker.

use super::programs::Program;
use super::report::{Cell, Report};
use crate::svg::escape;

/// The table that a panel shows, the row of it, and the caption.
const PANELS: [(&str, usize, &str); 6] = [
    ("yield", 0, "Yield (lower is better)"),
    ("spawn", 0, "Spawn and join (lower is better)"),
    ("channel", 0, "Channel round trip (lower is better)"),
    ("fibonacci", 0, "Fibonacci, per spawn (lower is better)"),
    ("http", 0, "HTTP, 100 connections (higher is better)"),
    ("lateness", 1, "p99 sleep lateness under load (lower is better)"),
];
const ACROSS: usize = 2;
const PANEL_WIDTH: usize = 430;
const PANEL_HEIGHT: usize = 150;
const MARGIN: usize = 20;
const HEADING_HEIGHT: usize = 60;
const ROW_HEIGHT: usize = 22;
const LABEL_WIDTH: usize = 84;
const BAR_WIDTH: f64 = 240.0;
/// A bar this many times the median one is cut short, so that it does not flatten the others.
const CUT_AT: f64 = 4.0;

/// The SVG, unless the report has none of the headline tables.
pub fn draw(report: &Report) -> Option<String> {
    let panels = PANELS.iter().filter_map(|&(name, row, caption)| {
        let table = report.table(name)?;
        let cells = table.columns.iter().map(String::as_str).zip(table.rows.get(row)?);
        let is_runtime = |column: &str| Program::RUNTIMES.iter().any(|r| r.label() == column);
        Some(panel(caption, &cells.filter(|(column, _)| is_runtime(column)).collect::<Vec<_>>()))
    });
    let panels: Vec<_> = panels.collect();
    if panels.is_empty() {
        return None;
    }

    let width = ACROSS * PANEL_WIDTH + MARGIN;
    let height = HEADING_HEIGHT + panels.len().div_ceil(ACROSS) * PANEL_HEIGHT;
    let cpu = report.machine.first().map_or("", |(_, description)| description);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"13\" \
         fill=\"#1f2328\">\n<title>gt and its peers</title>\n\
         <rect width=\"100%\" height=\"100%\" rx=\"6\" fill=\"#fff\"/>\n\
         <text x=\"{MARGIN}\" y=\"28\" fill=\"#59636e\">Medians with one worker, on {}. \
         A broken bar is off the scale.</text>\n",
        escape(cpu)
    );
    for (index, panel) in panels.iter().enumerate() {
        let x = MARGIN + index % ACROSS * PANEL_WIDTH;
        let y = HEADING_HEIGHT + index / ACROSS * PANEL_HEIGHT;
        svg += &format!("<g transform=\"translate({x} {y})\">\n{panel}</g>\n");
    }
    Some(svg + "</svg>\n")
}

fn panel(caption: &str, bars: &[(&str, &Cell)]) -> String {
    let value =
        |cell: &Cell| if let Cell::Figure(figure) = cell { Some(figure.median) } else { None };
    let mut values: Vec<_> = bars.iter().filter_map(|(_, cell)| value(cell)).collect();
    values.sort_by(f64::total_cmp);
    let cut = values.get(values.len() / 2).map_or(0.0, |median| CUT_AT * median);
    let full_scale = values.last().map_or(0.0, |largest| largest.min(cut));

    let mut svg = format!("<text font-weight=\"bold\">{}</text>\n", escape(caption));
    for (index, (label, cell)) in bars.iter().enumerate() {
        let (top, baseline) = (10 + index * ROW_HEIGHT, 23 + index * ROW_HEIGHT);
        let mut rect = |x: f64, width: f64, fill: &str| {
            svg += &format!(
                "<rect x=\"{x:.1}\" y=\"{top}\" width=\"{width:.1}\" height=\"16\" fill=\"{fill}\"/>\n"
            );
        };
        let mut end = LABEL_WIDTH as f64;
        let text = match cell {
            Cell::Text(text) | Cell::Absent { what: text, .. } => text.clone(),
            Cell::Figure(figure) => {
                let length = (BAR_WIDTH * figure.median / full_scale).clamp(1.0, BAR_WIDTH);
                rect(
                    end,
                    length,
                    if *label == Program::Gt.label() { "#d9480f" } else { "#8c959f" },
                );
                if figure.median > full_scale {
                    rect(end + length - 16.0, 4.0, "#fff");
                }
                end += length + 6.0;
                figure.unit.format(figure.median)
            }
        };
        svg += &format!("<text y=\"{baseline}\">{}</text>\n", escape(label));
        svg += &format!("<text x=\"{end:.1}\" y=\"{baseline}\">{}</text>\n", escape(&text));
    }
    svg
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_are_to_scale_and_an_outlier_is_cut() {
        let [short, median, outlier] = [1.0, 2.0, 100.0].map(|value| Cell::ratio(Some(value)));
        let svg = panel("a < b", &[("gt", &short), ("may", &median), ("Go", &outlier)]);
        let widths: Vec<_> =
            svg.split("width=\"").skip(1).filter_map(|s| s.split('"').next()).collect();
        assert_eq!(widths, ["30.0", "60.0", "240.0", "4.0"]);
        assert!(svg.contains("a &lt; b"));
    }
}
