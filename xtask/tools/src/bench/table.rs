//! Markdown tables, printed a line at a time so that a long run shows what it has.

use std::fmt::Display;

use altomo_report::significant;

pub fn header(columns: &[&str]) {
    cells(columns);
    cells(&vec!["---"; columns.len()]);
}

pub fn cells(cells: &[impl Display]) {
    println!("|{}", cells.iter().map(|cell| format!(" {cell} |")).collect::<String>());
}

pub fn seconds(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{} ms", significant(1e3 * seconds, 3))
    } else {
        format!("{} s", significant(seconds, 3))
    }
}

pub fn bytes(bytes: f64) -> String {
    match bytes {
        0.0 => "memory unknown".into(),
        1e9.. => format!("{:.2} GB", bytes / 1e9),
        _ => format!("{} MB", significant(bytes / 1e6, 3)),
    }
}

/// One line of a table of ours against theirs.
#[derive(Default)]
pub struct Line {
    job: String,
    ours: String,
    theirs: String,
    ratio: Option<f64>,
    targets: Vec<String>,
    checks: Vec<String>,
    is_missed: bool,
}

impl Line {
    pub fn header() {
        header(&["Job", "Ours", "Theirs", "Ratio", "Target", "Met", "Answers"]);
    }

    pub fn new(job: impl Display, ours: impl Display) -> Self {
        Self { job: job.to_string(), ours: ours.to_string(), ..Self::default() }
    }

    pub fn against(self, theirs: impl Display, ratio: f64) -> Self {
        Self { theirs: theirs.to_string(), ratio: Some(ratio), ..self }
    }

    pub fn target(mut self, target: impl Display, is_met: bool) -> Self {
        self.targets.push(target.to_string());
        self.is_missed |= !is_met;
        self
    }

    pub fn ratio_at_least(self, min: f64) -> Self {
        let is_met = self.ratio.is_some_and(|ratio| ratio >= min);
        self.target(format!("ratio ≥ {min}"), is_met)
    }

    pub fn ratio_at_most(self, max: f64) -> Self {
        let is_met = self.ratio.is_some_and(|ratio| ratio <= max);
        self.target(format!("ratio ≤ {max}"), is_met)
    }

    pub fn memory_under(self, max: f64, used: f64) -> Self {
        self.target(format!("under {}", bytes(max)), used > 0.0 && used < max)
    }

    pub fn note(mut self, note: impl Display) -> Self {
        self.checks.push(note.to_string());
        self
    }

    /// No target is met by a wrong answer.
    pub fn check(mut self, finding: impl Display, holds: bool) -> Self {
        self.is_missed |= !holds;
        self.note(format!("{finding}{}", if holds { "" } else { " (**fails**)" }))
    }

    /// Checks that two values are within a relative tolerance.
    pub fn agree(self, what: &str, [ours, theirs]: [f64; 2], tolerance: f64) -> Self {
        let difference = (ours / theirs - 1.0).abs();
        self.check(
            format!("{what} {} within {difference:.1e}", significant(ours, 5)),
            difference <= tolerance,
        )
    }

    pub fn print(self) {
        let met = match (self.is_missed, self.targets.is_empty()) {
            (true, _) => "**no**",
            (false, true) => "",
            (false, false) => "yes",
        };
        let ratio = self.ratio.map(|ratio| significant(ratio, 3)).unwrap_or_default();
        cells(&[
            self.job,
            self.ours,
            self.theirs,
            ratio,
            self.targets.join(", "),
            met.into(),
            self.checks.join("; "),
        ]);
    }
}
