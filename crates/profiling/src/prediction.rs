//! A test of a model on frames that it was not fitted to: each sensor is predicted from the others.
//!
//! With `P` the inverse of the model's covariance, what the others leave unexplained of sensor `t` is
//! `P_tt⁻¹ (P y)_t`. So one factorisation serves them all. One patch of the pupil keeps it small.

use altomo_geometry::{Mask, Probe};
use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, System, ranges};

const MAX_VALUES: usize = 1000;

/// How much of one sensor's power the others fail to predict.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The star's index in the system.
    pub star: usize,
    /// The share of its power in the frames that is not predicted. Predicting zero would leave one.
    pub unexplained: f64,
    /// The share that should be left, under the true atmosphere.
    pub expected: f64,
}

/// Predicts each sensor of some frames without static offsets from the rest, by a `model` of the `truth`.
///
/// The two are one telescope. Sensors that see only tilt and focus take no part, and a lone one gives nothing.
pub fn predictions(model: &System, truth: &System, frames: View) -> Result<Vec<Prediction>> {
    let stars: Vec<usize> =
        (0..model.guides.len()).filter(|&star| model.guides[star].sees_turbulence()).collect();
    if stars.len() < 2 {
        return Ok(vec![]);
    }
    let all = ranges(&model.guides);
    let mut guides = vec![];
    let mut rows = vec![];
    for &star in &stars {
        let (guide, indices) = patch(&model.guides[star], MAX_VALUES / stars.len());
        guides.push(guide);
        rows.extend(indices.iter().map(|index| all[star].start + index));
    }
    let on_patch = |system: &System| System { guides: guides.clone(), ..system.with_guides(&stars) };
    let [model, truth] = [model, truth].map(on_patch);
    let mut frames = Matrix::from_fn(rows.len(), frames.ncols(), |row, frame| frames[(rows[row], frame)]);
    model.whiten(frames.as_mut());
    let covariance = |system: &System| {
        let covariance = Covariance::new(system, Layering::Continuous);
        covariance.of_measurements(system, model.noise_operator(), Context::default())
    };
    let precision = Cholesky::new(covariance(&model)?)?.inverse();
    let true_covariance = covariance(&truth)?;

    let predict = |(&star, own): (&usize, std::ops::Range<usize>)| {
        let mut residual = precision.subrows(own.start, own.len()).to_owned();
        Cholesky::new(residual.subcols(own.start, own.len()).to_owned())?.solve(residual.as_mut());
        let missed = dense::product(residual.as_ref(), frames.as_ref());
        let values = frames.subrows(own.start, own.len()).to_owned();
        let power = dense::inner(values.as_ref(), values.as_ref()).max(f64::MIN_POSITIVE);
        let spread = dense::product(residual.as_ref(), true_covariance.as_ref());
        let expected_power: f64 = own.map(|value| true_covariance[(value, value)]).sum();
        Ok(Prediction {
            star,
            unexplained: dense::inner(missed.as_ref(), missed.as_ref()) / power,
            expected: dense::inner(spread.as_ref(), residual.as_ref()) / expected_power,
        })
    };
    stars.iter().zip(ranges(&guides)).map(predict).collect()
}

/// The subapertures nearest to one point, half way to the pupil's edge, and the indices of their values.
fn patch(guide: &Probe, max_values: usize) -> (Probe, Vec<usize>) {
    let mask = guide.sensor.mask();
    let cells = mask.cells();
    let across = mask.across() as f64;
    let distance =
        |cell: usize| (cells[cell][0] as f64 - 0.75 * across).hypot(cells[cell][1] as f64 - 0.5 * across);
    let mut kept: Vec<usize> = (0..cells.len()).collect();
    kept.sort_by(|&first, &second| distance(first).total_cmp(&distance(second)));
    kept.truncate((max_values / guide.sensor.channels()).max(9));
    kept.sort_unstable();
    let is_kept =
        |column, row| mask.position([column, row]).is_some_and(|cell| kept.binary_search(&cell).is_ok());
    let sensor = guide.sensor.clone().with_mask(Mask::from_fn(mask.across(), is_kept));
    let indices = (0..sensor.channels())
        .flat_map(|axis| kept.iter().map(move |cell| axis * cells.len() + cell))
        .collect();
    (Probe { sensor, source: guide.source }.without_disturbances(), indices)
}
