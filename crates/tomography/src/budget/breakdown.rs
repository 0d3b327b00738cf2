//! An error by its causes.

/// The parts of one direction's residual variance, in m².
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Breakdown {
    /// What the mirrors leave when they know the wavefront.
    pub fitting: f64,
    /// What they leave beyond that, with no latency, of turbulence finer than the sensors' Nyquist frequency.
    pub aliasing: f64,
    /// What they leave beyond the fitting, with no latency, of the coarser turbulence.
    pub tomography: f64,
    /// The sensors' noise, through the best matrix and the loop's filter.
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

    /// The sum of the parts that are below zero.
    pub(super) fn gain(&self) -> f64 {
        self.terms().iter().map(|term| (-term).max(0.0)).sum()
    }

    /// The same whole with no part below zero.
    ///
    /// A wind can carry the air from a star, or from where a mirror is fitted, to the target. What that gains is
    /// what the tomography or the fitting would have cost, so it is taken off those before the others.
    pub(super) fn without_gains(mut self) -> Self {
        let mut gain = self.gain();
        let Self { fitting, aliasing, tomography, noise, lag, model } = &mut self;
        for term in [tomography, lag, fitting, aliasing, model, noise] {
            let taken = gain.min(term.max(0.0));
            *term = term.max(0.0) - taken;
            gain -= taken;
        }
        self
    }
}
