//! The causes of an error as a few draws tell them, improved by whatever is better known.

use altomo_eval::Mean;

use super::Breakdown;

/// The Fourier model's lag is good to about this share of itself.
const FOURIER_ERROR: f64 = 0.2;

/// An estimate of each term, and its variance.
pub(super) struct Terms {
    pub values: Breakdown,
    variances: Breakdown,
}

impl Terms {
    pub fn of_draws(draws: &[Breakdown]) -> Self {
        let means: [Mean; 6] =
            std::array::from_fn(|term| draws.iter().map(|draw| draw.terms()[term]).collect());
        Self {
            values: Breakdown::from_terms(means.map(|mean| mean.value)),
            variances: Breakdown::from_terms(
                means.map(|mean| mean.standard_error.unwrap_or(mean.value).powi(2)),
            ),
        }
    }

    pub fn standard_errors(&self) -> Breakdown {
        Breakdown::from_terms(self.variances.terms().map(f64::sqrt))
    }

    /// Whether the Fourier model would know the lag better. A small lag is lost in the scatter of a large error.
    pub fn is_lag_unsure(&self) -> bool {
        self.variances.lag > (FOURIER_ERROR * self.values.lag).powi(2)
    }

    /// The same with any exact `noise`, and with any `lag` of the Fourier model weighed in.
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

    /// The terms, made to add up to a `whole` that is better known.
    ///
    /// The difference most likely lies with the terms that scatter most, so it is shared out by their variances.
    pub fn adding_up_to(&self, whole: f64) -> Breakdown {
        let Self { values, variances } = self;
        let share = if variances.whole() > 0.0 { (whole - values.whole()) / variances.whole() } else { 0.0 };
        Breakdown::from_terms(std::array::from_fn(|term| {
            values.terms()[term] + share * variances.terms()[term]
        }))
    }
}
