//! What screening makes of noise that is known to differ across a sensor.

use altomo_geometry::{Mask, Sensor};
use altomo_numerics::statistics::median;

/// A subaperture with more than this many times the median noise variance is left out.
const SWAMPED: f64 = 25.0;

/// Each value's stated variance, x slopes first, if they differ.
fn variances(sensor: &Sensor) -> Option<Vec<f64>> {
    let blocks = sensor.uneven_noise()?.covariances();
    let diagonal = &[0, 2][..sensor.channels()];
    Some(diagonal.iter().flat_map(|&entry| blocks.iter().map(move |block| block[entry])).collect())
}

/// The sensor's mask without the subapertures that their noise swamps.
pub(super) fn usable_mask(sensor: &Sensor) -> Mask {
    let mask = sensor.mask();
    let Some(variances) = variances(sensor) else { return mask.clone() };
    let count = mask.cells().len();
    let totals: Vec<f64> = (0..count).map(|cell| variances.iter().skip(cell).step_by(count).sum()).collect();
    let max_total = SWAMPED * median(totals.clone()).unwrap_or(0.0);
    Mask::from_fn(mask.across(), |column, row| {
        mask.position([column, row]).is_some_and(|cell| totals[cell] <= max_total)
    })
}

/// Factors that bring the noisier half of its values down to the usual noise, if any is noisier.
pub(super) fn levelling(sensor: &Sensor) -> Option<Vec<f64>> {
    let variances = variances(sensor)?;
    let usual = median(variances.clone())?;
    Some(variances.iter().map(|variance| (usual / variance).sqrt().min(1.0)).collect())
}
