//! The variance of `vᵀs − qᵀy` under the true atmosphere, for given `v` and `q`.
//!
//! A wavefront sensor's points feel scales below any grid, and two rays that pass close share those.
//! So where the points' covariances are maps of lags, which hold every scale, no grid is used.

use altomo_numerics::dense::{column, dot};
use altomo_numerics::{Context, Failure, Matrix, View};
use rayon::prelude::*;

use super::{science_alone, with_science};
use crate::kernels::{ThroughGrids, is_by_lag, kernels, matrix_free_values};
use crate::{Form, Layering, System, ranges};

pub(super) struct Variance {
    pub noise: f64,
    /// From a whole atmosphere at each height.
    pub by_height: Vec<f64>,
    /// The parts of those that are from scales below the grids; empty if none was used.
    pub unresolved: Vec<f64>,
}

pub(super) struct TrueVariance<'a> {
    truth: &'a System,
    /// Absent if maps of lags serve.
    grids: Option<ThroughGrids<'a>>,
}

impl<'a> TrueVariance<'a> {
    pub fn most_values(truth: &System) -> f64 {
        let all = with_science(truth, 0);
        let heights = truth.profile.heights();
        if is_by_lag(&all) {
            return matrix_free_values(&all, &heights, Layering::Continuous);
        }
        ThroughGrids::most_values(truth, &truth.targets, &heights, Layering::Continuous)
            + matrix_free_values(&science_alone(truth), &[0.0], Layering::Continuous)
    }

    pub fn new(truth: &'a System, context: Context) -> Result<Self, Failure> {
        let heights = truth.profile.heights();
        let grids = || ThroughGrids::covering(truth, &truth.targets, &heights, Layering::Continuous, context);
        Ok(Self { truth, grids: (!is_by_lag(&with_science(truth, 0))).then(grids).transpose()? })
    }

    /// The variance for each column of `signs`, which is `v` in this direction, and of `answers`, which is `q`.
    pub fn of(
        &mut self,
        direction: usize,
        signs: View,
        answers: View,
        context: Context,
    ) -> Result<Vec<Variance>, Failure> {
        let truth = self.truth;
        let Some(grids) = &mut self.grids else { return by_lag(truth, direction, signs, answers, context) };
        grids.aim(&truth.targets[direction..=direction], context)?;
        let science = science_alone(truth);
        let science = kernels(&science, &[0.0], Layering::Continuous, Form::MatrixFree, context)?;
        let variance = |draw: usize| {
            let exact = science.energies(signs.subcols(draw, 1))[0];
            through_grids(truth, grids, exact, [column(signs, draw), column(answers, draw)], context)
        };
        (0..signs.ncols()).map(variance).collect()
    }
}

fn noise(truth: &System, answer: &[f64]) -> f64 {
    let noisy = ranges(&truth.guides).into_iter().zip(&truth.noise);
    noisy.map(|(range, noise)| noise * noise * dot(&answer[range.clone()], &answer[range])).sum()
}

fn by_lag(
    truth: &System,
    direction: usize,
    signs: View,
    answers: View,
    context: Context,
) -> Result<Vec<Variance>, Failure> {
    let all = with_science(truth, direction);
    let kernels = kernels(&all, &truth.profile.heights(), Layering::Continuous, Form::MatrixFree, context)?;
    let variance = |draw: usize| {
        context.poll()?;
        let weights =
            Matrix::from_fn(all.measurements(), 1, |row, _| match row.checked_sub(answers.nrows()) {
                None => -answers[(row, draw)],
                Some(point) => signs[(point, draw)],
            });
        let by_height = kernels.energies(weights.as_ref());
        Ok(Variance { noise: noise(truth, column(answers, draw)), by_height, unresolved: vec![] })
    };
    (0..signs.ncols()).map(variance).collect()
}

/// `exact` is the variance of `vᵀs` alone.
fn through_grids(
    truth: &System,
    grids: &ThroughGrids,
    exact: f64,
    [signs, answer]: [&[f64]; 2],
    context: Context,
) -> Result<Variance, Failure> {
    let negated: Vec<f64> = answer.iter().map(|value| -value).collect();
    let of_layer = |index: usize| {
        context.poll()?;
        Ok(grids.with_field(index, |layer, field| {
            layer.targets.add_back(field, signs);
            // Scales below the grid are put back as if they reached the science points and the sensors apart.
            let missed = exact - layer.energy(field) + grids.unresolved_energy(index, answer);
            layer.guides.add_back(field, &negated);
            (missed + layer.energy(field), missed.abs())
        }))
    };
    let layers = (0..grids.layers.len()).into_par_iter().map(of_layer);
    let (by_height, unresolved) = layers.collect::<Result<_, Failure>>()?;
    Ok(Variance { noise: noise(truth, answer), by_height, unresolved })
}
