//! The residual variance by error term.

use altomo_eval::{Exposure, weighted_mean};

use super::Errors;

/// The error terms of one direction's residual variance, in m².
///
/// A term is negative where it lessens the error, as a wind does that blows from a star to the target.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Breakdown {
    /// Fitting error: what the mirrors would leave if they knew the wavefront.
    pub fitting: f64,
    /// Aliasing: turbulence above the sensors' Nyquist frequency, beyond its fitting error and with no servo lag.
    pub aliasing: f64,
    /// Tomographic error: turbulence below that frequency, beyond its fitting error and with no servo lag.
    pub tomography: f64,
    /// The sensors' noise and the sodium focus, propagated through the best matrix and the loop's filter.
    pub noise: f64,
    /// Servo lag: what the wind adds during the latency of the loop and its filter.
    pub lag: f64,
    /// Model error: what the matrix in use leaves beyond the best one.
    pub model: f64,
}

impl Breakdown {
    /// The breakdown whose [`terms`](Self::terms) are `term(index)`.
    pub(super) fn from_fn(term: impl FnMut(usize) -> f64) -> Self {
        let [fitting, aliasing, tomography, noise, lag, model] = std::array::from_fn(term);
        Self { fitting, aliasing, tomography, noise, lag, model }
    }

    /// The error terms, in the order of the fields.
    pub fn terms(&self) -> [f64; 6] {
        [self.fitting, self.aliasing, self.tomography, self.noise, self.lag, self.model]
    }

    /// The total variance: the sum of the terms.
    pub fn total(&self) -> f64 {
        self.terms().iter().sum()
    }

    /// The weighted mean of several breakdowns, term by term.
    pub fn mean(all: &[Self], weights: &[f64]) -> Self {
        Self::from_fn(|term| weighted_mean(all.iter().map(|own| own.terms()[term]), weights))
    }
}

/// The residual variance by error term over the field, and the long exposures that it gives.
#[non_exhaustive]
pub struct ErrorTerms {
    /// The terms in each science direction.
    pub by_direction: Vec<Breakdown>,
    /// The terms' weighted means over the field.
    pub over_field: Breakdown,
    /// The standard error of the field's mean total variance, if that is from draws.
    pub uncertainty: Option<f64>,
    /// The standard error of each term's mean over the field, if the terms are from draws.
    pub standard_errors: Option<Breakdown>,
    /// The long exposure in each direction, if any wavelengths were asked for.
    pub exposures: Vec<Exposure>,
}

impl ErrorTerms {
    pub(super) fn new(by_direction: Vec<Breakdown>, weights: &[f64]) -> Self {
        let over_field = Breakdown::mean(&by_direction, weights);
        Self { by_direction, over_field, uncertainty: None, standard_errors: None, exposures: vec![] }
    }

    /// Makes the totals those of another reconstructor. What it leaves beyond these terms with the true atmosphere as its
    /// model counts as servo lag, and what its `actual` model adds to that is the model error.
    pub fn raise_to(&mut self, [best, actual]: [&Errors; 2], weights: &[f64]) {
        for (direction, own) in self.by_direction.iter_mut().enumerate() {
            own.lag += best.by_direction[direction] - own.total();
            own.model += actual.by_direction[direction] - best.by_direction[direction];
        }
        self.over_field = Breakdown::mean(&self.by_direction, weights);
        let lag = best.uncertainty.unwrap_or(0.0).hypot(self.uncertainty.unwrap_or(0.0));
        self.standard_errors = Some(Breakdown { lag, ..self.standard_errors.unwrap_or_default() });
        self.uncertainty = actual.uncertainty;
    }

    /// Adds a variance in each direction to the model error. `weights` are the directions' shares of the field.
    pub fn add_to_model(&mut self, variances: &[f64], weights: &[f64]) {
        self.by_direction.iter_mut().zip(variances).for_each(|(own, variance)| own.model += variance);
        self.over_field = Breakdown::mean(&self.by_direction, weights);
    }
}
