//! The error of an endless pupil, frequency by frequency: quick at any size, and approximate.
//!
//! It knows nothing of the pupil's edge, of air that no star crosses, or of modes that sensors are blind to.

mod air;
mod frequency;
mod grid;
mod mirrors;

use altomo_eval::Exposure;
use altomo_geometry::Modes;
use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Context, Failure, Lanes, Matrix, Result, vectorised};
use rayon::prelude::*;

use self::air::Air;
use self::frequency::{Left, Scene};
use self::grid::Grid;
use self::mirrors::Mirrors;
use super::{Breakdown, Residual, WholeBudget};
use crate::covariance::Covariance;
use crate::{Layering, System};

/// Chunks of frequencies that one thread takes at a time.
const BATCH: usize = 16;

/// Estimates errors as if the pupil had no edge.
#[derive(Clone, Copy)]
pub struct EndlessPupil<'a> {
    /// The telescope with the directions in which its mirrors are fitted, if they are to correct.
    fitted: Option<&'a System>,
}

/// What one model leaves of one truth.
struct Sums {
    /// The lag is in the tomography and the aliasing.
    by_direction: Vec<Breakdown>,
    by_height: Vec<f64>,
    /// In each direction, if they were asked for.
    structures: Vec<Matrix>,
}

impl<'a> EndlessPupil<'a> {
    /// With the mirrors of a `fitted` system, for its directions, or with a perfect corrector for each direction.
    pub fn new(fitted: Option<&'a System>) -> Self {
        Self { fitted }
    }

    /// What the reconstructor of `model` leaves of `truth`, over the continuous pupil.
    pub fn residual(&self, truth: &System, model: &System, context: Context) -> Result<Residual> {
        context.record("error", "endless", false);
        let Sums { by_direction, by_height, .. } = self.sums(truth, model, false, context)?;
        let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
        let mut residual = Residual::empty(0, 0, uncorrected);
        residual.noise = Breakdown::mean(&by_direction, &truth.weights).noise;
        residual.by_direction = by_direction.iter().map(Breakdown::whole).collect();
        residual.by_height = by_height;
        Ok(residual)
    }

    /// The estimate of a [`WholeBudget`], for the `best` model and any `actual` one.
    pub fn whole(
        &self,
        truth: &System,
        best: &System,
        actual: Option<&System>,
        wavelengths: &[f64],
        context: Context,
    ) -> Result<WholeBudget> {
        let points = &truth.targets[0].sensor;
        let imaged = if wavelengths.is_empty() { 0 } else { truth.targets.len() };
        let _claim = context
            .claim("the long exposures", imaged as f64 * Exposure::most_values(points, wavelengths))?;
        context.record("error", "endless", false);
        let last = self.sums(truth, actual.unwrap_or(best), imaged > 0, context)?;
        let first = actual.map(|_| self.sums(truth, best, false, context)).transpose()?;
        let moving = first.as_ref().unwrap_or(&last);
        let still = best.without_latency();
        let still = (!truth.is_timeless()).then(|| self.sums(&still, &still, false, context)).transpose()?;
        let in_direction = |direction: usize| {
            let [still, moving, last] =
                [still.as_ref().unwrap_or(moving), moving, &last].map(|sums| sums.by_direction[direction]);
            let lag = (moving.whole() - moving.noise) - (still.whole() - still.noise);
            Breakdown { noise: moving.noise, lag, model: last.whole() - moving.whole(), ..still }
        };
        let signed: Vec<Breakdown> = (0..truth.targets.len()).map(in_direction).collect();
        let expose = |structure: &Matrix| {
            let mut exposure = Exposure::new(points, wavelengths);
            exposure.add_structure(structure.as_ref());
            exposure
        };
        let exposures = last.structures.par_iter().map(expose).collect();
        Ok(WholeBudget::of_signed(&signed, &truth.weights, None, exposures))
    }

    /// In each direction, the structure function of what is left, as a map of the science points' lags.
    pub(super) fn structures(&self, truth: &System, model: &System, context: Context) -> Result<Vec<Matrix>> {
        Ok(self.sums(truth, model, true, context)?.structures)
    }

    fn sums(&self, truth: &System, model: &System, has_structures: bool, context: Context) -> Result<Sums> {
        let grid = Grid::new(truth)?;
        let imaged = if has_structures { truth.targets.len() } else { 0 };
        let structure = Exposure::most_values(&truth.targets[0].sensor, &[]) + grid.layout().pixels() as f64;
        let fitted = self.fitted.map_or(0, |fitted| fitted.targets.len());
        context.reserve(
            "the endless pupil",
            2.0 * Air::most_values(&grid, truth, fitted) + imaged as f64 * structure,
        )?;

        let mirrors = self.fitted.map(|fitted| Mirrors::new(&grid, fitted, truth));
        let air = |system| Air::new(&grid, system, self.fitted);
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
        sums.add_unseen(truth, &grid, mirrors.as_ref());
        if has_structures {
            sums.structures = grid.structures(truth, &spectra, unseen_tilt(truth), context)?;
        }
        sums.by_direction
            .iter()
            .all(|terms| terms.whole().is_finite())
            .then_some(sums)
            .ok_or(Failure::Singular)
    }
}

/// The variance of the tilt, if it counts and no sensor sees it.
fn unseen_tilt(truth: &System) -> f64 {
    let mut target = truth.targets[0].clone();
    let is_seen = truth
        .guides
        .iter()
        .any(|guide| guide.sensor.blind() < Modes::Tilt || guide.sensor.responses().is_none());
    if is_seen || target.sensor.blind() >= Modes::Tilt {
        return 0.0;
    }
    let covariance = Covariance::new(truth, Layering::Continuous);
    let with = covariance.mean_variance(&target);
    target.sensor = target.sensor.blind_to(Modes::Tilt);
    with - covariance.mean_variance(&target)
}

impl Sums {
    fn empty(truth: &System) -> Self {
        let by_height = vec![0.0; truth.profile.layers().len()];
        Self { by_direction: vec![Breakdown::default(); truth.targets.len()], by_height, structures: vec![] }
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

    /// Adds the turbulence that is too fine for the sensors, and the tilt that they are blind to.
    fn add_unseen(&mut self, truth: &System, grid: &Grid, mirrors: Option<&Mirrors>) {
        let fine = grid.fine_variance();
        let followed = mirrors.map_or(fine, |mirrors| mirrors.followed(grid));
        let tilt = unseen_tilt(truth);
        for sum in &mut self.by_direction {
            sum.fitting += fine - followed;
            sum.aliasing += followed;
            sum.tomography += tilt;
        }
        self.by_height.iter_mut().for_each(|sum| *sum += fine + tilt);
    }
}
