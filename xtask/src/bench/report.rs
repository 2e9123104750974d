//! The results of a run. This is also the format of `bench.json`.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::unit::Unit;

/// Goes up when a field is removed or changes its meaning.
const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    Quick,
    Full,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    format_version: u32,
    pub scale: Scale,
    /// Hardware and software, as pairs of a name and a description.
    pub machine: Vec<(String, String)>,
    pub tables: Vec<Table>,
}

impl Report {
    pub fn new(scale: Scale, machine: Vec<(String, String)>) -> Report {
        Report { format_version: FORMAT_VERSION, scale, machine, tables: Vec::new() }
    }

    pub fn from_json(text: &str) -> Result<Report> {
        let json: serde_json::Value = serde_json::from_str(text)?;
        let version = &json["format_version"];
        ensure!(*version == FORMAT_VERSION, "format_version is {version}, not {FORMAT_VERSION}");
        Ok(serde_json::from_value(json)?)
    }

    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == name)
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    pub title: String,
    /// What was measured and how, in Markdown.
    pub note: String,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
    pub targets: Vec<Target>,
}

impl Table {
    pub fn new(columns: &[&str], note: impl Into<String>) -> Table {
        let columns = columns.iter().map(|&column| column.to_owned()).collect();
        Table { columns, note: note.into(), ..Table::default() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        let cells: Vec<_> = cells.into_iter().collect();
        assert_eq!(cells.len(), self.columns.len(), "a row has a cell for each column");
        self.rows.push(cells);
    }

    pub fn target(
        &mut self,
        what: impl Into<String>,
        measured: Option<f64>,
        bound: Bound,
        unit: Unit,
    ) {
        let measured = measured.filter(|value| value.is_finite());
        let met = measured.map(|value| bound.admits(value));
        self.targets.push(Target { what: what.into(), measured, bound, unit, met });
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cell {
    Text(String),
    Figure(Figure),
    /// No figure: a few words to show in its place, and the program's own message if it gave one.
    Absent {
        what: String,
        why: Option<String>,
    },
}

impl Cell {
    pub fn text(text: impl ToString) -> Cell {
        Cell::Text(text.to_string())
    }

    pub fn blank() -> Cell {
        Cell::Absent { what: "–".to_owned(), why: None }
    }

    pub fn ratio(ratio: Option<f64>) -> Cell {
        let values = ratio.into_iter().filter(|ratio| ratio.is_finite()).collect();
        Figure::of(values, Unit::Ratio).map_or_else(Cell::blank, Cell::Figure)
    }
}

/// One quantity over the runs of a job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    pub median: f64,
    pub unit: Unit,
    /// Every run's value, smallest first.
    pub runs: Vec<f64>,
}

impl Figure {
    pub fn of(mut runs: Vec<f64>, unit: Unit) -> Option<Figure> {
        runs.sort_by(f64::total_cmp);
        let upper = *runs.get(runs.len() / 2)?;
        Some(Figure { median: upper.midpoint(runs[(runs.len() - 1) / 2]), unit, runs })
    }

    /// Half the range of the runs, as a part of the median. One run has none.
    pub fn spread(&self) -> Option<f64> {
        let [least, .., most] = self.runs[..] else { return None };
        (self.median != 0.0).then(|| (most - least) / 2.0 / self.median.abs())
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    Under(f64),
    AtMost(f64),
    AtLeast(f64),
}

impl Bound {
    fn admits(self, value: f64) -> bool {
        match self {
            Bound::Under(bound) => value < bound,
            Bound::AtMost(bound) => value <= bound,
            Bound::AtLeast(bound) => value >= bound,
        }
    }
}

/// Something that gt aims for, and how it did.
#[derive(Debug, Serialize, Deserialize)]
pub struct Target {
    pub what: String,
    pub measured: Option<f64>,
    pub bound: Bound,
    pub unit: Unit,
    /// `None` if a figure that it needs is missing.
    pub met: Option<bool>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_is_the_median_with_half_the_range() {
        let figure = |runs: &[f64]| Figure::of(runs.to_vec(), Unit::Count);
        let summary = |runs| figure(runs).map(|figure| (figure.median, figure.spread()));
        assert_eq!(summary(&[]), None);
        assert_eq!(summary(&[7.0]), Some((7.0, None)));
        assert_eq!(summary(&[14.0, 9.0, 10.0]), Some((10.0, Some(0.25))));
        assert_eq!(summary(&[1.0, 3.0]), Some((2.0, Some(0.5))));
    }

    #[test]
    fn a_target_is_judged_from_its_measurement() {
        let mut table = Table::default();
        for bound in [Bound::Under(1.0), Bound::AtMost(1.0), Bound::AtLeast(1.1)] {
            table.target("", Some(1.0), bound, Unit::Ratio);
        }
        table.target("", Some(f64::NAN), Bound::AtMost(1.0), Unit::Ratio);
        let verdicts: Vec<_> = table.targets.iter().map(|target| target.met).collect();
        assert_eq!(verdicts, [Some(false), Some(true), Some(false), None]);
    }

    #[test]
    fn json_is_read_back_only_in_its_own_version() {
        let json = serde_json::to_string(&Report::new(Scale::Full, Vec::new())).unwrap();
        assert_eq!(Report::from_json(&json).unwrap().scale, Scale::Full);
        let error = Report::from_json(r#"{"format_version":0}"#).unwrap_err();
        assert_eq!(error.to_string(), "format_version is 0, not 1");
    }
}
