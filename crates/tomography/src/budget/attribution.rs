//! The whole error of a loop over the continuous pupil, by cause, and the long exposure that it gives.
//!
//! A few drawn atmospheres tell the causes apart. The whole is then found more closely, exactly or from
//! more atmospheres, and the causes are made to add up to it.

use altomo_eval::{Exposure, Mean};
use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Failure, Result, View};

use super::correction::Gain;
use super::corrector::Corrector;
use super::drawn::{Atmospheres, Draws, variances};
use super::terms::Terms;
use super::{Breakdown, Budget, Correction, Effort, ErrorTerms, Errors, ExactError, fourier};
use crate::System;

/// The standard error of the field's mean variance, over it, at which draws end: 1% in the rms.
const WANTED_ERROR: f64 = 0.02;
/// Atmospheres times subapertures that tell the causes apart to a few percent, and the fewest and most atmospheres.
const CELLS_FOR_TERMS: usize = 8000;
const DRAWS_FOR_TERMS: [usize; 2] = [4, 64];
/// The fewest atmospheres whose scatter is trusted, and the most that are drawn unasked.
const DRAWS_FOR_WHOLE: [usize; 2] = [8, 256];
/// Further atmospheres that cost about as much as the field's mean from random signs.
const DRAWS_LIKE_SIGNS: usize = 24;
/// Looks through one layer in one direction, beyond which the causes make do with fewer atmospheres.
const MAX_LOOKS: usize = 4000;
/// Values that are worked on together.
const BATCH_VALUES: usize = 16 << 20;

impl Budget {
    /// What a correction leaves by cause, and its long exposures at any wavelengths.
    ///
    /// `best` is of the true atmosphere's own model, and `actual` is any other that is used in its place.
    pub fn by_term(
        &self,
        best: Correction,
        actual: Option<Correction>,
        wavelengths: &[f64],
        context: Context,
    ) -> Result<ErrorTerms> {
        match self.effort {
            Effort::Fourier => fourier::causes(&self.truth, best, actual, wavelengths, context),
            _ => ErrorTerms::drawn(self, best, actual, wavelengths, context),
        }
    }
}

impl ErrorTerms {
    /// With the causes from drawn atmospheres, and their sum from the budget's own back end.
    fn drawn(
        budget: &Budget,
        best: Correction,
        actual: Option<Correction>,
        wavelengths: &[f64],
        context: Context,
    ) -> Result<Self> {
        let Budget { ref truth, effort, .. } = *budget;
        let Gain::Model(model) = best.gain else { panic!("the best correction is a model's") };
        let points = &truth.targets[0].sensor;
        let imaged = if wavelengths.is_empty() { 0 } else { truth.targets.len() };
        let _claim =
            context.claim("the long exposures", imaged as f64 * Exposure::max_values(points, wavelengths))?;
        let mut exposures: Vec<Exposure> = (0..imaged).map(|_| Exposure::new(points, wavelengths)).collect();

        let still = model.without_latency();
        let mut sampling = Sampling::new(budget, &still, best, context)?;
        let (mut wholes, noise) = match effort {
            Effort::Exact => {
                sampling.draw_terms(None, &mut [], context)?;
                sampling.correctors.clear();
                exactly(budget, best, actual, &mut exposures, context)?
            }
            _ => (sampling.draw_all(actual, effort, &mut exposures, context)?, None),
        };
        let mut uncertainty = sampling.field_mean().standard_error.filter(|_| effort != Effort::Exact);
        if sampling.is_cut_short {
            sampling.correctors.clear();
            let errors = Errors::of(&budget.by_height(actual.unwrap_or(best), context)?, truth);
            // Both corrections met the same atmospheres, and so had the same luck.
            let factor = errors.mean / dot(&wholes[wholes.len() - 1], &truth.weights);
            wholes.iter_mut().flatten().for_each(|variance| *variance *= factor);
            uncertainty = errors.uncertainty;
        }
        let field_mean = |draw: usize| {
            Breakdown::mean(&Vec::from_iter(sampling.terms.iter().map(|draws| draws[draw])), &truth.weights)
        };
        let over_field = Terms::of_draws(&Vec::from_iter((0..sampling.terms[0].len()).map(field_mean)));
        let lags = match over_field.is_lag_unsure().then(|| fourier::lags(truth, best, context)) {
            Some(Err(Failure::Invalid(_) | Failure::Singular)) => None,
            lags => lags.transpose()?,
        };
        let in_direction = |(direction, draws): (usize, &Vec<Breakdown>)| {
            let [best, actual] = [&wholes[0], &wholes[wholes.len() - 1]].map(|whole| whole[direction]);
            let [noise, lag] = [&noise, &lags].map(|all| all.as_ref().map(|all| all[direction]));
            let terms = Terms::of_draws(draws).knowing(noise, lag).adding_up_to(best);
            Breakdown { model: actual - best, ..terms }
        };
        let by_direction: Vec<Breakdown> = sampling.terms.iter().enumerate().map(in_direction).collect();
        if !wholes.iter().flatten().all(|whole| whole.is_finite()) {
            return Err(Failure::Singular);
        }
        let [noise, lag] = [noise, lags].map(|all| all.map(|all| dot(&all, &truth.weights)));
        Ok(Self {
            standard_errors: Some(over_field.knowing(noise, lag).standard_errors()),
            ..Self::new(by_direction, &truth.weights, uncertainty, exposures)
        })
    }
}

/// Each direction's whole variance under the best correction, and then under any other.
type Wholes = Vec<Vec<f64>>;

/// The wholes from dense matrices, and the noise under the best correction.
fn exactly(
    budget: &Budget,
    best: Correction,
    actual: Option<Correction>,
    exposures: &mut [Exposure],
    context: Context,
) -> Result<(Wholes, Option<Vec<f64>>)> {
    let is_imaged = !exposures.is_empty();
    let mut expose = |direction: usize, covariance: View| exposures[direction].add_covariance(covariance);
    let correction = actual.unwrap_or(best);
    let last = match is_imaged {
        true => Errors::of(
            &ExactError::budget(&budget.truth, correction, Some(&mut expose), context)?,
            &budget.truth,
        ),
        false => budget.errors(correction, context)?,
    };
    let first = actual.map(|_| budget.errors(best, context)).transpose()?;
    let noise = first.as_ref().unwrap_or(&last).noise_by_direction.clone();
    Ok((first.into_iter().chain([last]).map(|residual| residual.by_direction).collect(), Some(noise)))
}

/// The atmospheres so far, and what was left of them.
struct Sampling<'a> {
    truth: &'a System,
    atmospheres: Atmospheres<'a>,
    /// The best correction's, and then that with no latency if it is another.
    correctors: Vec<Corrector<'a>>,
    /// How many atmospheres are broken down.
    for_terms: usize,
    /// For each direction, their breakdowns.
    terms: Vec<Vec<Breakdown>>,
    /// For the best correction and any other, for each atmosphere, each direction's variance.
    wholes: [Vec<Vec<f64>>; 2],
    /// Whether they scatter so, as an error in a few low modes does, that the field's mean is left to random signs.
    is_cut_short: bool,
}

impl<'a> Sampling<'a> {
    fn new(budget: &'a Budget, still: &'a System, best: Correction<'a>, context: Context) -> Result<Self> {
        let Budget { ref truth, effort, is_hurried, .. } = *budget;
        let looks = truth.occupied_layers().len() * truth.targets.len();
        let wanted = (CELLS_FOR_TERMS / truth.finest().mask().across().pow(2)).min(MAX_LOOKS / looks);
        let [fewest, most] = DRAWS_FOR_TERMS;
        let for_terms = if is_hurried { fewest } else { wanted.clamp(fewest, most) / 2 * 2 };
        let frames = 4 * for_terms + if effort == Effort::Exact { 0 } else { 2 * DRAWS_FOR_WHOLE[0] };
        let mut correctors = vec![Corrector::new(best, frames, context)?];
        if matches!(best.gain, Gain::Model(model) if model != still) {
            correctors.push(Corrector::new(
                Correction { gain: Gain::Model(still), ..best },
                2 * for_terms,
                context,
            )?);
        }
        Ok(Self {
            truth,
            atmospheres: Atmospheres::new(truth, &still.guides, best.mirrors, context)?,
            correctors,
            for_terms,
            terms: vec![vec![]; truth.targets.len()],
            wholes: Default::default(),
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
            context.report("the error's causes", numbers.start, self.for_terms)?;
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
    ) -> Result<Wholes> {
        let [least, most] = match effort {
            Effort::MonteCarlo(draws) | Effort::OverField(draws) => [draws; 2],
            _ => [DRAWS_FOR_WHOLE[0].max(2 * self.for_terms), DRAWS_FOR_WHOLE[1]],
        };
        let actual =
            Vec::from_iter(actual.map(|actual| Corrector::new(actual, 2 * least, context)).transpose()?);
        self.draw_terms(Some(&actual), exposures, context)?;
        loop {
            let done = self.wholes[0].len();
            let Mean { value, standard_error, .. } = self.field_mean();
            let needed = done as f64 * (standard_error.unwrap_or(0.0) / (WANTED_ERROR * value)).powi(2);
            let wanted = (needed.ceil() as usize).clamp(least, most);
            self.is_cut_short =
                effort == Effort::Sampled && exposures.is_empty() && wanted > done + DRAWS_LIKE_SIGNS;
            if done >= wanted || self.is_cut_short {
                break;
            }
            context.report("drawing atmospheres", done, wanted)?;
            let draws = self.atmospheres.draw(self.batch(done, most, context)?, false, context)?;
            self.score(&draws, &actual, exposures, context)?;
        }
        let means = |draws: &Vec<Vec<f64>>| {
            let mean = |direction: usize| Mean::from_iter(draws.iter().map(|draw| draw[direction])).value;
            (0..self.truth.targets.len()).map(mean).collect()
        };
        Ok(self.wholes[..=actual.len()].iter().map(means).collect())
    }

    /// Adds what the best correction and any `actual` one leave of these atmospheres. The last is exposed.
    fn score(
        &mut self,
        draws: &Draws,
        actual: &[Corrector],
        exposures: &mut [Exposure],
        context: Context,
    ) -> Result<()> {
        let measured = &draws.signal + &draws.noise;
        let missed = self.atmospheres.missed;
        for (place, corrector) in self.correctors[..1].iter().chain(actual).enumerate() {
            let estimate = corrector.estimate(measured.as_ref(), context)?;
            let mut wholes = vec![vec![]; measured.ncols()];
            for direction in 0..self.truth.targets.len() {
                context.poll()?;
                let left = draws.left(&estimate, direction, self.truth.science_points());
                wholes.iter_mut().zip(variances(left.as_ref())).for_each(|(all, own)| all.push(own + missed));
                if let Some(exposure) = exposures.get_mut(direction).filter(|_| place == actual.len()) {
                    exposure.add_frames(left.as_ref(), missed);
                }
            }
            self.wholes[place].extend(wholes);
        }
        Ok(())
    }

    /// The field's mean variance under the correction in use.
    fn field_mean(&self) -> Mean {
        let draws = &self.wholes[usize::from(!self.wholes[1].is_empty())];
        draws.iter().map(|draw| dot(draw, &self.truth.weights)).collect()
    }
}
