//! The fit of a record: the profile, and then each nuisance parameter that the data require.

use altomo_numerics::{Context, Failure, Result, View};

use crate::assessment::{Assessment, Assessor, NuisanceTest};
use crate::components::{Component, Parameters};
use crate::descent::Trial;
use crate::heights::Candidates;
use crate::likelihood::{Detail, Likelihood};
use crate::moments::{Moments, Summary};
use crate::nuisance::{FittedNuisances, Nuisance};
use crate::posterior::ODDS;
use crate::scoring::{self, dither};
use crate::{Frames, Selection};

const MAX_STEPS: usize = 40;
/// The gain in one frame's likelihood below which the fit ends. No record holds enough independent
/// frames to notice it.
const TOLERANCE: f64 = 1e-4;
/// Changes of the nuisances, each of which needs new covariances.
const MAX_ROUNDS: usize = 12;
/// A fitted nuisance is fixed again if the odds against its stated value fall below this.
const MIN_ODDS: f64 = 0.5;
/// A nuisance has converged once its step is under this share of its error bar.
const CONVERGED_STEP: f64 = 0.35;
/// An outer scale whose error is a greater factor than this says nothing.
const MAX_ERROR_FACTOR: f64 = 3.0;
/// No nuisance causes a greater misfit. The data's conventions are then wrong, which nuisances would only hide.
const MAX_MISFIT: f64 = 0.45;
/// A sensor is dark if its share of turbulence is under this fraction of another's. It is left out of a new fit.
const DARK: f64 = 0.005;

/// The best profile for a `statistic`, from a `start` or from a guess.
pub(crate) fn minimum<Form: Likelihood>(
    form: &Form,
    statistic: &Form::Statistic,
    mut start: Option<Parameters>,
    context: Context,
) -> Result<Trial<Parameters>> {
    let [full, sketch] = [Detail::Full, Detail::Sketch].map(|detail| form.size(detail));
    // The early steps need not see every frequency.
    if sketch < 0.2 * full {
        let rough = scoring::fit(form, statistic, Detail::Sketch, start, MAX_STEPS, 1e-4 * sketch, context)?;
        start = Some(rough.model);
    }
    scoring::fit(form, statistic, Detail::Full, start, MAX_STEPS, TOLERANCE.max(1e-7 * full), context)
}

/// The sensors, heights and nuisances that a profiler's covariances are for.
#[derive(Clone)]
pub(crate) struct Setup {
    pub selection: Selection,
    pub candidates: Candidates,
    /// These nuisances stay fitted, whatever the data say.
    pub fitted: FittedNuisances,
    /// Whether the outer scale is fitted wherever the data constrain it.
    pub wants_outer_scale: bool,
}

impl Setup {
    /// The statistics of a record of this many `frames`.
    pub fn gather<Form: Likelihood, Error>(
        &self,
        form: &Form,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(Frames)) -> Result<(), Error>,
    ) -> Result<Summary<Form::Statistic>, Error> {
        let selection = &self.selection;
        let mut moments = Moments::new(form, selection.system.measurements(), frames.max(1));
        read(&mut |Frames { values, weights, .. }| {
            moments.add(selection.prepare(values).as_ref());
            weights.inspect(|&weights| moments.add_weights(selection.picked(weights, |_| ()).as_ref()));
        })?;
        let mut summary = moments.summary();
        summary.statistics.iter_mut().for_each(|statistic| dither(form, statistic));
        Ok(summary)
    }

    /// The statistic of some frames that have no static offsets.
    pub fn statistic<Form: Likelihood>(&self, form: &Form, frames: View) -> Form::Statistic {
        let mut statistic =
            form.of_frames(1.0 / frames.ncols() as f64, self.selection.prepare(frames).as_ref());
        dither(form, &mut statistic);
        statistic
    }

    /// The fit with every nuisance as stated.
    pub fn plain<Form: Likelihood>(
        &self,
        form: &Form,
        summary: &Summary<Form::Statistic>,
        context: Context,
    ) -> Result<Assessment> {
        let best = minimum(form, &summary.statistics[0], None, context)?;
        self.assessor(form, self.fitted).assess(summary, best, false, context)
    }

    fn assessor<'a, Form>(&'a self, form: &'a Form, fitted: FittedNuisances) -> Assessor<'a, Form> {
        Assessor {
            form,
            selection: &self.selection,
            stated: &self.selection.system,
            candidates: &self.candidates,
            fitted,
        }
    }

    /// The fit with the nuisances that the data ask for, and its covariances if they differ from `form`.
    pub fn adapted<Form: Likelihood>(
        &self,
        form: &Form,
        summary: &Summary<Form::Statistic>,
        context: Context,
    ) -> Result<(Assessment, Option<Form>)> {
        let stated = &self.selection.system;
        let assessed = |form: &Form, fitted, start| {
            let best = minimum(form, &summary.statistics[0], start, context)?;
            self.assessor(form, fitted).assess(summary, best, true, context)
        };
        let mut rebuilt = None;
        let mut assessment = assessed(form, self.fitted, None)?;
        let mut refused = vec![];
        for round in 0..MAX_ROUNDS {
            let shares = &assessment.turbulence_shares;
            let is_dark = shares.iter().any(|&own| shares.iter().any(|&other| own < DARK * other));
            if assessment.goodness.misfit > MAX_MISFIT || is_dark {
                break;
            }
            let Some(fitted) = self.next(&assessment, &mut refused) else { break };
            context.report("fitting the outer scale and the dome", round, 0)?;
            let components = fitted.components(&self.candidates, stated.guides.len());
            let form = match form.rebuilt(&fitted.system(stated), &components, context.quiet()) {
                // The error bars then hold what the nuisance would have changed.
                Err(Failure::Memory { .. }) => break,
                form => rebuilt.insert(form?),
            };
            assessment = assessed(form, fitted, Some(self.carried(&assessment, &components)))?;
        }
        Ok((assessment, rebuilt))
    }

    /// A fit's parameters for other `components`, which differ at most in the dome's.
    fn carried(&self, Assessment { fits, fitted, .. }: &Assessment, components: &[Component]) -> Parameters {
        let before = fitted.components(&self.candidates, fits.best.log_gains.len());
        let strength = |(index, component): (usize, &Component)| {
            let is_layer = index < self.candidates.count();
            let index = if is_layer { Some(index) } else { before.iter().position(|own| own == component) };
            index.map_or(0.0, |index| fits.best.strengths[index])
        };
        Parameters { strengths: components.iter().enumerate().map(strength).collect(), ..fits.best.clone() }
    }

    /// The nuisances to try next, unless the fit has converged. A nuisance fitted in vain is `refused` from then on.
    fn next(&self, assessment: &Assessment, refused: &mut Vec<Nuisance>) -> Option<FittedNuisances> {
        let Assessment { fitted, nuisances, shifts, .. } = assessment;
        let stated = &self.selection.system;
        let target = |NuisanceTest { nuisance, offset, .. }: &NuisanceTest| {
            let value = fitted.value(*nuisance, stated);
            let [low, high] = nuisance.prior().range;
            let step = offset.map_or(0.0, |offset| offset.step);
            match nuisance {
                Nuisance::Dome(_) => 0.0,
                _ => (value + step).clamp(low, high),
            }
        };
        let is_constrained = |own: &NuisanceTest| {
            let is_asked = self.wants_outer_scale && own.nuisance == Nuisance::OuterScale;
            is_asked
                && own.offset.is_some_and(|offset| offset.error < 2.0 * target(own) * MAX_ERROR_FACTOR.ln())
        };
        let is_wanted = |own: &NuisanceTest, odds: f64| {
            own.offset.is_some() && (own.posterior.log_odds > odds.ln() || is_constrained(own))
        };
        let (free, fixed): (Vec<_>, Vec<_>) =
            nuisances.iter().partition(|own| fitted.get(own.nuisance).is_some());
        let remaining = |own: &NuisanceTest| {
            own.offset
                .map_or(0.0, |offset| (target(own) - fitted.value(own.nuisance, stated)).abs() / offset.error)
        };
        let by_odds =
            |a: &&&NuisanceTest, b: &&&NuisanceTest| a.posterior.log_odds.total_cmp(&b.posterior.log_odds);
        // One sensor that is misregistered, or late, looks in part like a rotation of the field.
        let is_a_shift = |own: &NuisanceTest| {
            let gain = own.offset.map_or(0.0, |offset| offset.gain);
            own.nuisance == Nuisance::FieldRotation && shifts.iter().any(|[shift, _]| shift.gain > gain)
        };
        let needless =
            |own: &&&NuisanceTest| self.fitted.get(own.nuisance).is_none() && !is_wanted(own, MIN_ODDS);
        if let Some(own) = free.iter().filter(needless).min_by(by_odds) {
            refused.push(own.nuisance);
            return Some(fitted.with(own.nuisance, None));
        }
        if free.iter().any(|own| remaining(own) > CONVERGED_STEP) {
            return Some(free.iter().fold(*fitted, |next, own| next.with(own.nuisance, Some(target(own)))));
        }
        let rivals =
            Vec::from_iter(fixed.iter().filter(|own| !is_a_shift(own) && !refused.contains(&own.nuisance)));
        rivals.iter().find(|own| is_wanted(own, ODDS))?;
        // Several may stand for one effect. Their odds rest on rough errors, so the likelihood chooses among them.
        let gain = |own: &NuisanceTest| own.offset.map_or(0.0, |offset| offset.gain);
        let freed = rivals
            .into_iter()
            .filter(|own| is_wanted(own, 1.0))
            .max_by(|a, b| gain(a).total_cmp(&gain(b)))?;
        Some(fitted.with(freed.nuisance, Some(target(freed))))
    }
}
