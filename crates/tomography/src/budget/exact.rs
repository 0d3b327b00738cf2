//! The error from dense matrices.

use altomo_numerics::dense::{self, inner, stepwise};
use altomo_numerics::{Context, Failure, Matrix};

use super::Residual;
use crate::covariance::Covariance;
use crate::{Layering, MirrorFit, Reconstructor, System, ranges};

/// The most values that the exact error takes, with no mirrors.
pub(super) fn most_values(truth: &System) -> f64 {
    let guides = &truth.guides;
    let size = truth.measurements() as f64;
    let covariance = Covariance::new(truth, Layering::Continuous);
    let of_direction =
        covariance.values_of_traces(guides, &truth.targets[..1]) + size * truth.science_points() as f64;
    let matrices = if truth.targets.len() > 1 { 2.0 } else { 1.0 };
    Reconstructor::most_values(truth)
        + matrices * size * size
        + of_direction.max(covariance.values_of_traces(guides, guides))
}

pub(super) fn residual(
    truth: &System,
    model: &System,
    mirrors: Option<&MirrorFit>,
    context: Context,
) -> Result<Residual, Failure> {
    let size = truth.measurements();
    let points = truth.science_points();
    let heights = truth.profile.heights();
    let control = (2 * size * mirrors.map_or(0, MirrorFit::commands)) as f64;
    context
        .reserve(&format!("the exact error budget of {size} measurements"), most_values(truth) + control)?;
    let reconstructor = Reconstructor::new(model, context)?;
    let control = mirrors
        .map(|fit| fit.transposed(model, &reconstructor, context).map(|control| (fit, control)))
        .transpose()?;
    let covariance = Covariance::new(truth, Layering::Continuous);
    let uncorrected = covariance.mean_variance(&truth.targets[0]);
    // One direction's error is the field's, which the sum over heights gives anyway.
    let signal = (truth.targets.len() > 1)
        .then(|| {
            covariance.try_among(
                &truth.guides,
                &vec![1.0; truth.guides.len()],
                &truth.occupied_layers(),
                context,
            )
        })
        .transpose()?;

    let mut residual = Residual {
        by_direction: vec![],
        by_height: vec![uncorrected; heights.len()],
        noise: 0.0,
        uncorrected,
        rounds: vec![],
        systematic: 0.0,
    };
    let mut outer = Matrix::zeros(size, size);
    for batch in Reconstructor::batches(truth) {
        context.report("error budget", batch.start, truth.targets.len())?;
        let mut transposed = match &control {
            None => reconstructor
                .try_solved(reconstructor.try_cross(&model.targets[batch.clone()], context)?, context)?,
            Some(_) => Matrix::zeros(size, batch.len() * points),
        };
        for (place, direction) in batch.enumerate() {
            if let Some((fit, control)) = &control {
                stepwise::add_product(
                    transposed.subcols_mut(place * points, points),
                    control.as_ref(),
                    fit.influence(direction).transpose(),
                    1.0,
                    context,
                )?;
            }
            let own = transposed.subcols(place * points, points);
            let weight = truth.weights[direction];
            let noisy = ranges(&truth.guides).into_iter().zip(&truth.noise);
            let noise =
                noisy.map(|(rows, noise)| noise * noise * own.get(rows, ..).squared_norm_l2()).sum::<f64>()
                    / points as f64;
            let cross = covariance
                .traces(&truth.guides, &truth.targets[direction..=direction], own)
                .try_at(&heights, context)?;
            if let Some(signal) = &signal {
                let passed = inner(own, stepwise::product(signal.as_ref(), own, context)?.as_ref());
                let gained = dense::dot(&cross, &truth.profile.fractions());
                residual.by_direction.push(uncorrected + noise + (passed - 2.0 * gained) / points as f64);
            }
            residual.noise += weight * noise;
            dense::add_scaled(&mut residual.by_height, -2.0 * weight / points as f64, &cross);
            stepwise::add_lower_product(
                outer.as_mut(),
                own,
                own.transpose(),
                weight / points as f64,
                context,
            )?;
        }
    }
    dense::mirror_lower(&mut outer);
    dense::add_scaled(
        &mut residual.by_height,
        1.0,
        &covariance.symmetric_traces(&truth.guides, outer.as_ref()).try_at(&heights, context)?,
    );
    if signal.is_none() {
        residual.by_direction.push(residual.under(&truth.profile.fractions()));
    }
    Ok(residual)
}
