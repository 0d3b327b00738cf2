//! What a study measured, and whether that meets its targets.

use altomo_eval::Mean;
use altomo_report::Table;

/// A figure with its standard error.
#[derive(Clone, Copy)]
pub struct Statistic {
    pub value: f64,
    pub error: f64,
}

impl Statistic {
    pub fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    pub fn mean(samples: impl IntoIterator<Item = f64>) -> Self {
        let mean: Mean = samples.into_iter().collect();
        Self { value: mean.value, error: mean.standard_error.unwrap_or(0.0) }
    }

    /// The error is that of normal samples, which a few of them could not statistic for themselves.
    pub fn rms(samples: impl IntoIterator<Item = f64>) -> Self {
        let squares: Vec<f64> = samples.into_iter().map(|sample| sample * sample).collect();
        let value = Self::mean(squares.iter().copied()).value.sqrt();
        Self { value, error: value / (2.0 * squares.len() as f64).sqrt() }
    }

    /// The ratio to an independent statistic.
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

/// A fixed limit on a figure. It never depends on the figure's own scatter, which the code under test produced.
///
/// Where a quick study's few seeds could miss a limit by chance, the study states a wider one for `--quick`.
#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

impl Target {
    fn is_met(self, value: f64) -> bool {
        match self {
            Self::AtMost(max) => value <= max,
            Self::AtLeast(min) => value >= min,
        }
    }

    fn cells(self, value: f64) -> [String; 2] {
        let limit = match self {
            Self::AtMost(max) => format!("≤ {max}"),
            Self::AtLeast(min) => format!("≥ {min}"),
        };
        [limit, if self.is_met(value) { "yes" } else { "NO" }.into()]
    }
}

pub struct Findings {
    heading: String,
    details: Option<Table>,
    figures: Vec<(String, Statistic, Option<Target>)>,
}

impl Findings {
    /// The heading says what was studied, and where the data came from.
    pub fn new(heading: String) -> Self {
        Self { heading, details: None, figures: vec![] }
    }

    pub fn details(self, table: Table) -> Self {
        Self { details: Some(table), ..self }
    }

    pub fn figure(mut self, name: &str, statistic: Statistic, target: Target) -> Self {
        self.figures.push((name.into(), statistic, Some(target)));
        self
    }

    /// A figure that is only reported.
    pub fn plain(mut self, name: &str, statistic: Statistic) -> Self {
        self.figures.push((name.into(), statistic, None));
        self
    }

    /// Fault-free data must raise no alarm, however few the seeds.
    pub fn false_alarms(self, alarms: impl IntoIterator<Item = bool>) -> Self {
        let count = alarms.into_iter().filter(|&is_raised| is_raised).count();
        self.figure("False alarms", Statistic::exact(count as f64), Target::AtMost(0.0))
    }

    pub fn is_met(&self) -> bool {
        self.figures
            .iter()
            .all(|(_, statistic, target)| target.is_none_or(|target| target.is_met(statistic.value)))
    }

    pub fn text(&self) -> String {
        let rows = self.figures.iter().map(|(name, statistic, target)| {
            let judged = target.map(|target| target.cells(statistic.value));
            [[name.clone(), statistic.text()], judged.unwrap_or_default()].concat()
        });
        let figures = rows.fold(Table::new(["Figure", "Measured", "Target", "Met"]), Table::row);
        let tables = self.details.iter().chain([&figures]).map(|table| table.text().trim_end().to_owned());
        format!("{}\n\n{}\n", self.heading, tables.collect::<Vec<_>>().join("\n\n"))
    }
}
