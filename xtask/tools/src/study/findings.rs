//! What a study measured, and whether that meets its targets.

use altomo_eval::Mean;
use altomo_report::Table;

/// Standard errors by which a quick study may miss a target.
const QUICK_ALLOWANCE: f64 = 2.0;

/// A figure with its standard error.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
}

impl Estimate {
    pub fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    pub fn mean(samples: impl IntoIterator<Item = f64>) -> Self {
        let mean: Mean = samples.into_iter().collect();
        Self { value: mean.value, error: mean.standard_error.unwrap_or(0.0) }
    }

    /// The error is that of normal samples, which a few of them could not estimate for themselves.
    pub fn rms(samples: impl IntoIterator<Item = f64>) -> Self {
        let squares: Vec<f64> = samples.into_iter().map(|sample| sample * sample).collect();
        let value = Self::mean(squares.iter().copied()).value.sqrt();
        Self { value, error: value / (2.0 * squares.len() as f64).sqrt() }
    }

    /// The ratio to an independent estimate.
    pub fn over(self, other: Self) -> Self {
        let value = self.value / other.value;
        Self { value, error: self.error.hypot(value * other.error) / other.value.abs() }
    }

    pub fn text(self) -> String {
        if self.error == 0.0 && self.value.fract() == 0.0 {
            return self.value.to_string();
        }
        let decimals = if self.value.abs() < 10.0 { 4 } else { 1 };
        let error = if self.error > 0.0 { format!(" ± {:.decimals$}", self.error) } else { String::new() };
        format!("{:.decimals$}{error}", self.value)
    }
}

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

impl Target {
    fn is_met(self, estimate: Estimate, is_quick: bool) -> bool {
        let allowance = if is_quick { QUICK_ALLOWANCE * estimate.error } else { 0.0 };
        match self {
            Self::AtMost(most) => estimate.value <= most + allowance,
            Self::AtLeast(least) => estimate.value >= least - allowance,
        }
    }

    fn cells(self, estimate: Estimate, is_quick: bool) -> [String; 2] {
        let verdict = match (self.is_met(estimate, false), self.is_met(estimate, is_quick)) {
            (true, _) => "yes",
            (false, true) => "within its error",
            (false, false) => "NO",
        };
        match self {
            Self::AtMost(most) => [format!("≤ {most}"), verdict.into()],
            Self::AtLeast(least) => [format!("≥ {least}"), verdict.into()],
        }
    }
}

pub struct Findings {
    heading: String,
    details: Option<Table>,
    figures: Vec<(String, Estimate, Option<Target>)>,
}

impl Findings {
    /// The heading says what was studied, and where the data came from.
    pub fn new(heading: String) -> Self {
        Self { heading, details: None, figures: vec![] }
    }

    pub fn details(self, table: Table) -> Self {
        Self { details: Some(table), ..self }
    }

    pub fn figure(mut self, name: &str, estimate: Estimate, target: Target) -> Self {
        self.figures.push((name.into(), estimate, Some(target)));
        self
    }

    /// A figure that is only reported.
    pub fn plain(mut self, name: &str, estimate: Estimate) -> Self {
        self.figures.push((name.into(), estimate, None));
        self
    }

    /// Sound data must raise no alarm, however few the seeds.
    pub fn false_alarms(self, alarms: impl IntoIterator<Item = bool>) -> Self {
        let count = alarms.into_iter().filter(|&is_raised| is_raised).count();
        self.figure("False alarms", Estimate::exact(count as f64), Target::AtMost(0.0))
    }

    pub fn is_met(&self, is_quick: bool) -> bool {
        self.figures
            .iter()
            .all(|(_, estimate, target)| target.is_none_or(|target| target.is_met(*estimate, is_quick)))
    }

    pub fn text(&self, is_quick: bool) -> String {
        let rows = self.figures.iter().map(|(name, estimate, target)| {
            let judged = target.map(|target| target.cells(*estimate, is_quick));
            [[name.clone(), estimate.text()], judged.unwrap_or_default()].concat()
        });
        let figures = rows.fold(Table::new(["Figure", "Measured", "Target", "Met"]), Table::row);
        let tables = self.details.iter().chain([&figures]).map(|table| table.text().trim_end().to_owned());
        format!("{}\n\n{}\n", self.heading, tables.collect::<Vec<_>>().join("\n\n"))
    }
}
