//! Measured against fitted covariance, by lag, for the eye.

mod widest;

use altomo_numerics::{Context, Result, View, hermitian};
use altomo_tomography::System;
use altomo_turbulence::Layer;

use crate::components::Component;
use crate::likelihood::Likelihood;
use crate::whittle::{Field, Grid, Whittle, pair_counts};

/// The covariance of two sensors at each lag, over the measured one's peak.
///
/// It is the sum of the x and the y slopes', or that of the wavefronts' Laplacians. Maps are square,
/// row by row, with the zero lag in the middle, and NaN where few pairs of samples have that lag.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CovarianceMaps {
    /// The two stars' places in the system.
    pub stars: [usize; 2],
    /// The direction, on the sensors' grid, along which a layer's peak moves with its height.
    pub baseline: [f64; 2],
    /// Lags along one side.
    pub side: usize,
    /// From the frames.
    pub measured: Vec<f64>,
    /// From the profile.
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
        let mut measured = form.zero();
        let mut fitted = form.zero();
        for layer in layers.iter().filter(|layer| layer.fraction > 0.0) {
            let own = form.rebuilt(pair, &[Component::Layer(layer.height)], context.quiet())?;
            form.add(&mut fitted, layer.fraction * strength, &own.components()[0]);
        }
        form.add_frames(&mut measured, 1.0 / frames.ncols() as f64, frames);

        let mut measured = cross_map(&form, &measured);
        let mut fitted = cross_map(&form, &fitted);
        let peak = measured.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        measured.iter_mut().chain(&mut fitted).for_each(|value| *value /= peak);
        let apart =
            [0, 1].map(|axis| pair.guides[0].source.direction[axis] - pair.guides[1].source.direction[axis]);
        Ok(Self {
            stars,
            baseline: altomo_geometry::rotate(apart, -pair.guides[0].sensor.rotation()),
            side: 2 * form.images[0].across() - 1,
            measured,
            fitted,
        })
    }
}

fn cross_map(form: &Whittle, field: &Field) -> Vec<f64> {
    let channels = form.images[0].channels;
    let side = 2 * form.images[0].across() - 1;
    let counts = pair_counts(&form.plan, &form.images[1], &form.images[0]);
    let maps: Vec<_> = (0..channels)
        .map(|channel| {
            form.plan.inverse_lags(&field[hermitian::at(channels + channel, channel)..], form.entries(), side)
        })
        .collect();
    let least = 0.08 * form.images[0].cells() as f64;
    (0..side * side)
        .map(|lag| {
            if counts[lag] >= least {
                maps.iter().map(|map| map[lag]).sum::<f64>() / counts[lag]
            } else {
                f64::NAN
            }
        })
        .collect()
}
