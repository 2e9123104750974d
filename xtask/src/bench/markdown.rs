//! A report as Markdown.

use super::report::{Bound, Cell, Report, Scale, Table, Target};

/// Everything, as it appears in the documentation.
pub fn page(report: &Report) -> String {
    summary(report) + &report.tables.iter().map(table).collect::<String>()
}

/// The machine, and every target with its verdict.
pub fn summary(report: &Report) -> String {
    let machine = report.machine.iter().map(|(name, value)| vec![name.clone(), value.clone()]);
    let mut text = format!("## Machine\n\n{}", grid(&["Part", "Description"], machine));

    let targets: Vec<_> = report
        .tables
        .iter()
        .flat_map(|t| t.targets.iter().map(move |target| (t, target)))
        .collect();
    if targets.is_empty() {
        return text;
    }
    let met = targets.iter().filter(|(_, target)| target.met == Some(true)).count();
    text += &format!("## Targets\n\ngt meets {met} of {}.", targets.len());
    if report.scale == Scale::Quick {
        text += " This is a quick run, with one short sample each: the verdicts are only a guide.";
    }
    let rows = targets.iter().map(|(table, target)| target_row(table, target));
    text + "\n\n" + &grid(&["Table", "Quantity", "Target", "Measured", "Verdict"], rows)
}

fn target_row(table: &Table, target: &Target) -> Vec<String> {
    let (relation, bound) = match target.bound {
        Bound::Under(bound) => ("under", bound),
        Bound::AtMost(bound) => ("at most", bound),
        Bound::AtLeast(bound) => ("at least", bound),
    };
    let verdict = match target.met {
        Some(true) => "met",
        Some(false) => "**missed**",
        None => "not measured",
    };
    vec![
        table.name.clone(),
        target.what.clone(),
        format!("{relation} {}", target.unit.format(bound)),
        target.measured.map_or("–".to_owned(), |value| target.unit.format(value)),
        verdict.to_owned(),
    ]
}

/// One table, with its heading, its note and the messages of the runs that failed.
pub fn table(table: &Table) -> String {
    let rows = table.rows.iter().map(|row| row.iter().map(cell).collect());
    let columns: Vec<_> = table.columns.iter().map(String::as_str).collect();
    let mut text = format!("## {}: {}\n\n{}\n\n", table.name, table.title, table.note);
    text += &grid(&columns, rows);

    let mut messages = Vec::new();
    for cell in table.rows.iter().flatten() {
        if let Cell::Absent { why: Some(why), .. } = cell
            && !messages.contains(&why)
        {
            messages.push(why);
            text += &format!("A run failed with `{}`.\n\n", why.replace('`', "'"));
        }
    }
    text
}

fn cell(cell: &Cell) -> String {
    match cell {
        Cell::Text(text) | Cell::Absent { what: text, .. } => text.clone(),
        Cell::Figure(figure) => {
            let spread = figure.spread().map(|spread| format!(" ±{:.0}%", 100.0 * spread));
            figure.unit.format(figure.median) + &spread.unwrap_or_default()
        }
    }
}

/// A table whose columns also line up as plain text.
fn grid(columns: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let escape = |row: Vec<String>| row.iter().map(|text| text.replace('|', "\\|")).collect();
    let header = columns.iter().map(|&column| column.to_owned()).collect();
    let mut lines: Vec<Vec<String>> = std::iter::once(header).chain(rows).map(escape).collect();
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let widths: Vec<_> = (0..columns.len()).filter_map(width).collect();
    lines.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());

    let mut text = String::new();
    for line in lines {
        text.extend(line.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} ")));
        text += "|\n";
    }
    text + "\n"
}

#[cfg(test)]
mod tests {
    use super::super::report::Figure;
    use super::super::unit::Unit;
    use super::*;

    #[test]
    fn a_table_shows_figures_failures_and_text_as_text() {
        let mut sample = Table::new(&["a|b", "Time"], "Note.");
        (sample.name, sample.title) = ("name".into(), "Title".into());
        let figure = Figure::of(vec![900.0, 1000.0, 1100.0], Unit::Nanoseconds).unwrap();
        let failed = Cell::Absent { what: "fails".into(), why: Some("no `room`".into()) };
        sample.row([Cell::text(1), Cell::Figure(figure)]);
        sample.row([failed.clone(), failed]);
        let expected = "## name: Title\n\nNote.\n\n\
            | a\\|b  | Time      |\n\
            | ----- | --------- |\n\
            | 1     | 1 µs ±10% |\n\
            | fails | fails     |\n\n\
            A run failed with `no 'room'`.\n\n";
        assert_eq!(table(&sample), expected);
    }
}
