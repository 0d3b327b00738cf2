//! How well a model describes its data.

use altomo_solvers::Status;

use crate::likelihood::Evaluation;
use crate::moments::Summary;

/// The goodness of fit of a profile to its record.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Goodness {
    /// The squared residual over its expected value, which comes from the scatter between parts of the record.
    pub reduced_chi_square: f64,
    /// The rms relative error of the fitted covariance beyond what sampling explains.
    pub misfit: f64,
    /// Measured over fitted power in the smoothest shared modes: near one in open loop.
    pub smooth_power: f64,
    /// Whether the fit reached its minimum.
    pub is_converged: bool,
    /// Why the fit stopped.
    pub status: Status,
    /// Whether the record is too short, or the atmosphere changes too little, for its scatter to give error bars.
    pub is_brief: bool,
}

impl Goodness {
    /// From an evaluation of the record's statistic and then the jackknife's.
    pub(crate) fn new<Statistic>(
        evaluation: &Evaluation,
        size: f64,
        order: usize,
        summary: &Summary<Statistic>,
        fitted_smooth_power: f64,
        status: Status,
    ) -> Self {
        let blocks = 1..summary.statistics.len();
        let count = blocks.len() as f64;
        let own: f64 = blocks.clone().map(|block| evaluation.residuals(block, block)).sum();
        let all: f64 =
            blocks.clone().flat_map(|a| blocks.clone().map(move |b| evaluation.residuals(a, b))).sum();
        // For independent frames, each entry of a whitened covariance has a variance of 1 / frames.
        let expected = if count > 0.0 {
            (own - all / count) * (count - 1.0) / count
        } else {
            size * order as f64 / summary.frames as f64
        };
        let found = evaluation.residuals(0, 0);
        Self {
            reduced_chi_square: found / expected.max(1e-12 * found).max(f64::MIN_POSITIVE),
            misfit: ((found - expected).max(0.0) / size).sqrt(),
            smooth_power: summary.smooth_power / fitted_smooth_power,
            is_converged: status == Status::Converged,
            status,
            is_brief: summary.is_brief,
        }
    }
}
