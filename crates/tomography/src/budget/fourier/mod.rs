//! The Fourier model: the error of an infinite aperture, frequency by frequency. It is quick at any size.
//!
//! What such an aperture lacks is added to it: the [edge](edge) of the pupil, the sodium focus, and the
//! [lowest modes](coarse).

mod coarse;
mod edge;
mod frequency;
mod grid;
mod layers;
mod mirrors;
mod sums;

use altomo_eval::Exposure;
use altomo_geometry::{Modes, Sensor};
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::{Context, Failure, Matrix, Result};
use rayon::prelude::*;

use self::sums::Sums;
use super::{Breakdown, Correction, ErrorTerms, Residual};
use crate::covariance::Covariance;
use crate::{Layering, System};

/// The Fourier model of one reconstructor under one true atmosphere.
#[derive(Clone, Copy)]
pub(super) struct Fourier<'a> {
    truth: &'a System,
    model: &'a System,
    field: Option<&'a System>,
}

impl<'a> Fourier<'a> {
    pub fn new(truth: &'a System, correction: Correction<'a>) -> Result<Self> {
        let Some(model) = correction.model() else {
            return Err(Failure::Invalid("the Fourier model cannot score a given matrix".into()));
        };
        Ok(Self { truth, model, field: correction.field })
    }

    pub fn residual(self, context: Context) -> Result<Residual> {
        let truth = self.truth;
        context.record("error", "fourier", false);
        let Sums { by_direction, by_height, .. } = self.sums(false, context)?;
        let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
        let mut residual = Residual::empty(truth, uncorrected);
        residual.noise = Breakdown::mean(&by_direction, &truth.weights).noise;
        residual.noise_by_direction = by_direction.iter().map(|own| own.noise).collect();
        residual.by_direction = by_direction.iter().map(Breakdown::total).collect();
        residual.by_height = by_height;
        Ok(residual)
    }

    /// The sums for the model as its own truth with no servo lag; `None` if the truth has none anyway.
    fn without_latency(self, context: Context) -> Result<Option<Sums>> {
        let lag_free = &self.model.without_latency();
        (!self.truth.has_no_latency())
            .then(|| Fourier { truth: lag_free, model: lag_free, ..self }.sums(false, context))
            .transpose()
    }

    fn sums(self, has_structures: bool, context: Context) -> Result<Sums> {
        let Self { truth, model, field } = self;
        let points = &truth.targets[0].sensor;
        let low = coarse::low_modes(truth);
        let higher = points.clone().blind_to(low.unwrap_or(points.blind()));
        let [own, assumed] = [truth, model].map(|system| system.with_points(&higher));
        let mut sums = Sums::new(&own, &assumed, field, has_structures, context)?;
        let before = sums.by_direction.clone();
        let fractions = truth.profile.fractions();
        let of_sodium = sodium_passed(&own);

        for ((sum, unseen), &weight) in
            sums.by_direction.iter_mut().zip(edge::unseen(truth, model)).zip(&truth.weights)
        {
            sum.tomography += dot(&unseen, &fractions);
            sum.noise += of_sodium;
            sums.of_edge += weight * dot(&unseen, &fractions);
            add_scaled(&mut sums.by_height, weight, &unseen);
        }
        let low = low.map(|modes| coarse::residual(truth, model, field, modes, context)).transpose()?;
        for (direction, structure) in sums.structures.iter_mut().enumerate() {
            let added = sums.by_direction[direction].total() / before[direction].total();
            altomo_numerics::dense::scale(structure.as_mut(), added);
            low.iter().for_each(|low| *structure += tilt_structure(points, low.by_direction[direction]));
        }
        if let Some(low) = low {
            for ((sum, total), noise) in
                sums.by_direction.iter_mut().zip(low.by_direction).zip(low.noise_by_direction)
            {
                sum.tomography += total - noise;
                sum.noise += noise;
            }
            add_scaled(&mut sums.by_height, 1.0, &low.by_height);
        }
        Ok(sums)
    }
}

/// The variance of the sodium focus that the truth's own reconstructor takes for the atmosphere's.
fn sodium_passed(truth: &System) -> f64 {
    let points = &truth.targets[0].sensor;
    if truth.sodium_focus().is_none() || points.blind() >= Modes::Focus {
        return 0.0;
    }
    let curvature = truth.guides.iter().map(|guide| guide.sensor.false_curvature()).fold(0.0, f64::max);
    let focus = points.clone().with_false_curvature(curvature).false_focus();
    let of_sodium = dot(&focus, &focus) / focus.len() as f64;
    let covariance = Covariance::new(truth, Layering::Continuous);
    let left =
        |modes| covariance.mean_variance(&truth.with_points(&points.clone().blind_to(modes)).targets[0]);
    let of_atmosphere = left(Modes::Tilt) - left(Modes::Focus);
    of_sodium * of_atmosphere / (of_sodium + of_atmosphere)
}

/// The structure function of a tilt with this variance over the pupil, as a map of the points' lags.
fn tilt_structure(points: &Sensor, variance: f64) -> Matrix {
    let middle = points.mask().across() - 1;
    let pupil = points.pupil();
    let per_square = 8.0 * variance / (pupil.diameter.powi(2) * (1.0 + pupil.obscuration.powi(2)));
    let square = |lag: usize| (lag.abs_diff(middle) as f64 * points.pitch()).powi(2);
    Matrix::from_fn(2 * middle + 1, 2 * middle + 1, |x, y| per_square * (square(x) + square(y)))
}

/// Turns the refusal of a system that the Fourier model cannot handle into `None`.
pub(super) fn if_applicable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Failure::Invalid(_) | Failure::Singular) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The error terms for the `best` correction and any `actual` one, whose residual is added to any `exposures`.
pub(super) fn terms(
    truth: &System,
    best: Correction,
    actual: Option<Correction>,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<ErrorTerms> {
    best.field.map(edge::check_mirrors).transpose()?;
    let last = Fourier::new(truth, actual.unwrap_or(best))?.sums(!exposures.is_empty(), context)?;
    let best = Fourier::new(truth, best)?;
    let first = actual.map(|_| best.sums(false, context)).transpose()?;
    let lagged = first.as_ref().unwrap_or(&last);
    let lag_free = best.without_latency(context)?;
    // What the wind brings in from just beyond the rim is known well enough.
    lag_free.as_ref().unwrap_or(lagged).check_edge(&truth.weights)?;
    let in_direction = |direction: usize| {
        let [lag_free, lagged, last] =
            [lag_free.as_ref().unwrap_or(lagged), lagged, &last].map(|sums| sums.by_direction[direction]);
        Breakdown {
            noise: lagged.noise,
            lag: lag(lagged, lag_free),
            model: last.total() - lagged.total(),
            ..lag_free
        }
    };
    exposures
        .par_iter_mut()
        .zip(&last.structures)
        .for_each(|(exposure, own)| exposure.add_structure(own.as_ref()));
    Ok(ErrorTerms::new((0..truth.targets.len()).map(in_direction).collect(), &truth.weights))
}

fn lag(lagged: Breakdown, lag_free: Breakdown) -> f64 {
    (lagged.total() - lagged.noise) - (lag_free.total() - lag_free.noise)
}

/// The servo-lag error in each direction, under the `best` correction.
pub(super) fn lags(truth: &System, best: Correction, context: Context) -> Result<Vec<f64>> {
    let best = Fourier::new(truth, best)?;
    let lagged = best.sums(false, context)?.by_direction;
    let lag_free = best.without_latency(context)?.map_or(lagged.clone(), |sums| sums.by_direction);
    Ok(lagged.into_iter().zip(lag_free).map(|(lagged, lag_free)| lag(lagged, lag_free)).collect())
}

/// The rough residual variance in each direction, by which a better-known mean can be shared out.
pub(super) fn over_field(truth: &System, correction: Correction, context: Context) -> Result<Vec<f64>> {
    let Fourier { model, field, .. } = Fourier::new(truth, correction)?;
    let sums = Sums::new(truth, model, field, false, context)?;
    Ok(sums.by_direction.iter().map(Breakdown::total).collect())
}

/// In each direction, the structure function of the infinite-aperture residual of the truth's own reconstructor.
pub(super) fn structures(truth: &System, context: Context) -> Result<Vec<Matrix>> {
    Ok(Sums::new(truth, truth, None, true, context)?.structures)
}
