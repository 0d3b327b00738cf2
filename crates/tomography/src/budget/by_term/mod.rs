//! The total error of a loop over the continuous pupil by error term, and the long exposure that it gives.
//!
//! A few draws of phase screens separate the terms. The total is then found more closely, exactly or from
//! more draws, and the terms are made to add up to it.

mod draws;
mod estimates;

use altomo_eval::{Exposure, Mean};
use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Failure, Result};

use self::draws::{Atmospheres, Corrector, Draws, variances};
use self::estimates::TermEstimates;
use super::correction::Gain;
use super::{Breakdown, Budget, Correction, Effort, ErrorTerms, Errors, exact, fourier};
use crate::System;

/// The relative standard error of the field's mean variance at which draws end: 1% in the rms.
const WANTED_ERROR: f64 = 0.02;
/// Draws times subapertures that separate the terms to a few percent, and the fewest and the most draws.
const CELLS_FOR_TERMS: usize = 8000;
const DRAWS_FOR_TERMS: [usize; 2] = [4, 64];
/// For the total: the fewest draws whose scatter is trusted, and the most that are drawn unasked.
const DRAWS_FOR_TOTAL: [usize; 2] = [8, 256];
/// The number of further atmospheres that cost about as much as the field's mean by the trace estimator.
const DRAWS_LIKE_SIGNS: usize = 24;
/// Projections of one layer in one direction, beyond which the terms are separated with fewer draws.
const MAX_PROJECTIONS: usize = 4000;
/// Values that are worked on together.
const BATCH_VALUES: usize = 16 << 20;

impl Budget {
    /// The residual variance of a correction by error term, and its long exposures at any wavelengths, in metres.
    ///
    /// `best` must be the true atmosphere's own model, and `actual` is any correction that is used instead.
    pub fn by_term(
        &self,
        best: Correction,
        actual: Option<Correction>,
        wavelengths: &[f64],
        context: Context,
    ) -> Result<ErrorTerms> {
        let points = &self.truth.targets[0].sensor;
        let imaged = if wavelengths.is_empty() { 0 } else { self.truth.targets.len() };
        let _claim =
            context.claim("the long exposures", imaged as f64 * Exposure::max_values(points, wavelengths))?;
        let mut exposures: Vec<Exposure> = (0..imaged).map(|_| Exposure::new(points, wavelengths)).collect();
        let terms = match self.effort {
            Effort::Fourier => fourier::terms(&self.truth, best, actual, &mut exposures, context)?,
            _ => from_screens(self, best, actual, &mut exposures, context)?,
        };
        Ok(ErrorTerms { exposures, ..terms })
    }
}

/// The error terms from phase screens, with their total from the budget's own back end.
fn from_screens(
    budget: &Budget,
    best: Correction,
    actual: Option<Correction>,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<ErrorTerms> {
    let Budget { ref truth, effort, .. } = *budget;
    let lag_free = best.model().expect("the best correction is a model's").without_latency();
    let mut sampling = Sampling::new(budget, &lag_free, best, context)?;
    let (mut totals, noise) = match effort {
        Effort::Exact => {
            sampling.draw_terms(None, &mut [], context)?;
            sampling.correctors.clear();
            exactly(budget, best, actual, exposures, context)?
        }
        _ => (sampling.draw_all(actual, effort, exposures, context)?, None),
    };
    let mut uncertainty = sampling.field_mean().standard_error.filter(|_| effort != Effort::Exact);
    if sampling.is_cut_short {
        sampling.correctors.clear();
        let errors = Errors::of(&budget.by_height(actual.unwrap_or(best), context)?, truth);
        // Both corrections met the same draws, and so share their sampling error.
        let factor = errors.mean / dot(&totals[1], &truth.weights);
        totals.iter_mut().flatten().for_each(|variance| *variance *= factor);
        uncertainty = errors.uncertainty;
    }
    let field_mean = |draw: usize| {
        Breakdown::mean(&Vec::from_iter(sampling.terms.iter().map(|draws| draws[draw])), &truth.weights)
    };
    let over_field = TermEstimates::of_draws(&Vec::from_iter((0..sampling.terms[0].len()).map(field_mean)));
    let lags = match over_field.is_lag_unsure() {
        true => fourier::if_applicable(fourier::lags(truth, best, context))?,
        false => None,
    };
    let in_direction = |(direction, draws): (usize, &Vec<Breakdown>)| {
        let [best, actual] = totals.each_ref().map(|totals| totals[direction]);
        let [noise, lag] = [&noise, &lags].map(|all| all.as_ref().map(|all| all[direction]));
        let terms = TermEstimates::of_draws(draws).knowing(noise, lag).adding_up_to(best);
        Breakdown { model: actual - best, ..terms }
    };
    let by_direction: Vec<Breakdown> = sampling.terms.iter().enumerate().map(in_direction).collect();
    if !totals.iter().flatten().all(|total| total.is_finite()) {
        return Err(Failure::Singular);
    }
    let [noise, lag] = [noise, lags].map(|all| all.map(|all| dot(&all, &truth.weights)));
    let standard_errors = Some(over_field.knowing(noise, lag).standard_errors());
    Ok(ErrorTerms { uncertainty, standard_errors, ..ErrorTerms::new(by_direction, &truth.weights) })
}

/// Each direction's total variance under the best correction, and under the one in use.
type Totals = [Vec<f64>; 2];

/// The totals from dense matrices, and the noise under the best correction.
fn exactly(
    budget: &Budget,
    best: Correction,
    actual: Option<Correction>,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<(Totals, Option<Vec<f64>>)> {
    let correction = actual.unwrap_or(best);
    let used = match exposures.is_empty() {
        true => budget.errors(correction, context)?,
        false => Errors::of(&exact::residual(&budget.truth, correction, exposures, context)?, &budget.truth),
    };
    let best = if actual.is_some() { budget.errors(best, context)? } else { used.clone() };
    Ok(([best.by_direction, used.by_direction], Some(best.noise_by_direction)))
}

/// The draws so far, and their residuals.
struct Sampling<'a> {
    truth: &'a System,
    atmospheres: Atmospheres<'a>,
    /// The best correction's, and then its twin with no servo lag if that differs.
    correctors: Vec<Corrector<'a>>,
    /// How many draws are broken down into terms.
    for_terms: usize,
    /// For each direction, those draws' terms.
    terms: Vec<Vec<Breakdown>>,
    /// For the best correction and any other, for each draw, each direction's variance.
    totals: [Vec<Vec<f64>>; 2],
    /// Whether the field's mean is left to the trace estimator, because a few low modes make the draws scatter.
    is_cut_short: bool,
}

impl<'a> Sampling<'a> {
    fn new(budget: &'a Budget, lag_free: &'a System, best: Correction<'a>, context: Context) -> Result<Self> {
        let Budget { ref truth, effort, is_quick, .. } = *budget;
        let projections = truth.occupied_layers().len() * truth.targets.len();
        let wanted =
            (CELLS_FOR_TERMS / truth.finest().mask().across().pow(2)).min(MAX_PROJECTIONS / projections);
        let [min, max] = DRAWS_FOR_TERMS;
        let for_terms = if is_quick { min } else { wanted.clamp(min, max) / 2 * 2 };
        let frames = 4 * for_terms + if effort == Effort::Exact { 0 } else { 2 * DRAWS_FOR_TOTAL[0] };
        let mut correctors = vec![Corrector::new(best, frames, context)?];
        if best.model() != Some(lag_free) {
            let lag_free = Correction { gain: Gain::Model(lag_free), ..best };
            correctors.push(Corrector::new(lag_free, 2 * for_terms, context)?);
        }
        Ok(Self {
            truth,
            atmospheres: Atmospheres::new(truth, &lag_free.guides, best.mirrors, context)?,
            correctors,
            for_terms,
            terms: vec![vec![]; truth.targets.len()],
            totals: Default::default(),
            is_cut_short: false,
        })
    }

    /// The numbers of the next atmospheres that go together, from `first` and below `end`.
    fn batch(&self, first: usize, end: usize, context: Context) -> Result<std::ops::Range<usize>> {
        let count = (BATCH_VALUES / self.atmospheres.values() / 2 * 2).clamp(2, self.for_terms);
        context.reserve("the drawn atmospheres", (count * self.atmospheres.values()) as f64)?;
        Ok(first..end.min(first + count))
    }

    /// Breaks down the first atmospheres, and scores them too if given the `actual` correctors.
    fn draw_terms(
        &mut self,
        actual: Option<&[Corrector]>,
        exposures: &mut [Exposure],
        context: Context,
    ) -> Result<()> {
        while self.terms[0].len() < self.for_terms {
            let numbers = self.batch(self.terms[0].len(), self.for_terms, context)?;
            context.report("the error terms", numbers.start, self.for_terms)?;
            let draws = self.atmospheres.draw(numbers.clone(), true, context)?;
            let correctors = [&self.correctors[0], &self.correctors[self.correctors.len() - 1]];
            let terms = self.atmospheres.terms(&draws, numbers, correctors, context)?;
            self.terms.iter_mut().zip(terms).for_each(|(all, new)| all.extend(new));
            actual.map(|actual| self.score(&draws, actual, exposures, context)).transpose()?;
        }
        Ok(())
    }

    fn draw_all(
        &mut self,
        actual: Option<Correction>,
        effort: Effort,
        exposures: &mut [Exposure],
        context: Context,
    ) -> Result<Totals> {
        let [min, max] = match effort {
            Effort::MonteCarlo(draws) | Effort::OverField(draws) => [draws; 2],
            _ => [DRAWS_FOR_TOTAL[0].max(2 * self.for_terms), DRAWS_FOR_TOTAL[1]],
        };
        let actual = Vec::from_iter(actual.map(|own| Corrector::new(own, 2 * min, context)).transpose()?);
        self.draw_terms(Some(&actual), exposures, context)?;
        loop {
            let done = self.totals[0].len();
            let Mean { value, standard_error, .. } = self.field_mean();
            let needed = done as f64 * (standard_error.unwrap_or(0.0) / (WANTED_ERROR * value)).powi(2);
            let wanted = (needed.ceil() as usize).clamp(min, max);
            self.is_cut_short =
                effort == Effort::Sampled && exposures.is_empty() && wanted > done + DRAWS_LIKE_SIGNS;
            if done >= wanted || self.is_cut_short {
                break;
            }
            context.report("drawing atmospheres", done, wanted)?;
            let draws = self.atmospheres.draw(self.batch(done, max, context)?, false, context)?;
            self.score(&draws, &actual, exposures, context)?;
        }
        let means = |draws: &Vec<Vec<f64>>| {
            let mean = |direction: usize| Mean::from_iter(draws.iter().map(|draw| draw[direction])).value;
            (0..self.truth.targets.len()).map(mean).collect()
        };
        Ok([&self.totals[0], &self.totals[actual.len()]].map(means))
    }

    /// Adds the residuals of the best correction and any `actual` one. The one in use goes into the `exposures`.
    fn score(
        &mut self,
        draws: &Draws,
        actual: &[Corrector],
        exposures: &mut [Exposure],
        context: Context,
    ) -> Result<()> {
        let measured = draws.measured();
        let missed = self.atmospheres.missed;
        for (index, corrector) in self.correctors[..1].iter().chain(actual).enumerate() {
            let estimate = corrector.estimate(measured.as_ref(), context)?;
            let mut totals = vec![vec![]; measured.ncols()];
            for direction in 0..self.truth.targets.len() {
                context.poll()?;
                let left = draws.residual(&estimate, direction, self.truth.science_points());
                totals.iter_mut().zip(variances(left.as_ref())).for_each(|(all, own)| all.push(own + missed));
                if let Some(exposure) = exposures.get_mut(direction).filter(|_| index == actual.len()) {
                    exposure.add_frames(left.as_ref(), missed);
                }
            }
            self.totals[index].extend(totals);
        }
        Ok(())
    }

    /// The field's mean variance under the correction in use.
    fn field_mean(&self) -> Mean {
        let draws = &self.totals[usize::from(!self.totals[1].is_empty())];
        draws.iter().map(|draw| dot(draw, &self.truth.weights)).collect()
    }
}
