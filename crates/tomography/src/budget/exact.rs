//! The exact error of a correction, from dense covariance matrices.

use std::ops::Range;

use altomo_eval::Exposure;
use altomo_numerics::dense::{self, column, dot, inner, stepwise};
use altomo_numerics::{Claim, Context, Matrix, Result, View};
use altomo_turbulence::Layer;

use super::{Correction, Errors, Residual};
use crate::covariance::Covariance;
use crate::{Layering, MirrorFit, Noise, Reconstructor, System, memory};

/// The true covariances, computed once for the exact errors of many corrections.
///
/// With mirrors the work is done on their commands, which are several times fewer than the science points.
pub(super) struct TrueCovariances {
    pub covariance: Covariance,
    pub uncorrected: f64,
    /// `C_yy + N`.
    pub measured: Matrix,
    /// For each direction, `C_ys`, or with mirrors `C_ys H`.
    pub crosses: Vec<Matrix>,
    _claim: Claim,
}

impl TrueCovariances {
    pub fn new(truth: &System, mirrors: Option<&MirrorFit>, context: Context) -> Result<Self> {
        let size = truth.measurements() as f64;
        let columns = truth.targets.len() * mirrors.map_or(truth.science_points(), MirrorFit::commands);
        let _claim = context.claim("the true covariances", size * (size + columns as f64))?;
        let covariance = Covariance::new(truth, Layering::Continuous);
        let layers = truth.occupied_layers();
        let cross = |direction: usize| {
            context.report("error budget", direction, truth.targets.len())?;
            let target = &truth.targets[direction..=direction];
            let cross = covariance.between(&truth.guides, target, &layers, context.prepaid())?;
            match mirrors {
                Some(fit) => fit.with_commands(cross.as_ref(), direction, context),
                None => Ok(cross),
            }
        };
        Ok(Self {
            uncorrected: covariance.mean_variance(&truth.targets[0]),
            measured: measured_covariance(truth, &covariance, context.prepaid())?,
            crosses: (0..truth.targets.len()).map(cross).collect::<Result<_>>()?,
            covariance,
            _claim,
        })
    }

    pub fn errors(&self, truth: &System, correction: Correction, context: Context) -> Result<Errors> {
        let parts = match correction.mirrors {
            Some(fit) => {
                self.of_commands(truth, correction.commands(truth, fit, context)?.as_ref(), fit, context)?
            }
            None => self.of_wavefronts(truth, correction.model().expect("a matrix has mirrors"), context)?,
        };
        let points = truth.science_points() as f64;
        let mut residual = Residual::empty(truth, self.uncorrected);
        residual.by_direction = parts.iter().map(|[added, _]| self.uncorrected + added / points).collect();
        let by_direction = residual.checked()?.by_direction;
        Ok(Errors {
            mean: dot(&by_direction, &truth.weights),
            by_direction,
            uncertainty: None,
            noise_by_direction: parts.iter().map(|[_, noise]| noise / points).collect(),
        })
    }

    /// For each direction, summed over its points: what a model's estimate adds to the variance, and its noise.
    fn of_wavefronts(&self, truth: &System, model: &System, context: Context) -> Result<Vec<[f64; 2]>> {
        let reconstructor = Reconstructor::new(model, context.quiet())?;
        context.reserve("the error budget", 2.0 * (truth.measurements() * truth.science_points()) as f64)?;
        let in_direction = |(direction, cross): (usize, &Matrix)| {
            let target = &truth.targets[direction..=direction];
            let assumed =
                if model == truth { cross.clone() } else { reconstructor.cross(target, context)? };
            let rows = reconstructor.solved(assumed, context)?;
            let gained = inner(rows.as_ref(), cross.as_ref());
            let passed = if model == truth {
                // For the truth's own reconstructor, `R (C_yy + N) Rᵀ = R C_ys`.
                gained
            } else {
                let product = stepwise::product(self.measured.as_ref(), rows.as_ref(), context)?;
                inner(rows.as_ref(), product.as_ref())
            };
            Ok([passed - 2.0 * gained, noise_passed(truth, rows.as_ref())])
        };
        self.crosses.iter().enumerate().map(in_direction).collect()
    }

    /// [`of_wavefronts`](Self::of_wavefronts) for the transpose of a matrix from measurements to commands.
    fn of_commands(
        &self,
        truth: &System,
        rows: View,
        fit: &MirrorFit,
        context: Context,
    ) -> Result<Vec<[f64; 2]>> {
        let commands = rows.ncols();
        let columns = 2 * rows.nrows() + 3 * commands + 2 * truth.science_points();
        context.reserve("the error budget", columns as f64 * commands as f64)?;
        let passed = stepwise::product(self.measured.as_ref(), rows, context)?;
        let passed = stepwise::product(rows.transpose(), passed.as_ref(), context)?;
        let mut coloured = rows.to_owned();
        truth.noise_operator().colour_columns(coloured.as_mut());
        let mut noise = dense::gram(coloured.as_ref());
        if let Some(focus) = truth.sodium_focus() {
            let own = Vec::from_iter((0..commands).map(|command| dot(column(rows, command), &focus)));
            dense::add_product(noise.as_mut(), dense::view(&own, commands), dense::view(&own, 1), 1.0);
        }
        let in_direction = |(direction, cross): (usize, &Matrix)| {
            context.poll()?;
            let gram = fit.gram(direction, context)?;
            let added = inner(gram.as_ref(), passed.as_ref()) - 2.0 * inner(rows, cross.as_ref());
            Ok([added, inner(gram.as_ref(), noise.as_ref())])
        };
        self.crosses.iter().enumerate().map(in_direction).collect()
    }
}

/// The residual of a correction by direction and by height. Each direction's residual is added to any `exposures`.
pub(super) fn residual(
    truth: &System,
    correction: Correction,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<Residual> {
    let size = truth.measurements();
    let points = truth.science_points();
    let control = 2 * size * correction.mirrors.map_or(0, MirrorFit::commands);
    let imaged = if exposures.is_empty() { 0 } else { size * size + points * 3 * (size + points) };
    let values = memory::for_exact_budget(truth) + (control + imaged) as f64;
    context.reserve(&format!("the exact error budget of {size} measurements"), values)?;
    if let Some(fit) = correction.mirrors {
        let control = correction.commands(truth, fit, context)?;
        let rows = |batch| fit.wavefront_rows(batch, control.as_ref(), context);
        return by_height(truth, rows, exposures, context);
    }
    let reconstructor = Reconstructor::new(correction.model().expect("a matrix has mirrors"), context)?;
    by_height(truth, |batch| reconstructor.transposed(&truth.targets[batch], context), exposures, context)
}

/// The [`residual`] of the reconstructor whose `Rᵀ` is `rows` for each batch of directions.
fn by_height(
    truth: &System,
    rows: impl Fn(Range<usize>) -> Result<Matrix>,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<Residual> {
    let covariance = Covariance::new(truth, Layering::Continuous);
    let uncorrected = covariance.mean_variance(&truth.targets[0]);
    // The sum over heights gives a single direction's variance without `C_yy + N`.
    let needs_measured = truth.targets.len() > 1 || !exposures.is_empty();
    let measured = needs_measured.then(|| measured_covariance(truth, &covariance, context)).transpose()?;
    let points = truth.science_points();
    let heights = truth.profile.heights();
    let fractions = truth.profile.fractions();
    let mut residual = Residual::empty(truth, uncorrected);
    let mut outer = Matrix::zeros(truth.measurements(), truth.measurements());
    for batch in Reconstructor::batches(truth) {
        context.report("error budget", batch.start, truth.targets.len())?;
        let rows = rows(batch.clone())?;
        for (position, direction) in batch.enumerate() {
            let own = rows.subcols(position * points, points);
            let share = truth.weights[direction] / points as f64;
            let target = &truth.targets[direction..=direction];
            let gained = covariance.traces(&truth.guides, target, own, &heights, context)?;
            if let Some(measured) = &measured {
                let passed = stepwise::product(measured.as_ref(), own, context)?;
                let added = inner(own, passed.as_ref()) - 2.0 * dot(&gained, &fractions);
                residual.by_direction[direction] = uncorrected + added / points as f64;
                if let Some(exposure) = exposures.get_mut(direction) {
                    let left = residual_covariance(truth, &covariance, direction, own, passed, context)?;
                    exposure.add_covariance(left.as_ref());
                }
            }
            residual.noise_by_direction[direction] = noise_passed(truth, own) / points as f64;
            dense::add_scaled(&mut residual.by_height, -2.0 * share, &gained);
            stepwise::add_lower_product(outer.as_mut(), own, own.transpose(), share, context)?;
        }
    }
    residual.noise = dense::dot(&residual.noise_by_direction, &truth.weights);
    dense::mirror_lower(&mut outer);
    let passed = covariance.symmetric_traces(&truth.guides, outer.as_ref(), &heights, context)?;
    residual.by_height.iter_mut().zip(passed).for_each(|(sum, passed)| *sum += uncorrected + passed);
    if truth.targets.len() == 1 {
        residual.by_direction[0] = residual.under(&fractions);
    }
    Ok(residual)
}

/// The lower triangle of the residual's covariance in one direction, from its `Rᵀ` and `(C_yy + N) Rᵀ`.
fn residual_covariance(
    truth: &System,
    covariance: &Covariance,
    direction: usize,
    rows: View,
    mut passed: Matrix,
    context: Context,
) -> Result<Matrix> {
    let target = &truth.targets[direction..=direction];
    let mut left = covariance.between(target, target, &[Layer { height: 0.0, fraction: 1.0 }], context)?;
    let cross = covariance.between(&truth.guides, target, &truth.occupied_layers(), context)?;
    dense::add_matrix(passed.as_mut(), -1.0, cross.as_ref());
    stepwise::add_lower_product(left.as_mut(), rows.transpose(), passed.as_ref(), 1.0, context)?;
    stepwise::add_lower_product(left.as_mut(), cross.transpose(), rows, -1.0, context)?;
    Ok(left)
}

/// The true `C_yy + N`, with the sodium focus.
fn measured_covariance(truth: &System, covariance: &Covariance, context: Context) -> Result<Matrix> {
    let mut measured = covariance.of_measurements(truth, Noise::unit(&truth.guides), context)?;
    if let Some(focus) = truth.sodium_focus() {
        dense::add_product(measured.as_mut(), dense::view(&focus, focus.len()), dense::view(&focus, 1), 1.0);
    }
    Ok(measured)
}

/// The variance of the noise and the sodium focus through each column of weights, summed over the columns.
pub(super) fn noise_passed(truth: &System, weights: View) -> f64 {
    let focus = truth.sodium_focus();
    let variance = |own: &[f64]| {
        let of_sodium = focus.as_ref().map_or(0.0, |focus| dense::dot(focus, own).powi(2));
        truth.noise_operator().variance_of(own) + of_sodium
    };
    (0..weights.ncols()).map(|index| variance(column(weights, index))).sum()
}
