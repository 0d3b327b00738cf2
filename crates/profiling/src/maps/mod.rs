//! Measured and fitted covariance maps, for plots.

mod widest;

use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Context, Result, View, hermitian};
use altomo_tomography::System;
use altomo_turbulence::Layer;

use crate::components::Component;
use crate::likelihood::Likelihood;
use crate::whittle::{Grid, Periodogram, Whittle, pair_counts};

/// The covariance of two sensors at each lag, over the measured one's peak.
///
/// It is the sum of the x and the y slopes', or that of the wavefronts' Laplacians. Maps are square,
/// row by row, with the zero lag in the middle, and NaN where few pairs of samples have that lag.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CovarianceMaps {
    /// The two stars' indices in the system.
    pub stars: [usize; 2],
    /// The direction, on the sensors' grid, along which a layer's peak moves with its height.
    pub baseline: [f64; 2],
    /// Lags along one side.
    pub side: usize,
    /// The map of the frames.
    pub measured: Vec<f64>,
    /// The map that the fitted profile predicts.
    pub fitted: Vec<f64>,
}

impl CovarianceMaps {
    /// For a system of two like sensors, from their prepared frames, and layers that have this `strength` in all.
    pub(crate) fn of_pair(
        pair: &System,
        stars: [usize; 2],
        layers: &[Layer],
        strength: f64,
        frames: View,
        context: Context,
    ) -> Result<Self> {
        let form = Whittle::new(pair, &[], Grid::Padded, context)?;
        let mut fitted = form.zero();
        for layer in layers.iter().filter(|layer| layer.fraction > 0.0) {
            let own = form.rebuilt(pair, &[Component::Layer(layer.height)], context.quiet())?;
            form.add(&mut fitted, layer.fraction * strength, &own.terms()[0]);
        }
        let mut measured = cross_map(&form, &form.of_frames(1.0 / frames.ncols() as f64, frames));
        let mut fitted = cross_map(&form, &fitted);
        let peak = measured.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        measured.iter_mut().chain(&mut fitted).for_each(|value| *value /= peak);
        let apart =
            [0, 1].map(|axis| pair.guides[0].source.direction[axis] - pair.guides[1].source.direction[axis]);
        let baseline = altomo_geometry::rotate(apart, -pair.guides[0].sensor.rotation());
        Ok(Self { stars, baseline, side: form.map_side(), measured, fitted })
    }
}

/// The mean product of the two sensors' images at each lag, summed over the channels.
fn cross_map(form: &Whittle, field: &Periodogram) -> Vec<f64> {
    let mut sums = vec![0.0; form.map_side().pow(2)];
    for channel in 0..form.channels() {
        let entry = &field[hermitian::at(form.channels() + channel, channel)..];
        add_scaled(&mut sums, 1.0, &form.plan.inverse_lags(entry, form.entries(), form.map_side()));
    }
    let min_count = 0.08 * form.images[0].cells() as f64;
    let counts = pair_counts(&form.plan, &form.images[1], &form.images[0]);
    let mean = |(sum, count): (&f64, f64)| if count >= min_count { sum / count } else { f64::NAN };
    sums.iter().zip(counts).map(mean).collect()
}
