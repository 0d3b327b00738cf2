//! An error by cause, as any back end gives it.

use altomo_eval::Exposure;

use super::Breakdown;

/// An error by its causes, and the long exposures that it gives.
#[non_exhaustive]
pub struct ErrorTerms {
    /// In each science direction.
    pub by_direction: Vec<Breakdown>,
    /// The field's mean.
    pub over_field: Breakdown,
    /// If the whole is from draws: the standard error of the field's mean variance.
    pub uncertainty: Option<f64>,
    /// If the causes are from draws: the standard error of each one's mean over the field.
    pub standard_errors: Option<Breakdown>,
    /// In each direction, if any wavelengths were asked for.
    pub exposures: Vec<Exposure>,
}

impl ErrorTerms {
    pub(super) fn new(
        by_direction: Vec<Breakdown>,
        weights: &[f64],
        uncertainty: Option<f64>,
        exposures: Vec<Exposure>,
    ) -> Self {
        Self {
            over_field: Breakdown::mean(&by_direction, weights),
            by_direction,
            uncertainty,
            standard_errors: None,
            exposures,
        }
    }

    /// Counts more variance in each direction as the model's.
    pub fn add_to_model(&mut self, variances: &[f64], weights: &[f64]) {
        self.by_direction.iter_mut().zip(variances).for_each(|(own, variance)| own.model += variance);
        self.over_field = Breakdown::mean(&self.by_direction, weights);
    }
}
