//! The likeliest layers, and no more of them than the data ask for.
//!
//! It starts from no wind and a wide spread. The likelihood is then smooth, and the spread shrinks
//! by itself as the winds are found, so no peak is searched for.

use altomo_numerics::dense::{Cholesky, add_diagonal};
use altomo_numerics::{Context, Matrix, Result};
use altomo_solvers::Status;

use super::likelihood::{Statistic, WindLikelihood};
use super::model::{PER_LAYER, STRENGTH, WindModel};
use crate::descent::{self, MIN_DAMPING, Objective};
use crate::likelihood::Evaluation;
use crate::scoring::bounded_step;

/// Steps from the start, and after two layers have been merged.
const MAX_STEPS: usize = 80;
const MAX_STEPS_AFTER_MERGER: usize = 12;
const FIRST_DAMPING: f64 = 3.0;
const NEARBY_DAMPING: f64 = 0.1;
/// A fit ends once a step would gain less than this many times what one number gains by chance.
const TOLERANCE: f64 = 0.3;
/// While layers may yet be merged, a fit ends at this many times that. The last fit makes up for it.
const ROUGH: f64 = 20.0;
/// A layer stays if it gains this many times that. It has six numbers, and was placed to suit the noise.
const WORTH_A_LAYER: f64 = 24.0;
/// A smaller share of the turbulence is no layer, whatever it gains.
const MIN_FRACTION: f64 = 0.004;
/// Mergers that may be refused before the search ends.
const MAX_REFUSALS: usize = 2;
/// A merger is given up if it is short by this many of its next step.
const HOPELESS: f64 = 12.0;
/// Before the data, each number is known to this many of its units.
const PRIOR: f64 = 5.0;

pub(super) struct LayerSearch<'a> {
    pub likelihood: &'a WindLikelihood<'a>,
    /// The whole record's statistic, and then the jackknife's.
    pub statistics: &'a [Statistic],
    pub ceiling: f64,
    pub noise_floors: Vec<f64>,
    pub context: Context<'a>,
}

pub(super) type Trial = descent::Trial<WindModel>;

/// One fit of a search. If some value is `wanted`, it ends roughly once below that, and gives up once its steps are far too small.
struct WindObjective<'a> {
    search: &'a LayerSearch<'a>,
    wanted: Option<f64>,
}

impl Objective for WindObjective<'_> {
    type Model = WindModel;
    const TASK: &'static str = "fitting the winds";
    const NEAR_ENOUGH: f64 = 10.0;

    fn evaluate(&self, model: &WindModel) -> Result<Evaluation> {
        self.search.likelihood.evaluate(model, self.search.statistics, self.search.context)
    }

    fn step(&self, here: &Trial, damping: f64) -> Result<(Vec<f64>, bool)> {
        Ok((self.search.step(here, 0, damping)?, true))
    }

    fn moved(model: &WindModel, step: &[f64]) -> WindModel {
        model.moved(step)
    }

    fn tolerance(&self, here: &Trial) -> Result<f64> {
        Ok(2.0 * TOLERANCE * chance_gain(here)?)
    }

    fn is_decided(&self, value: f64, promise: f64, converged: impl Fn(f64) -> bool) -> bool {
        self.wanted.is_some_and(|wanted| {
            if value >= wanted { value - wanted > HOPELESS * promise / 2.0 } else { converged(ROUGH) }
        })
    }
}

impl LayerSearch<'_> {
    /// The damped step of Fisher's scoring for one of the statistics.
    pub fn step(&self, point: &Trial, statistic: usize, damping: f64) -> Result<Vec<f64>> {
        let bounds = point.model.bounds(self.ceiling, &self.noise_floors);
        let hessian = damped(&point.evaluation, damping);
        let gradient = point.evaluation.gradient(statistic);
        Ok(bounded_step(hessian.as_ref(), &gradient, &bounds, point.model.gains(), 0, self.context)?.0)
    }

    fn descend(
        &self,
        start: WindModel,
        max_steps: usize,
        damping: f64,
        wanted: Option<f64>,
    ) -> Result<Trial> {
        WindObjective { search: self, wanted }.descend(start, max_steps, damping, self.context)
    }

    /// The best fit near a model.
    pub fn refitted(&self, model: WindModel) -> Result<Trial> {
        self.descend(model, MAX_STEPS, NEARBY_DAMPING, None)
    }

    /// The best fit from a start with layers to spare.
    pub fn best(&self, start: WindModel) -> Result<Trial> {
        let mut best = self.descend(start, MAX_STEPS, FIRST_DAMPING, Some(f64::INFINITY))?;
        let mut refusals = 0;
        while let Some(&pair) = closest_pairs(&best).get(refusals).filter(|_| refusals < MAX_REFUSALS) {
            let worth =
                if is_spare(&best.model, pair) { f64::INFINITY } else { WORTH_A_LAYER * chance_gain(&best)? };
            let wanted = best.value() + worth;
            let start = merged(&best.model, pair);
            let fewer = self.descend(start, MAX_STEPS_AFTER_MERGER, NEARBY_DAMPING, Some(wanted))?;
            if fewer.value() < wanted {
                best = fewer;
                refusals = 0;
            } else {
                refusals += 1;
            }
        }
        if best.status == Status::Converged { Ok(best) } else { self.refitted(best.model) }
    }
}

fn damped(evaluation: &Evaluation, damping: f64) -> Matrix {
    let mut matrix = evaluation.fisher().to_owned();
    add_diagonal(&mut matrix, damping);
    matrix
}

/// What fitting one number takes off the likelihood's value by chance, from the jackknife's gradients.
///
/// It is one over the independent frames that the record is worth.
fn chance_gain(Trial { evaluation, model, .. }: &Trial) -> Result<f64> {
    let mut scatter = evaluation.gradient_scatter(evaluation.values.len() - 1);
    let factor = Cholesky::new(damped(evaluation, MIN_DAMPING))?;
    let inverse = factor.inverse();
    let known = model.count() as f64 - MIN_DAMPING * inverse.diagonal().column_vector().sum();
    factor.solve_lower(scatter.as_mut());
    Ok(scatter.squared_norm_l2() / (2.0 * known.max(1.0)))
}

/// The damping that stands for what is known before the data, and each number's error by Fisher's matrix.
pub(super) fn expected_errors(point: &Trial) -> Result<(f64, Vec<f64>)> {
    let variance = 2.0 * chance_gain(point)?.max(1e-9);
    let damping = (variance / PRIOR.powi(2)).max(1e-12 * point.evaluation.fisher().norm_max());
    let inverse = Cholesky::new(damped(&point.evaluation, damping))?.inverse();
    Ok((damping, (0..inverse.nrows()).map(|index| (variance * inverse[(index, index)]).sqrt()).collect()))
}

fn is_spare(model: &WindModel, pair: [usize; 2]) -> bool {
    pair.iter().any(|&layer| model.layers[layer].strength < MIN_FRACTION * model.strength())
}

/// Each two layers, first those whose merger should cost least.
fn closest_pairs(Trial { model, evaluation, .. }: &Trial) -> Vec<[usize; 2]> {
    let strength = |layer: usize| model.layers[layer].strength;
    let overlap = |a: usize, b: usize| {
        evaluation.fisher()[(a * PER_LAYER + STRENGTH, b * PER_LAYER + STRENGTH)]
            / (strength(a) * strength(b))
    };
    let cost = |[a, b]: [usize; 2]| {
        let moved = strength(a) * strength(b) / (strength(a) + strength(b));
        moved * moved * (overlap(a, a) + overlap(b, b) - 2.0 * overlap(a, b))
    };
    let free = model.free_layers().map(|(index, _)| index);
    let mut pairs: Vec<[usize; 2]> =
        free.clone().flat_map(|b| free.clone().filter(move |&a| a < b).map(move |a| [a, b])).collect();
    pairs.sort_by(|&a, &b| is_spare(model, b).cmp(&is_spare(model, a)).then(cost(a).total_cmp(&cost(b))));
    pairs
}

fn merged(model: &WindModel, [kept, gone]: [usize; 2]) -> WindModel {
    let mut model = model.clone();
    let gone = model.layers.remove(gone);
    model.layers[kept] = model.layers[kept].merged(gone);
    model
}
