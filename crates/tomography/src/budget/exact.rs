//! The error from dense matrices: of one model in full, or of many with their gradients.

use std::ops::Range;

use altomo_numerics::dense::{self, column, inner, stepwise};
use altomo_numerics::{Claim, Context, Matrix, Result, View};
use altomo_turbulence::Layer;

use super::correction::Gain;
use super::{Correction, Residual};
use crate::covariance::Covariance;
use crate::probes::count;
use crate::{Form, Layering, MirrorFit, Noise, Reconstructor, System};

/// Is shown the covariance of what is left in each direction.
type Watcher<'a> = &'a mut dyn FnMut(usize, View);

/// The exact error that any model's reconstructor leaves under one true atmosphere.
pub struct ExactError<'a> {
    truth: &'a System,
    covariance: Covariance,
    uncorrected: f64,
    /// The true `C_yy + N`; empty for a budget in one direction, which the sum over heights gives anyway.
    measured: Matrix,
    /// The true `C_ys` of each batch of directions; none for a budget, which sums it by height.
    crosses: Vec<Matrix>,
    _claim: Claim,
}

impl<'a> ExactError<'a> {
    /// The most values that one model's budget takes, with no mirrors.
    pub(crate) fn max_values(truth: &System) -> f64 {
        let matrices = if truth.targets.len() > 1 { 2.0 } else { 1.0 };
        max_values(truth, matrices, truth.science_points(), 1)
    }

    /// The most values that [`new`](Self::new) and then an error with its gradient take.
    pub(crate) fn most_values_for_search(truth: &System) -> f64 {
        let batch = Reconstructor::batches(truth).next().unwrap_or_default().len();
        max_values(truth, 3.0, truth.science_points() * (truth.targets.len() + 2 * batch), batch)
    }

    /// Stores the true covariances, so that each model then costs only its own reconstructor.
    pub fn new(truth: &'a System, context: Context) -> Result<Self> {
        let size = truth.measurements() as f64;
        let claim = context.claim("the true covariances", size * (size + count(&truth.targets) as f64))?;
        let error = Self::prepared(truth, true, context.prepaid())?;
        let layers = truth.occupied_layers();
        let cross = |batch| {
            error.covariance.between(&truth.guides, &truth.targets[batch], &layers, context.prepaid())
        };
        let crosses = Reconstructor::batches(truth).map(cross).collect::<Result<_, _>>()?;
        Ok(Self { crosses, _claim: claim, ..error })
    }

    fn prepared(truth: &'a System, stores_measured: bool, context: Context) -> Result<Self> {
        let covariance = Covariance::new(truth, Layering::Continuous);
        let measured = match stores_measured {
            true => measured_covariance(truth, &covariance, context)?,
            false => Matrix::new(),
        };
        let uncorrected = covariance.mean_variance(&truth.targets[0]);
        Ok(Self { truth, covariance, uncorrected, measured, crosses: vec![], _claim: Claim::default() })
    }

    /// The telescope under the true atmosphere.
    pub fn truth(&self) -> &'a System {
        self.truth
    }

    /// The field's mean variance that a model leaves.
    pub fn variance(&self, model: &System, context: Context) -> Result<f64> {
        let reconstructor = Reconstructor::new(model, context.quiet())?;
        self.over_field(&reconstructor, context, |_, _, _| Ok(()))
    }

    /// The same to about 1e-5 of itself, and sooner: it factorises in single precision where a test shows that safe.
    pub fn rough_variance(&self, model: &System, context: Context) -> Result<f64> {
        self.over_field(&rough(model, context)?, context, |_, _, _| Ok(()))
    }

    /// That variance, and how it grows with the model's strength at each of some heights, counted in
    /// multiples of the true total.
    ///
    /// With `Qᵀ = Σ⁻¹ ((C_yy + N) Rᵀ − C_ys)`, a change in the model adds `2⟨Qᵀ, δC_ys⟩ − 2⟨RᵀQ, δC_yy⟩`.
    /// It is as rough as [`rough_variance`](Self::rough_variance).
    pub fn gradient(&self, model: &System, heights: &[f64], context: Context) -> Result<(f64, Vec<f64>)> {
        let reconstructor = &rough(model, context)?;
        let mut gradient = vec![0.0; heights.len()];
        let mut outer = Matrix::zeros(self.measured.nrows(), self.measured.nrows());
        let variance = self.over_field(reconstructor, context, |batch, rows, excess| {
            let adjoint = reconstructor.solved(excess, context)?;
            dense::add_scaled(
                &mut gradient,
                2.0,
                &self.with_cross(batch, adjoint.as_ref(), heights, context)?,
            );
            stepwise::add_lower_product(outer.as_mut(), rows, adjoint.transpose(), 1.0, context)?;
            stepwise::add_lower_product(outer.as_mut(), adjoint.as_ref(), rows.transpose(), 1.0, context)
        })?;
        dense::mirror_lower(&mut outer);
        dense::add_scaled(&mut gradient, -1.0, &self.with_signal(&outer, heights, context)?);
        Ok((variance, gradient))
    }

    /// The field's mean variance. Each batch's `Rᵀ` is visited, with half the variance's derivative by it.
    fn over_field(
        &self,
        reconstructor: &Reconstructor,
        context: Context,
        mut visit: impl FnMut(Range<usize>, View, Matrix) -> Result<()>,
    ) -> Result<f64> {
        let points = self.truth.science_points();
        let mut variance = 0.0;
        for (batch, cross) in Reconstructor::batches(self.truth).zip(&self.crosses) {
            let rows = self.rows(reconstructor, batch.clone(), context)?;
            let mut excess = stepwise::product(self.measured.as_ref(), rows.as_ref(), context)?;
            for (place, &weight) in self.truth.weights[batch.clone()].iter().enumerate() {
                let [own, cross] = [&rows, cross].map(|all| all.subcols(place * points, points));
                let mut excess = excess.subcols_mut(place * points, points);
                variance += weight * self.in_direction(own, excess.as_ref(), inner(own, cross));
                dense::add_matrix(excess.as_mut(), -1.0, cross);
                dense::scale(excess, weight / points as f64);
            }
            visit(batch, rows.as_ref(), excess)?;
        }
        Ok(variance)
    }

    /// What a correction leaves in each direction and from each height.
    pub(super) fn budget(
        truth: &'a System,
        correction: Correction,
        watcher: Option<Watcher>,
        context: Context,
    ) -> Result<Residual> {
        let Correction { gain, mirrors, .. } = correction;
        let size = truth.measurements();
        let points = truth.science_points();
        let control = 2 * size * mirrors.map_or(0, MirrorFit::commands);
        let watched = if watcher.is_some() { size * size + points * 3 * (size + points) } else { 0 };
        context.reserve(
            &format!("the exact error budget of {size} measurements"),
            Self::max_values(truth) + (control + watched) as f64,
        )?;
        let stores_measured = truth.targets.len() > 1 || watcher.is_some();
        let (control, fit) = match (gain, mirrors) {
            (_, Some(fit)) => (correction.commands(truth, context)?, fit),
            (Gain::Matrix(_), None) => unreachable!("a matrix comes with its mirrors"),
            (Gain::Model(model), None) => {
                let reconstructor = Reconstructor::new(model, context)?;
                let error = Self::prepared(truth, stores_measured, context)?;
                return error.by_height(|batch| error.rows(&reconstructor, batch, context), watcher, context);
            }
        };
        let rows = |batch: Range<usize>| {
            let mut rows = Matrix::zeros(size, batch.len() * points);
            for (place, direction) in batch.enumerate() {
                fit.add_wavefront_rows(
                    rows.subcols_mut(place * points, points),
                    direction,
                    control.as_ref(),
                    context,
                )?;
            }
            Ok(rows)
        };
        Self::prepared(truth, stores_measured, context)?.by_height(rows, watcher, context)
    }

    /// The budget of the reconstructor whose `Rᵀ` is `rows` for each batch of directions.
    fn by_height(
        &self,
        rows: impl Fn(Range<usize>) -> Result<Matrix>,
        mut watcher: Option<Watcher>,
        context: Context,
    ) -> Result<Residual> {
        let truth = self.truth;
        let points = truth.science_points();
        let heights = truth.profile.heights();
        let fractions = truth.profile.fractions();
        let mut residual = Residual::empty(truth.targets.len(), heights.len(), self.uncorrected);
        let mut outer = Matrix::zeros(truth.measurements(), truth.measurements());
        for batch in Reconstructor::batches(truth) {
            context.report("error budget", batch.start, truth.targets.len())?;
            let rows = rows(batch.clone())?;
            for (place, direction) in batch.enumerate() {
                let own = rows.subcols(place * points, points);
                let share = truth.weights[direction] / points as f64;
                let gained = self.with_cross(direction..direction + 1, own, &heights, context)?;
                if self.measured.nrows() > 0 {
                    let passed = stepwise::product(self.measured.as_ref(), own, context)?;
                    residual.by_direction[direction] =
                        self.in_direction(own, passed.as_ref(), dense::dot(&gained, &fractions));
                    if let Some(watcher) = &mut watcher {
                        watcher(direction, self.left(direction, own, passed, context)?.as_ref());
                    }
                }
                residual.noise_by_direction[direction] = noise_passed(truth, own) / points as f64;
                dense::add_scaled(&mut residual.by_height, -2.0 * share, &gained);
                stepwise::add_lower_product(outer.as_mut(), own, own.transpose(), share, context)?;
            }
        }
        residual.noise = dense::dot(&residual.noise_by_direction, &truth.weights);
        dense::mirror_lower(&mut outer);
        let passed = self.with_signal(&outer, &heights, context)?;
        residual.by_height.iter_mut().zip(passed).for_each(|(sum, passed)| *sum += self.uncorrected + passed);
        if truth.targets.len() == 1 {
            residual.by_direction[0] = residual.under(&fractions);
        }
        Ok(residual)
    }

    /// `Rᵀ` for a batch of directions.
    fn rows(&self, reconstructor: &Reconstructor, batch: Range<usize>, context: Context) -> Result<Matrix> {
        reconstructor.solved(reconstructor.cross(&self.truth.targets[batch], context)?, context)
    }

    /// The lower triangle of the covariance of what is left in one direction, from its `Rᵀ` and `(C_yy + N) Rᵀ`.
    fn left(&self, direction: usize, rows: View, mut passed: Matrix, context: Context) -> Result<Matrix> {
        let target = &self.truth.targets[direction..=direction];
        let ground = [Layer { height: 0.0, fraction: 1.0 }];
        let mut left = self.covariance.between(target, target, &ground, context)?;
        let cross =
            self.covariance.between(&self.truth.guides, target, &self.truth.occupied_layers(), context)?;
        dense::add_matrix(passed.as_mut(), -1.0, cross.as_ref());
        stepwise::add_lower_product(left.as_mut(), rows.transpose(), passed.as_ref(), 1.0, context)?;
        stepwise::add_lower_product(left.as_mut(), cross.transpose(), rows, -1.0, context)?;
        Ok(left)
    }

    /// One direction's variance, from its `Rᵀ`, `(C_yy + N) Rᵀ` and `⟨Rᵀ, C_ys⟩`.
    fn in_direction(&self, rows: View, passed: View, gained: f64) -> f64 {
        self.uncorrected + (inner(rows, passed) - 2.0 * gained) / rows.ncols() as f64
    }

    /// `⟨weights, C_ys⟩` in some directions, for the whole atmosphere at each height.
    fn with_cross(
        &self,
        directions: Range<usize>,
        weights: View,
        heights: &[f64],
        context: Context,
    ) -> Result<Vec<f64>> {
        self.covariance
            .traces(&self.truth.guides, &self.truth.targets[directions], weights)
            .at(heights, context)
    }

    /// `⟨weights, C_yy⟩` for symmetric weights, likewise.
    fn with_signal(&self, weights: &Matrix, heights: &[f64], context: Context) -> Result<Vec<f64>> {
        self.covariance.symmetric_traces(&self.truth.guides, weights.as_ref()).at(heights, context)
    }
}

/// The true `C_yy + N`, with the sodium's focus.
pub(super) fn measured_covariance(
    truth: &System,
    covariance: &Covariance,
    context: Context,
) -> Result<Matrix> {
    let mut measured = covariance.of_measurements(truth, Noise::unit(&truth.guides), context)?;
    if let Some(focus) = truth.sodium_focus() {
        dense::add_product(measured.as_mut(), dense::view(&focus, focus.len()), dense::view(&focus, 1), 1.0);
    }
    Ok(measured)
}

/// The variance of the noise and the sodium's focus through each column of weights, summed over the columns.
pub(super) fn noise_passed(truth: &System, weights: View) -> f64 {
    let focus = truth.sodium_focus();
    let variance = |own: &[f64]| {
        let of_sodium = focus.as_ref().map_or(0.0, |focus| dense::dot(focus, own).powi(2));
        truth.noise_operator().variance_of(own) + of_sodium
    };
    (0..weights.ncols()).map(|index| variance(column(weights, index))).sum()
}

fn rough<'a>(model: &'a System, context: Context) -> Result<Reconstructor<'a>> {
    Reconstructor::for_rows(model, Form::Dense, 0, true, context.quiet())
}

/// A reconstructor, so many more square `matrices` and `columns` of measurements, and traces with so many `directions`.
fn max_values(truth: &System, matrices: f64, columns: usize, directions: usize) -> f64 {
    let size = truth.measurements() as f64;
    let covariance = Covariance::new(truth, Layering::Continuous);
    let traces = [&truth.guides[..], &truth.targets[..directions]]
        .map(|probes| covariance.values_of_traces(&truth.guides, probes));
    Reconstructor::max_values(truth) + size * (matrices * size + columns as f64) + traces[0].max(traces[1])
}
