//! An error by its causes.

/// The parts of one direction's residual variance, in m².
///
/// A part is below zero where its cause lessens the error, as a wind does that blows from a star to the target.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Breakdown {
    /// What the mirrors leave when they know the wavefront.
    pub fitting: f64,
    /// What they leave beyond that, with no latency, of turbulence finer than the sensors' Nyquist frequency.
    pub aliasing: f64,
    /// What they leave beyond the fitting, with no latency, of the coarser turbulence.
    pub tomography: f64,
    /// The sensors' noise and the sodium's focus, through the best matrix and the loop's filter.
    pub noise: f64,
    /// What the wind adds during the latency of the loop and its filter.
    pub lag: f64,
    /// What the matrix in use leaves beyond the best one.
    pub model: f64,
}

impl Breakdown {
    pub(super) fn from_terms([fitting, aliasing, tomography, noise, lag, model]: [f64; 6]) -> Self {
        Self { fitting, aliasing, tomography, noise, lag, model }
    }

    /// Its parts, in the order of its fields.
    pub fn terms(&self) -> [f64; 6] {
        [self.fitting, self.aliasing, self.tomography, self.noise, self.lag, self.model]
    }

    /// Their sum.
    pub fn whole(&self) -> f64 {
        self.terms().iter().sum()
    }

    /// The weighted mean of several.
    pub fn mean(all: &[Self], weights: &[f64]) -> Self {
        let term =
            |place: usize| altomo_eval::weighted_mean(all.iter().map(|own| own.terms()[place]), weights);
        Self::from_terms(std::array::from_fn(term))
    }
}
