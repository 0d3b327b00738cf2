//! The error of an infinite aperture, summed over spatial frequencies.

use altomo_eval::Exposure;
use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Context, Failure, Lanes, Matrix, Result, vectorised};
use rayon::prelude::*;

use super::frequency::{ResidualSpectrum, Scene};
use super::grid::FourierGrid;
use super::layers::LayerSpectra;
use super::mirrors::FourierMirrors;
use crate::System;
use crate::budget::Breakdown;

/// Chunks of frequencies whose variances are held at a time, before they are summed in order.
const BATCH: usize = 256;

/// The share of the variance that may come from the pupil's edge, which is only roughly known.
const MAX_EDGE_SHARE: f64 = 0.25;

/// The residual variances of one model under one truth.
pub(super) struct Sums {
    /// The servo lag is included in the tomography and the aliasing.
    pub by_direction: Vec<Breakdown>,
    pub by_height: Vec<f64>,
    /// The part of the field's mean that has been added for the pupil's edge.
    pub of_edge: f64,
    /// The structure function in each direction, as a map of the science points' lags, if they were asked for.
    pub structures: Vec<Matrix>,
}

impl Sums {
    /// Sums the residual with the mirrors of a `field`, fitted in its directions, or with a perfect corrector for each direction.
    pub fn new(
        truth: &System,
        model: &System,
        field: Option<&System>,
        has_structures: bool,
        context: Context,
    ) -> Result<Self> {
        let grid = FourierGrid::new(truth)?;
        let imaged = if has_structures { truth.targets.len() } else { 0 };
        let structure = Exposure::max_values(&truth.targets[0].sensor, &[]) + grid.layout().pixels() as f64;
        let fitted = field.map_or(0, |fitted| fitted.targets.len());
        let values = 2.0 * LayerSpectra::max_values(&grid, truth, fitted) + imaged as f64 * structure;
        context.reserve("the Fourier model", values)?;

        let mirrors = field.map(|fitted| FourierMirrors::new(&grid, fitted, truth));
        let own = LayerSpectra::new(&grid, truth, field);
        let assumed = (model != truth).then(|| LayerSpectra::new(&grid, model, field));
        let scene = Scene {
            grid: &grid,
            truth: &own,
            model: assumed.as_ref(),
            mirrors: mirrors.as_ref(),
            weights: &truth.weights,
        };
        // The turbulence that is too fine for the sensors is in none of the chunks.
        let fine = grid.fine_variance();
        let followed = mirrors.as_ref().map_or(fine, |mirrors| mirrors.followed(&grid));
        let unseen = Breakdown { fitting: fine - followed, aliasing: followed, ..Breakdown::default() };
        let mut by_direction = vec![unseen; truth.targets.len()];
        let mut by_height = vec![fine; truth.profile.layers().len()];
        let of_chunk = |chunk: usize| {
            context.poll()?;
            let left = vectorised(
                #[inline(always)]
                || scene.residual(chunk),
            );
            let weights = grid.weights(chunk);
            let terms = Vec::from_iter(left.by_direction.iter().map(|own| own.summed(weights)));
            let layers = Vec::from_iter(left.by_height.iter().map(|&own| (own * weights).sum()));
            let spectrum = Vec::from_iter(left.by_direction[..imaged].iter().map(ResidualSpectrum::total));
            Ok((terms, layers, spectrum))
        };
        let mut spectra: Vec<Vec<Lanes>> = vec![];
        for chunks in Vec::from_iter(0..grid.layout().chunks()).chunks(BATCH) {
            let parts: Vec<_> = chunks.par_iter().copied().map(of_chunk).collect::<Result<_>>()?;
            for (terms, layers, spectrum) in parts {
                for (sum, own) in by_direction.iter_mut().zip(terms) {
                    *sum = Breakdown::from_fn(|term| sum.terms()[term] + own.terms()[term]);
                }
                add_scaled(&mut by_height, 1.0, &layers);
                spectra.push(spectrum);
            }
        }
        let structures = if has_structures { grid.structures(truth, &spectra, context)? } else { vec![] };
        if !by_direction.iter().all(|terms| terms.total().is_finite()) {
            return Err(Failure::Singular);
        }
        Ok(Self { by_direction, by_height, of_edge: 0.0, structures })
    }

    /// Refuses an estimate that owes too much to the edge.
    pub fn check_edge(&self, weights: &[f64]) -> Result<()> {
        let share = self.of_edge / Breakdown::mean(&self.by_direction, weights).total();
        if share > MAX_EDGE_SHARE {
            return Err(Failure::Invalid(format!(
                "about {:.0}% of the error's variance is from turbulence beyond the edge of the stars' beams, \
                 which a quick estimate cannot tell well enough; use the full budget",
                100.0 * share
            )));
        }
        Ok(())
    }
}
