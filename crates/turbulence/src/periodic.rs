//! The covariance among the nodes of a lattice, applied by FFT.

use altomo_numerics::{ComplexLanes, Fft2, Lanes, Pool, fast_length};

use crate::RadialTable;

/// `C` on any rectangle of nodes up to a given shape. It is exact: the padding leaves no wrap.
pub struct LatticeCovariance {
    plan: Fft2,
    spectrum: Vec<Lanes>,
    scratch: Pool<Vec<ComplexLanes>>,
}

impl LatticeCovariance {
    /// The period that serves a rectangle of this shape. Rectangles with one period can share a plan.
    pub fn period_for(shape: [usize; 2]) -> [usize; 2] {
        shape.map(|nodes| fast_length(2 * nodes.saturating_sub(1)))
    }

    /// Plans for nodes `pitch` apart.
    pub fn new(covariance: &RadialTable, pitch: f64, period: [usize; 2]) -> Self {
        let squared_lag =
            |index: usize, axis: usize| (index.min(period[axis] - index) as f64 * pitch).powi(2);
        let at = |index: usize| {
            covariance.at_squared(squared_lag(index % period[0], 0) + squared_lag(index / period[0], 1))
        };
        let plan = Fft2::new(period);
        let pixels = plan.frequencies().pixels();
        let spectrum = plan.transform(&Vec::from_iter((0..pixels).map(at)));
        let spectrum = spectrum.iter().map(|value| value.re * (1.0 / pixels as f64)).collect();
        Self { plan, spectrum, scratch: Pool::default() }
    }

    /// Replaces a field, in rows of `width` nodes, by `C` times it.
    pub fn apply(&self, field: &mut [f64], width: usize) {
        let convolve = |spectrum: &mut Vec<ComplexLanes>| {
            self.plan.forward(spectrum, field, width);
            spectrum.iter_mut().zip(&self.spectrum).for_each(|(value, &power)| *value = *value * power);
            self.plan.inverse(field, width, spectrum, 1);
        };
        self.scratch.with(|| self.plan.spectrum(), convolve);
    }

    /// `fieldᵀ C field`, which needs only the forward transform.
    pub fn energy(&self, field: &[f64], width: usize) -> f64 {
        let layout = self.plan.frequencies();
        let weigh = |spectrum: &mut Vec<ComplexLanes>| {
            self.plan.forward(spectrum, field, width);
            let per_line = layout.chunks_per_line();
            let lines = spectrum.chunks(per_line).zip(self.spectrum.chunks(per_line));
            let line_energy = |(line, (values, powers)): (usize, (&[ComplexLanes], &[Lanes]))| {
                let terms = values.iter().zip(powers).map(|(&value, &power)| value.dot(value) * power);
                terms.fold(Lanes::ZERO, |sum, term| sum + term).sum()
                    * layout.multiplicity(line * per_line).0[0]
            };
            lines.enumerate().map(line_energy).sum()
        };
        self.scratch.with(|| self.plan.spectrum(), weigh)
    }
}
