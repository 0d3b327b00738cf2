//! What an error budget holds.

/// Variances of the residual wavefront, in m², without the modes that the targets are blind to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Residual {
    /// In each science direction.
    pub by_direction: Vec<f64>,
    /// The field's mean, if all the turbulence were in each of the true layers and there were no noise.
    pub by_height: Vec<f64>,
    /// The part of the field's mean that is the sensors' noise.
    pub noise: f64,
    /// That part in each direction, of an exact error.
    pub(super) noise_by_direction: Vec<f64>,
    /// With no correction.
    pub uncorrected: f64,
    /// Monte Carlo only: each round of draws' own estimate of the field's mean.
    ///
    /// The draws depend only on the telescope, so two models' rounds can be compared one by one.
    pub rounds: Vec<f64>,
    /// Monte Carlo only: the bias to allow for in the field's mean, which more draws do not lessen.
    ///
    /// It is that of the layer grids. Wavefront sensors that sample the layers as the science points do need none.
    pub systematic: f64,
}

impl Residual {
    /// No error yet, in so many directions and at so many heights.
    pub(super) fn empty(directions: usize, heights: usize, uncorrected: f64) -> Self {
        Self {
            by_direction: vec![0.0; directions],
            by_height: vec![0.0; heights],
            noise: 0.0,
            noise_by_direction: vec![0.0; directions],
            uncorrected,
            rounds: vec![],
            systematic: 0.0,
        }
    }

    /// The field's mean under layers of these strengths, as multiples of the true total.
    pub fn under(&self, strengths: &[f64]) -> f64 {
        self.noise + altomo_numerics::dense::dot(&self.by_height, strengths)
    }
}
