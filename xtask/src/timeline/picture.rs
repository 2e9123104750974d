//! Draws recordings as one SVG picture, on one time scale.

use std::fmt::Write;

use super::recording::{Mark, Recording, Row, State};
use crate::svg::escape;

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 18.0;
const HEADER: f64 = 100.0;
const LABELS: f64 = 52.0;
const TITLE: f64 = 20.0;
const ROW: f64 = 26.0;
const AXIS: f64 = 34.0;
/// The least room between the axis's ticks, which are whole tens of milliseconds.
const TICK: f64 = 34.0;

const CAPTION: [&str; 2] = [
    "<tspan font-weight='bold'>low</tspan> (priority 20) computes for 20 ms, the first 14 with a \
     mutex held. <tspan font-weight='bold'>long</tspan> and <tspan font-weight='bold'>short</tspan> \
     (priority 31) compute for 36 and 6 ms.",
    "<tspan font-weight='bold'>urgent</tspan> (priority 50) sleeps for 10 ms and computes for 1, \
     four times, and needs the mutex the second time.",
];
const LEGEND_STATES: [(State, &str); 3] =
    [(State::Running, "running"), (State::Ready, "ready"), (State::Blocked, "blocked")];
const LEGEND_MARKS: [(Mark, &str); 4] = [
    (Mark::Preempted, "preempted"),
    (Mark::Demoted, "demoted"),
    (Mark::Boosted, "boosted"),
    (Mark::Priority, "priority changed"),
];

pub fn draw(recordings: &[Recording]) -> String {
    let columns = recordings.len().clamp(1, 2);
    let rows = recordings.iter().map(|recording| recording.rows.len()).max().unwrap_or(0);
    let (width, height) = ((WIDTH - MARGIN) / columns as f64, TITLE + rows as f64 * ROW + AXIS);
    let longest = recordings.iter().map(Recording::end).fold(1.0, f64::max);
    let scale = (width - MARGIN - LABELS - 8.0) / longest;

    let mut svg = Svg(String::new());
    svg.header();
    for (index, recording) in recordings.iter().enumerate() {
        let (column, line) = ((index % columns) as f64, (index / columns) as f64);
        let panel = Panel { left: MARGIN + column * width + LABELS, scale, longest };
        panel.draw(&mut svg, recording, HEADER + line * height);
    }
    let height = HEADER + recordings.len().div_ceil(columns) as f64 * height;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
         viewBox='0 0 {WIDTH} {height}' font-family='Helvetica, Arial, sans-serif' font-size='12' \
         fill='#1f2328'>\n<rect width='100%' height='100%' rx='6' fill='#fff'/>\n{}</svg>\n",
        svg.0
    )
}

struct Panel {
    /// Where time zero is.
    left: f64,
    /// Pixels to a millisecond.
    scale: f64,
    longest: f64,
}

impl Panel {
    fn x(&self, time: f64) -> f64 {
        self.left + time * self.scale
    }

    fn draw(&self, svg: &mut Svg, recording: &Recording, top: f64) {
        svg.text(
            self.left - LABELS,
            top + 13.0,
            "font-size='14' font-weight='bold'",
            recording.policy,
        );
        let (top, height) = (top + TITLE, recording.rows.len() as f64 * ROW);
        let step = 10 * (TICK / self.scale / 10.0).ceil() as usize;
        for time in (0..=self.longest as usize).step_by(step) {
            let x = self.x(time as f64);
            svg.rect(x - 0.5, top, 1.0, height + 4.0, "#e4e7eb");
            let label = if time == 0 { "0 ms".to_owned() } else { time.to_string() };
            svg.text(x, top + height + 16.0, "text-anchor='middle' fill='#59636e'", &label);
        }
        for (index, row) in recording.rows.iter().enumerate() {
            self.draw_row(svg, row, top + (index as f64 + 0.7) * ROW);
        }
    }

    fn draw_row(&self, svg: &mut Svg, row: &Row, middle: f64) {
        svg.text(self.left - 8.0, middle + 4.0, "text-anchor='end'", &escape(&row.name));
        // A short run is widened to be seen, so the runs go on top.
        for state in [State::Blocked, State::Ready, State::Running] {
            for slice in row.slices.iter().filter(|slice| slice.state == state) {
                svg.bar(state, self.x(slice.start), self.x(slice.end), middle);
            }
        }
        for &(mark, time) in &row.marks {
            let offset = match mark {
                Mark::Demoted => -11.0,
                Mark::Boosted => 11.0,
                Mark::Preempted | Mark::Priority => 0.0,
            };
            svg.mark(mark, self.x(time), middle + offset);
        }
    }
}

struct Svg(String);

impl Svg {
    fn header(&mut self) {
        let title = "Four threads on one worker, with a quantum of 4 ms";
        self.text(MARGIN, 26.0, "font-size='16' font-weight='bold'", title);
        for (line, y) in CAPTION.into_iter().zip([45.0, 61.0]) {
            self.text(MARGIN, y, "fill='#59636e'", line);
        }
        let (mut x, y) = (MARGIN, 81.0);
        for (state, label) in LEGEND_STATES {
            self.bar(state, x, x + 24.0, y);
            self.text(x + 30.0, y + 4.0, "", label);
            x += 100.0;
        }
        for (mark, label) in LEGEND_MARKS {
            self.mark(mark, x + 5.0, y);
            self.text(x + 16.0, y + 4.0, "", label);
            x += 100.0;
        }
    }

    fn bar(&mut self, state: State, from: f64, to: f64, middle: f64) {
        let (height, colour, least) = match state {
            State::Running => (14.0, "#2166ac", 1.0),
            State::Ready => (8.0, "#f6c667", 0.0),
            State::Blocked => (2.0, "#8c959f", 0.0),
        };
        let width = (to - from).max(least);
        if width >= 0.05 {
            self.rect(from, middle - height / 2.0, width, height, colour);
        }
    }

    fn mark(&mut self, mark: Mark, x: f64, y: f64) {
        let (outline, paint) = match mark {
            Mark::Preempted => ("m-.8-8h1.6v16h-1.6z", "fill='#d1242f'"),
            Mark::Demoted => ("m-3.5-3h7l-3.5 6z", "fill='#1f2328'"),
            Mark::Boosted => ("m-3.5 3h7l-3.5-6z", "fill='#1a9850'"),
            Mark::Priority => ("m0-5l4 5l-4 5l-4-5z", "fill='#bf3fd9' stroke='#fff'"),
        };
        let _ = writeln!(self.0, "<path d='M{x:.1} {y:.1}{outline}' {paint}/>");
    }

    fn rect(&mut self, x: f64, y: f64, width: f64, height: f64, colour: &str) {
        let _ = writeln!(
            self.0,
            "<rect x='{x:.1}' y='{y:.1}' width='{width:.1}' height='{height}' fill='{colour}'/>"
        );
    }

    fn text(&mut self, x: f64, y: f64, style: &str, markup: &str) {
        let _ = writeln!(self.0, "<text x='{x:.1}' y='{y:.1}' {style}>{markup}</text>");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_is_drawn_to_scale_and_its_names_stay_text() {
        let json = r#"{"traceEvents":[
            {"name":"thread_name","tid":1,"ts":500,"args":{"name":"<a>&\u0000"}},
            {"name":"running","tid":1,"ts":500,"dur":1000,"args":{}},
            {"name":"preempted","tid":1,"ts":1500,"args":{}},
            {"name":"ready","tid":1,"ts":1500,"dur":3000,"args":{}}]}"#;
        let svg = draw(&[Recording::parse("psjf", json).unwrap()]);
        for part in [
            ">&lt;a&gt;&amp; </text>",
            "<rect x='70.0' y='131.2' width='201.0' height='14'",
            "<rect x='271.0' y='134.2' width='603.0' height='8'",
            "<path d='M271.0 138.2m-.8-8",
        ] {
            assert!(svg.contains(part), "no {part} in {svg}");
        }
    }
}
