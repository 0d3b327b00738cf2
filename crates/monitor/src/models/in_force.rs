//! The error of a matrix that was published for other sensors than a window has.
//!
//! A faulty sensor follows no model, so its values are put through the matrix as they came. What that adds to the
//! estimate from the sound values is independent of that estimate's own error.

use std::ops::Range;

use altomo_control::{Controller, Estimator, Plant};
use altomo_eval::weighted_mean;
use altomo_numerics::{Context, Matrix, dense};
use altomo_system::units::rms_nm;
use altomo_system::{Assumptions, Error, Flaws, Result, System};
use altomo_telemetry::Record;

use super::review::{GAIN_DRIFT, Review};
use super::{Scorer, Window};

/// Frames from all through a window that show what a matrix does with them.
const FRAMES: usize = 100;

/// The values that a window left out.
pub(super) fn flaws(window: &Window) -> Flaws {
    let mut flaws = Flaws::default();
    flaws.dead_values.clone_from(&window.dead_values);
    flaws
}

/// The error in nm and the Strehl ratio that the matrix which a window `published` leaves in these `frames`, unless the
/// review's own figures hold. If the telescope has moved since, that matrix is for a `former` system.
pub(super) fn errors(
    review: &Review,
    published: &Window,
    former: Option<&System>,
    (record, frames): (&Record, Range<usize>),
) -> Result<Option<[f64; 2]>> {
    let Scorer { system, plant, atmosphere, values, context, .. } = &review.scorer;
    let guides = &system.optics().guides;
    let in_matrix = Flaws::values_left([&flaws(published)], guides);
    let sound = Flaws::values_left([&flaws(published), &atmosphere.flaws], guides);
    let is_as_made =
        sound == in_matrix && former.is_none() && review.gain_change(&published.model) <= GAIN_DRIFT;
    if is_as_made && sound == *values {
        return Ok(None);
    }
    let model = published.model.assumed()?;
    // If none of its values is sound, it is set against the estimate from those that are.
    let sound = if sound.is_empty() { values.clone() } else { sound };
    let budget = plant.budget(&atmosphere.optics(system), &sound, *context);
    let mut variances =
        Controller::new(plant, model.model(system, &sound)).errors(&budget, *context)?.by_direction;
    if !is_as_made {
        let frames = sample(record, frames, system.measurements(), *context)?;
        let mut added = estimates(former.unwrap_or(system), &model, &model, &in_matrix, &frames, *context)?;
        let sound = estimates(system, &model, atmosphere, &sound, &frames, *context)?;
        dense::add_matrix(added.as_mut(), -1.0, sound.as_ref());
        let points = system.optics().science_points();
        for (direction, variance) in variances.iter_mut().enumerate() {
            *variance += added.subrows(direction * points, points).squared_norm_l2()
                / (points * frames.ncols()) as f64;
        }
    }
    let mean = weighted_mean(variances.iter().copied(), &system.optics().weights);
    Ok(Some([rms_nm(mean), system.mean_strehl(&variances)]))
}

/// Some whole frames in open loop, less their mean, with zeros for what is missing.
fn sample(record: &Record, frames: Range<usize>, size: usize, context: Context) -> Result<Matrix> {
    let stride = (frames.len() / FRAMES).max(1);
    let mut values = vec![];
    record.read(frames, context, |block| {
        for frame in (0..block.sensed.ncols()).filter(|frame| (block.first + frame).is_multiple_of(stride)) {
            let open_loop = |value: usize| {
                block.sensed[(value, frame)] - block.mirror.as_ref().map_or(0.0, |own| own[(value, frame)])
            };
            values.extend((0..size).map(open_loop).map(|own| if own.is_finite() { own } else { 0.0 }));
        }
        Ok::<(), Error>(())
    })?;
    let all = dense::view(&values, size);
    let means = Vec::from_iter(all.row_iter().map(|row| row.sum() / all.ncols() as f64));
    Ok(Matrix::from_fn(size, all.ncols(), |value, frame| all[(value, frame)] - means[value]))
}

/// The wavefronts that a `model` makes of these `values` of the frames, once the gains of the `sensors` are out.
fn estimates(
    system: &System,
    model: &Assumptions,
    sensors: &Assumptions,
    values: &[usize],
    frames: &Matrix,
    context: Context,
) -> Result<Matrix> {
    let mut frames = frames.clone();
    sensors.remove_gains(system, &mut frames);
    let plant = Plant::new(system.optics().clone(), None, None);
    let controller = Controller::new(&plant, model.model(system, values));
    Ok(Estimator::new(&controller, frames.ncols(), context)?.advance(frames.as_ref(), &[], context)?.0)
}
