//! What came of a job.

use std::collections::BTreeMap;

use super::report::{Cell, Figure};
use super::unit::Unit;

/// The named figures of one run.
pub type Sample = BTreeMap<String, f64>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    NotRun(&'static str),
    TimedOut,
    /// It ran out of time beside spinning threads.
    Starved,
    /// It ended with this message.
    Failed(String),
}

/// Every run of a job, or the first failure: one run that fails is never averaged away.
#[derive(Debug)]
pub struct Outcome(pub Result<Vec<Sample>, Failure>);

impl Outcome {
    fn figure(&self, name: &str, unit: Unit) -> Option<Figure> {
        let samples = self.0.as_ref().ok()?;
        Figure::of(samples.iter().filter_map(|sample| sample.get(name).copied()).collect(), unit)
    }

    /// The median of the figure `name`, if it was measured.
    pub fn median(&self, name: &str) -> Option<f64> {
        self.figure(name, Unit::Count).map(|figure| figure.median)
    }

    /// The figure `name` for a table, or what happened instead.
    pub fn cell(&self, name: &str, unit: Unit) -> Cell {
        let absent = |what: &str, why| Cell::Absent { what: what.to_owned(), why };
        match &self.0 {
            Ok(_) => self.figure(name, unit).map_or_else(Cell::blank, Cell::Figure),
            Err(Failure::NotRun(why)) => absent(why, None),
            Err(Failure::TimedOut) => absent("timed out", None),
            Err(Failure::Starved) => absent("starves", None),
            Err(Failure::Failed(why)) => absent("fails", Some(why.clone())),
        }
    }

    /// The median of the figure `name` here, over that in `other`.
    pub fn over(&self, other: &Outcome, name: &str) -> Option<f64> {
        Some(self.median(name)? / other.median(name)?)
    }

    /// Like [`over`](Self::over), but run by run, so that slow drift in the machine cancels out.
    pub fn paired(&self, other: &Outcome, name: &str) -> Option<Figure> {
        let pairs = self.0.as_ref().ok()?.iter().zip(other.0.as_ref().ok()?);
        let ratios = pairs.filter_map(|(ours, theirs)| Some(ours.get(name)? / theirs.get(name)?));
        Figure::of(ratios.collect(), Unit::Ratio)
    }
}
