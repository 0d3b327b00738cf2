//! The model in force against the best one for a window's profile, and the tests that a change must pass.

use altomo_control::Plant;
use altomo_numerics::Context;
use altomo_reduction::{Reducer, Search, assuming};
use altomo_system::units::NANOMETRE;
use altomo_system::{Assumptions, Flaws, MIN_NOISE, Result, System, about};
use altomo_tomography as tomography;
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{Flow, Profile};

use super::{Choice, Chooser, Scorer, UpdateSettings, Window};
use crate::{Code, MeasuredProfile, Verdict};

/// A new model must gain this many of the gain's own error bars, and this share of the variance.
const ERROR_BARS: f64 = 2.0;
const MIN_GAIN: f64 = 0.005;
/// A sensor's gain that has moved by more than this share needs a new matrix.
pub(super) const GAIN_DRIFT: f64 = 0.05;
/// A new matrix is also needed for winds that have moved by about their own spread, or whose spread or boiling has doubled.
const WIND_CHANGE: f64 = 0.4;
/// Boiling slower than this, in 1/s, hardly matters to a prediction.
const SLOW_DECAY: f64 = 2.0;
/// Two windows agree if their sensors' gains are within the first share, and the model of one leaves
/// an error within the second of the other's best.
const AGREEMENT: [f64; 2] = [0.1, 0.03];

/// The model in force against the best one for a window.
pub(super) struct Review<'a> {
    /// The best model for the window.
    pub candidate: Choice,
    /// The model in force, with its errors under the window's profile; the candidate if there is none.
    pub held: Choice,
    /// The errors of that model and of the night's first.
    pub errors_nm: [f64; 2],
    /// Whether the candidate gains more than its noise, or the sensors' gains or the winds have moved.
    pub is_worth_it: bool,
    settings: &'a UpdateSettings,
    measured: &'a MeasuredProfile,
    /// Scores models under the measured profile.
    pub scorer: Scorer<'a>,
}

impl<'a> Review<'a> {
    /// Finds the best model for a window, and scores the `published` ones: the night's first model and the one in force.
    pub fn new(
        system: &'a System,
        plant: &'a Plant,
        settings: &'a UpdateSettings,
        measured: &'a MeasuredProfile,
        published: Option<[&Choice; 2]>,
        context: Context<'a>,
    ) -> Result<Self> {
        let result = &measured.result;
        let fit = &measured.diagnosis.fit;
        let floor = |star: usize| MIN_NOISE * system.file().stars[star].noise() * result.gains[star];
        let atmosphere = Assumptions {
            profile: result.winds.on(Profile::new(&result.heights_m, &result.fractions)
                .map_err(|error| about("the measured profile", error))?),
            r0: result.r0_m,
            outer_scale: result.outer_scale_m,
            noise: result.noise.iter().enumerate().map(|(star, fitted)| fitted.max(floor(star))).collect(),
            gains: result.gains.clone(),
            regularisation: 1.0,
            flaws: Flaws::leaving(&fit.live.values, &system.optics().guides),
            is_doubtful: result.verdict == Verdict::Doubtful,
        };

        let starts: Vec<_> = published.iter().map(|[_, held]| held.strengths(atmosphere.r0)).collect();
        let scorer = Scorer::new(system, plant, atmosphere, context)?;
        let candidate = Chooser::optimal(&scorer, settings, &starts)?;
        let mut review = Self {
            held: candidate.clone(),
            errors_nm: [candidate.error_nm; 2],
            is_worth_it: true,
            candidate,
            settings,
            measured,
            scorer,
        };
        let Some([first, held]) = published else { return Ok(review) };
        review.held = review.scorer.scored(held.clone())?;
        review.is_worth_it = review.gain_change(held) > GAIN_DRIFT
            || review.wind_change(held)? > WIND_CHANGE
            || review.is_candidate_better()?;
        let error_nm = review.held.error_nm;
        let is_still_first = held.heights_m == first.heights_m && held.fractions == first.fractions;
        review.errors_nm = [error_nm, if is_still_first { error_nm } else { review.error_nm(first)? }];
        Ok(review)
    }

    /// Whether the doubtful window before this one found the same sensors and much the same profile.
    pub fn agrees_with(&self, previous: &Window) -> Result<bool> {
        let is_alike = |proposal: &&Choice| {
            previous.profile.excluded_stars == self.measured.result.excluded_stars
                && self.gain_change(proposal) < AGREEMENT[0]
        };
        let Some(proposal) = previous.proposal.as_ref().filter(is_alike) else { return Ok(false) };
        Ok(self.error_nm(proposal)? <= (1.0 + AGREEMENT[1]) * self.candidate.error_nm)
    }

    /// Why the candidate, or else the held model, must not be published.
    ///
    /// The candidate has seen every frame. So it is fitted again without the last fifth, and tested on that.
    pub fn objection(&self, is_candidate: bool) -> Result<Option<String>> {
        let has_finding = |code: Code| {
            self.measured.result.findings.iter().any(|own| own.code == code && own.severity != Verdict::Good)
        };
        let causes =
            [(Code::InteractionGain, "on this interaction matrix"), (Code::Delay, "with this delay")];
        let has_law = self.settings.builds_matrices && self.scorer.plant.servo().is_some();
        if let Some((_, cause)) = causes.into_iter().find(|(code, _)| has_law && has_finding(*code)) {
            return Ok(Some(format!("the model was not published, since a loop {cause} may run away")));
        }
        let Some(early) = self.without_last_fifth() else { return Ok(None) };
        let (model, gains) = if is_candidate {
            (self.refitted(&early)?, &early.gains)
        } else {
            (self.telescope(&self.held.assumed()?), &self.held.gains)
        };
        Ok(self.measured.diagnosis.fit.failed_prediction(&model, &self.scorer.truth, gains)?.map(|worst| {
            format!(
                "the model was not published: in held-out frames the other sensors leave {:.0}% of star {}'s \
                 signal unexplained, where {:.0}% was expected",
                100.0 * worst.unexplained,
                worst.star + 1,
                100.0 * worst.expected
            )
        }))
    }

    /// The live telescope under a model.
    fn telescope(&self, model: &Assumptions) -> tomography::System {
        let Scorer { system, values, .. } = &self.scorer;
        model.model(system, values).system.with_values(values).0
    }

    fn error_nm(&self, model: &Choice) -> Result<f64> {
        Ok(self.scorer.scored(model.clone())?.error_nm)
    }

    /// Whether the candidate does better than the held model by more than the profile's own noise.
    fn is_candidate_better(&self) -> Result<bool> {
        let [held, offered] = [&self.held, &self.candidate].map(|model| (model.error_nm * NANOMETRE).powi(2));
        if held - offered <= MIN_GAIN * held {
            return Ok(false);
        }
        let Scorer { budget, context, .. } = &self.scorer;
        let by_height = |model: &Choice| -> Result<Vec<f64>> {
            let controller = self.scorer.controller(model)?;
            Ok(budget.by_height(controller.correction(budget.effort(), *context)?, *context)?.by_height)
        };
        // The gain is linear in the profile, so the profile's jackknife gives its error.
        let measurement = &self.measured.diagnosis.fit.measurement;
        let pairs = by_height(&self.held)?.into_iter().zip(by_height(&self.candidate)?);
        let by_layer: Vec<f64> =
            pairs.map(|(held, offered)| (held - offered) / measurement.strength).collect();
        Ok(held - offered > ERROR_BARS * measurement.error_of_sum(&by_layer))
    }

    /// The largest share by which a model's gains differ from the measured ones.
    pub fn gain_change(&self, model: &Choice) -> f64 {
        let change = |star: usize| {
            (model.gains.get(star).unwrap_or(&1.0) / self.scorer.atmosphere.gain(star)).ln().abs()
        };
        self.measured.diagnosis.fit.stars().into_iter().map(change).fold(0.0, f64::max).exp_m1()
    }

    /// The mean squared distance between a model's flows and the candidate's, in their own spreads.
    fn wind_change(&self, model: &Choice) -> Result<f64> {
        let candidate = self.candidate.assumed()?.profile;
        let Some(now) = candidate.flows() else { return Ok(0.0) };
        let Some(before) = model.assumed()?.profile.flows_at(&candidate.heights()) else {
            return Ok(f64::INFINITY);
        };
        let distance = |(now, before): (&Flow, &Flow)| {
            let apart = (now.wind[0] - before.wind[0]).powi(2) + (now.wind[1] - before.wind[1]).powi(2);
            let spreads = [now, before].map(|flow| flow.spread.max(0.01));
            apart / (2.0 * (spreads[0].powi(2) + spreads[1].powi(2)))
                + (spreads[0] / spreads[1]).ln().powi(2)
                + ((now.decay + SLOW_DECAY) / (before.decay + SLOW_DECAY)).ln().powi(2)
        };
        let distances = now.iter().zip(&before).map(distance);
        Ok(distances.zip(candidate.fractions()).map(|(distance, fraction)| distance * fraction).sum())
    }

    /// The atmosphere fitted to the window's first four fifths; `None` if the window is too short to split.
    fn without_last_fifth(&self) -> Option<Assumptions> {
        let fit = &self.measured.diagnosis.fit;
        let (strengths, own_gains) = fit.measurement.without_last_fifth()?;
        let mut gains = self.scorer.atmosphere.gains.clone();
        fit.stars().into_iter().zip(own_gains).for_each(|(star, gain)| gains[star] = *gain);
        Some(Assumptions {
            profile: Profile::new(&self.measured.result.heights_m, strengths).ok()?,
            r0: r0_of_multiple(self.scorer.system.file().atmosphere.r0_m, strengths.iter().sum()),
            gains,
            ..self.scorer.atmosphere.clone()
        })
    }

    /// The telescope under the candidate's layers, moved to suit another atmosphere.
    ///
    /// They need not be the very best, since the test expects only what this very model should leave.
    fn refitted(&self, atmosphere: &Assumptions) -> Result<tomography::System> {
        let truth = self.telescope(atmosphere);
        let starts = [self.candidate.strengths(self.candidate.r0_m)];
        let UpdateSettings { layers, pinned_heights, .. } = self.settings;
        let reducer = Reducer::new(&truth, self.scorer.context);
        let found = reducer.search(*layers, pinned_heights, &starts, Search::Rough, self.scorer.context)?;
        Ok(assuming(&truth, &found.layers)?)
    }
}
