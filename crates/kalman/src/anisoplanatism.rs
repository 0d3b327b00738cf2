//! What a natural star sees beyond the middle of the science field, as the high-order stars tell it.
//!
//! The layers are right only where those stars look, and their plate scale drifts unless three natural stars hold it. So
//! the layers alone would misjudge the tilt of a lone star off the axis. The minimum-variance estimate from one frame
//! does not, and it can be applied to the frame that the layers give.

use altomo_geometry::{Probe, Source};
use altomo_numerics::{Context, Matrix, Result};
use altomo_tomography::{Planner, Reconstructor, System};

/// A natural star in the mean direction of the science field.
pub(crate) fn field_centre(model: &System) -> Source {
    let mean = |axis: usize| {
        model
            .targets
            .iter()
            .zip(&model.weights)
            .map(|(own, weight)| weight * own.source.direction[axis])
            .sum()
    };
    Source::natural([0, 1].map(mean))
}

/// For each value of some `guides` (columns), the weights on the high-order `values` (rows) that estimate it less what
/// its sensor would give in the field's centre.
pub(crate) fn differences(
    model: &System,
    values: &[usize],
    guides: &[Probe],
    context: Context,
) -> Result<Matrix> {
    let context = context.quiet();
    let (high, _) = model.with_values(values);
    let count = guides.iter().map(|guide| guide.sensor.values()).sum();
    let form = Planner::new(&high, context).building(count);
    let reconstructor = Reconstructor::for_rows(&high, form, count, false, context)?;
    let central = Vec::from_iter(
        guides.iter().map(|guide| Probe { sensor: guide.sensor.clone(), source: field_centre(model) }),
    );
    let mut rows = reconstructor.cross(guides, context)? - reconstructor.cross(&central, context)?;
    reconstructor.solve(rows.as_mut(), None, context)?;
    Ok(rows)
}
