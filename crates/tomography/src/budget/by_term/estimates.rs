//! The error terms as a few draws estimate them, improved by whatever is better known.

use altomo_eval::Mean;

use crate::Breakdown;

/// The relative error of the Fourier model's servo lag.
const FOURIER_ERROR: f64 = 0.2;

/// An estimate of each term, and its variance.
pub(super) struct TermEstimates {
    values: Breakdown,
    variances: Breakdown,
}

impl TermEstimates {
    pub fn of_draws(draws: &[Breakdown]) -> Self {
        let means: [Mean; 6] =
            std::array::from_fn(|term| draws.iter().map(|draw| draw.terms()[term]).collect());
        let variances =
            Breakdown::from_fn(|term| means[term].standard_error.unwrap_or(means[term].value).powi(2));
        Self { values: Breakdown::from_fn(|term| means[term].value), variances }
    }

    pub fn standard_errors(&self) -> Breakdown {
        Breakdown::from_fn(|term| self.variances.terms()[term].sqrt())
    }

    /// Whether the Fourier model would know the servo lag better. A small one is lost in a large error's scatter.
    pub fn is_lag_unsure(&self) -> bool {
        self.variances.lag > (FOURIER_ERROR * self.values.lag).powi(2)
    }

    /// Takes any exact `noise`, and weighs in any servo `lag` of the Fourier model by its variance.
    pub fn knowing(mut self, noise: Option<f64>, lag: Option<f64>) -> Self {
        if let Some(noise) = noise {
            self.values.noise = noise;
            self.variances.noise = 0.0;
        }
        if let Some(lag) = lag.filter(|_| self.variances.lag > 0.0) {
            let weight = self.variances.lag / (self.variances.lag + (FOURIER_ERROR * lag).powi(2));
            self.values.lag += weight * (lag - self.values.lag);
            self.variances.lag *= 1.0 - weight;
        }
        self
    }

    /// The terms, made to add up to a `total` that is better known.
    ///
    /// The difference most likely lies with the terms that scatter most, so it is shared out by their variances.
    pub fn adding_up_to(&self, total: f64) -> Breakdown {
        let Self { values, variances } = self;
        let share = if variances.total() > 0.0 { (total - values.total()) / variances.total() } else { 0.0 };
        Breakdown::from_fn(|term| values.terms()[term] + share * variances.terms()[term])
    }
}
