//! What a number means, and how it is written.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Nanoseconds,
    Bytes,
    Count,
    PerSecond,
    Ratio,
    /// A part of one, written as a percentage.
    Fraction,
}

impl Unit {
    pub fn format(self, value: f64) -> String {
        match self {
            Unit::Nanoseconds => scaled(value, 1000.0, &["ns", "µs", "ms", "s"]),
            Unit::Bytes => scaled(value, 1024.0, &["B", "KiB", "MiB", "GiB"]),
            Unit::Count if value < 100.0 => three_digits(value),
            Unit::Count => grouped(value.round() as usize),
            Unit::PerSecond => format!("{}/s", grouped(value.round() as usize)),
            Unit::Ratio => format!("{}x", three_digits(value)),
            Unit::Fraction => format!("{}%", three_digits(100.0 * value)),
        }
    }
}

/// `number`, with commas between the thousands.
pub fn grouped(number: usize) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut index = 0;
    while value.abs() >= step - 0.5 && index + 1 < units.len() {
        value /= step;
        index += 1;
    }
    format!("{} {}", three_digits(value), units[index])
}

/// At most three significant digits after any whole part, with no trailing zero.
fn three_digits(value: f64) -> String {
    let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 6.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_with_three_digits_and_a_fitting_unit() {
        let check = |unit: Unit, value, expected| assert_eq!(unit.format(value), expected);
        check(Unit::Nanoseconds, 54.26, "54.3 ns");
        check(Unit::Nanoseconds, 100.0, "100 ns");
        check(Unit::Nanoseconds, 999.7, "1 µs");
        check(Unit::Nanoseconds, 2.5e12, "2500 s");
        check(Unit::Bytes, 0.0, "0 B");
        check(Unit::Bytes, -10_240.0, "-10 KiB");
        check(Unit::Count, 1_002_030.0, "1,002,030");
        check(Unit::Count, 0.0, "0");
        check(Unit::Count, 2.02, "2.02");
        check(Unit::Ratio, 0.004_321, "0.00432x");
        check(Unit::Fraction, 0.001, "0.1%");
    }
}
