//! The rows of a series of profiles, as `budget` and `reduce` give them.

use altomo_report::Table;
use altomo_system::{Result, Row};
use schemars::JsonSchema;
use serde::Serialize;

use crate::workspace::Workspace;

/// Percentiles of the rows' errors or Strehl ratios.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Percentiles {
    /// The lowest tenth are below this.
    pub p10: f64,
    /// The lower quartile.
    pub p25: f64,
    /// The median.
    pub p50: f64,
    /// The upper quartile.
    pub p75: f64,
    /// The highest tenth are above this.
    pub p90: f64,
}

impl Percentiles {
    pub(super) fn of(rows: &[Row], value: fn(&Row) -> f64) -> Option<Self> {
        let mut errors: Vec<f64> = rows.iter().map(value).collect();
        errors.sort_by(f64::total_cmp);
        let last = errors.len().checked_sub(1)? as f64;
        let at = |share: f64| {
            let rank = share * last;
            errors[rank as usize] * (1.0 - rank.fract()) + errors[rank.ceil() as usize] * rank.fract()
        };
        Some(Self { p10: at(0.1), p25: at(0.25), p50: at(0.5), p75: at(0.75), p90: at(0.9) })
    }
}

/// Writes `rows.csv`, if there are any.
pub(super) fn write_rows(rows: &[Row], workspace: &mut Workspace) -> Result<()> {
    let cells = |row: &Row| {
        let refit = row.refit_error_nm.map(|error| error.to_string()).unwrap_or_default();
        [row.label.clone(), row.r0_m.to_string(), row.error_nm.to_string(), refit, row.strehl.to_string()]
    };
    let table = rows
        .iter()
        .map(cells)
        .fold(Table::new(["label", "r0_m", "error_nm", "refit_error_nm", "strehl"]), Table::row);
    if rows.is_empty() { Ok(()) } else { workspace.write_text("rows.csv", &table.csv()) }
}
