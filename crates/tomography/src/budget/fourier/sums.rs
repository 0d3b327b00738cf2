//! The error of an infinite aperture, summed over spatial frequencies.

use altomo_eval::Exposure;
use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Context, Failure, Lanes, Matrix, Result, vectorised};
use rayon::prelude::*;

use super::air::Air;
use super::frequency::{self, Left, Scene};
use super::grid::Grid;
use super::mirrors::Mirrors;
use crate::System;
use crate::budget::Breakdown;

/// Chunks of frequencies that one thread takes at a time.
const BATCH: usize = 16;

/// The share of the variance that may come from the pupil's edge, which is only roughly known.
const MAX_EDGE_SHARE: f64 = 0.25;

/// What one model leaves of one truth.
pub(super) struct Sums {
    /// The lag is in the tomography and the aliasing.
    pub by_direction: Vec<Breakdown>,
    pub by_height: Vec<f64>,
    /// The part of the field's mean that has been added for the pupil's edge.
    pub of_edge: f64,
    /// In each direction, as a map of the science points' lags, if they were asked for.
    pub structures: Vec<Matrix>,
}

impl Sums {
    /// With the mirrors of a `field`, fitted in its directions, or with a perfect corrector for each direction.
    pub fn new(
        truth: &System,
        model: &System,
        field: Option<&System>,
        has_structures: bool,
        context: Context,
    ) -> Result<Self> {
        let grid = Grid::new(truth)?;
        let imaged = if has_structures { truth.targets.len() } else { 0 };
        let structure = Exposure::max_values(&truth.targets[0].sensor, &[]) + grid.layout().pixels() as f64;
        let fitted = field.map_or(0, |fitted| fitted.targets.len());
        context.reserve(
            "the Fourier model",
            2.0 * Air::max_values(&grid, truth, fitted) + imaged as f64 * structure,
        )?;

        let mirrors = field.map(|fitted| Mirrors::new(&grid, fitted, truth));
        let air = |system| Air::new(&grid, system, field);
        let own = air(truth);
        let assumed = (model != truth).then(|| air(model));
        let scene = Scene {
            grid: &grid,
            truth: &own,
            model: assumed.as_ref(),
            mirrors: mirrors.as_ref(),
            weights: &truth.weights,
        };
        let chunks: Vec<usize> = (0..grid.layout().chunks()).collect();
        let part = |chunks: &[usize]| {
            context.poll()?;
            let mut sums = Sums::empty(truth);
            let mut spectra = vec![];
            for &chunk in chunks {
                let left = vectorised(
                    #[inline(always)]
                    || scene.left(chunk),
                );
                sums.add(&left, grid.weights(chunk));
                spectra.push(Vec::from_iter(left.by_direction[..imaged].iter().map(Left::whole)));
            }
            Ok((sums, spectra))
        };
        let mut sums = Sums::empty(truth);
        let mut spectra: Vec<Vec<Lanes>> = vec![];
        for (part, own) in chunks.par_chunks(BATCH).map(part).collect::<Result<Vec<_>>>()? {
            sums.merge(&part);
            spectra.extend(own);
        }
        sums.add_unseen(&grid, mirrors.as_ref());
        if has_structures {
            sums.structures = grid.structures(truth, &spectra, context)?;
        }
        sums.by_direction
            .iter()
            .all(|terms| terms.whole().is_finite())
            .then_some(sums)
            .ok_or(Failure::Singular)
    }

    /// Refuses an estimate that owes too much to the edge.
    pub fn check_edge(&self, weights: &[f64]) -> Result<()> {
        let share = self.of_edge / Breakdown::mean(&self.by_direction, weights).whole();
        let cause = || {
            format!(
                "about {:.0}% of the error's variance is from turbulence beyond the edge of the stars' beams, \
         which a quick estimate cannot tell well enough; use the full budget",
                100.0 * share
            )
        };
        if share > MAX_EDGE_SHARE { Err(Failure::Invalid(cause())) } else { Ok(()) }
    }

    fn empty(truth: &System) -> Self {
        let by_height = vec![0.0; truth.profile.layers().len()];
        Self {
            by_direction: vec![Breakdown::default(); truth.targets.len()],
            by_height,
            of_edge: 0.0,
            structures: vec![],
        }
    }

    fn add(&mut self, left: &frequency::Chunk, weights: Lanes) {
        for (sum, left) in self.by_direction.iter_mut().zip(&left.by_direction) {
            sum.fitting += (left.fitting * weights).sum();
            sum.tomography += ((left.coarse - left.fitting) * weights).sum();
            sum.aliasing += (left.aliased * weights).sum();
            sum.noise += (left.noise * weights).sum();
        }
        self.by_height.iter_mut().zip(&left.by_height).for_each(|(sum, &own)| *sum += (own * weights).sum());
    }

    fn merge(&mut self, other: &Self) {
        for (sum, other) in self.by_direction.iter_mut().zip(&other.by_direction) {
            *sum = Breakdown::from_terms(std::array::from_fn(|term| sum.terms()[term] + other.terms()[term]));
        }
        add_scaled(&mut self.by_height, 1.0, &other.by_height);
    }

    /// Adds the turbulence that is too fine for the sensors.
    fn add_unseen(&mut self, grid: &Grid, mirrors: Option<&Mirrors>) {
        let fine = grid.fine_variance();
        let followed = mirrors.map_or(fine, |mirrors| mirrors.followed(grid));

        for sum in &mut self.by_direction {
            sum.fitting += fine - followed;
            sum.aliasing += followed;
        }
        self.by_height.iter_mut().for_each(|sum| *sum += fine);
    }
}
