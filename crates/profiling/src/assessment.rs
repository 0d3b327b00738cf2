//! How far a best fit can be trusted: its replicates and its goodness.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use rayon::prelude::*;

use crate::Selection;
use crate::components::Parameters;
use crate::descent::Trial;
use crate::goodness::Goodness;
use crate::heights::Candidates;
use crate::jackknife::Replicates;
use crate::likelihood::{Detail, Evaluation, Likelihood};
use crate::moments::Summary;
use crate::nuisance::{FittedNuisances, Nuisance};
use crate::posterior::Posterior;
use crate::scoring::scoring_step;
use crate::sensitivity::{Offset, Quadratic};

/// The nuisances are tested with the power of the polynomials of these degrees free. A few seconds hold few independent
/// samples of those modes, and they leak into every frequency, so by chance they can look like any outer scale or dome.
pub(crate) const SMOOTH_DEGREES: [u32; 3] = [2, 3, 4];

/// What the data say of one nuisance, with the profile and the other fitted nuisances free.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NuisanceTest {
    pub nuisance: Nuisance,
    pub offset: Option<Offset>,
    /// The evidence against the nuisance's stated value.
    pub posterior: Posterior,
}

/// How far a fit would improve if one sensor were shifted.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ShiftEvidence {
    /// The sum over both axes of the squared shift over its squared error: about 2 by chance.
    pub chi_square: f64,
    /// What the likelihood of one frame would gain.
    pub gain: f64,
}

/// What is known of a best fit.
pub(crate) struct Assessment {
    pub fits: Replicates<Parameters>,
    /// The minimum error of each strength.
    pub floors: Vec<f64>,
    pub goodness: Goodness,
    pub turbulence_shares: Vec<f64>,
    pub fitted: FittedNuisances,
    /// None for a record that is too short to show its own scatter.
    pub nuisances: Vec<NuisanceTest>,
    /// The evidence for each sensor's shift of all layers, and of the ground layer alone, if the likelihood's form gives it.
    pub shifts: Vec<[ShiftEvidence; 2]>,
    /// Turbulence at the ground that may have been taken for static offsets.
    pub static_ground_strength: f64,
}

/// The covariances that a record is fitted with.
pub(crate) struct Assessor<'a, Form> {
    pub form: &'a Form,
    pub selection: &'a Selection,
    /// The selected sensors, with every nuisance as stated.
    pub stated: &'a System,
    pub candidates: &'a Candidates,
    pub fitted: FittedNuisances,
}

impl<Form: Likelihood> Assessor<'_, Form> {
    /// The errors and goodness of a best fit. Unless it `tests_nuisances`, they are all taken as stated.
    pub fn assess(
        &self,
        summary: &Summary<Form::Statistic>,
        Trial { model: best, status, .. }: Trial<Parameters>,
        tests_nuisances: bool,
        context: Context,
    ) -> Result<Assessment> {
        let form = self.form;
        let blocks = summary.statistics.len() - 1;
        let mut nuisances = vec![];
        let mut derivatives = vec![];
        let mut shifts = vec![];
        if tests_nuisances && !summary.is_brief && self.candidates.total(&best.strengths) > 0.0 {
            let model = (self.stated, self.candidates);
            (nuisances, derivatives) = self.fitted.derivatives(form, model, &best, context)?;
            derivatives.extend(
                SMOOTH_DEGREES.map(|degree| form.of_frames(1.0, self.selection.polynomials(degree).as_ref())),
            );
            let heights = &self.candidates.heights;
            let low = form.terms().iter().zip(&best.strengths).zip(heights);
            let ground = low
                .filter(|(_, height)| **height < self.candidates.ground_top)
                .map(|((term, strength), _)| (term, *strength));
            for model in [form.expected(&best), form.combination(ground)] {
                shifts.extend(form.by_shifts(self.stated, &model));
            }
        }
        let terms = Vec::from_iter(form.terms().iter().chain(&derivatives).chain(&shifts));
        let mut extended = best.clone();
        extended.strengths.resize(terms.len(), 0.0);
        let statistics = Vec::from_iter(summary.statistics.iter().chain(&summary.with_offsets));
        let parts = form.evaluate_parts(&terms, &extended, &statistics, Detail::Full)?;
        let own = Vec::from_iter((0..best.strengths.len()).chain(terms.len()..extended.count()));
        let all = Evaluation::sum(&parts)?.picked(&own);
        let refit =
            |statistic: usize| Ok(best.moved(1.0, &scoring_step(&best, &all, statistic, 0.0, context)?.0));
        // Fisher's error for independent frames and known neighbours: no true error is smaller.
        let information = |index: usize| all.fisher()[(index, index)] * summary.frames as f64 / 2.0;
        let size = form.size(Detail::Full);
        let smooth_power = form.smooth_power(&form.expected(&best));
        let mut assessment = Assessment {
            fits: Replicates::new(best.clone(), (1..=blocks).map(refit).collect::<Result<_>>()?),
            floors: (0..best.strengths.len()).map(|index| information(index).sqrt().recip()).collect(),
            goodness: Goodness::new(&all, size, form.order(), summary, smooth_power, status),
            turbulence_shares: self.turbulence_shares(&best),
            fitted: self.fitted,
            nuisances: vec![],
            shifts: vec![],
            static_ground_strength: 0.0,
        };
        if !derivatives.is_empty() {
            self.examine(&mut assessment, &Quadratic::new(&parts, blocks)?, &nuisances, &own)?;
        }
        if tests_nuisances && summary.with_offsets.is_some() {
            assessment.static_ground_strength =
                self.static_ground_strength(&best, &refit(blocks + 1)?, all.fisher()[(0, 0)]);
            let mut with_it = best;
            with_it.strengths[0] += assessment.static_ground_strength / 2.0;
            assessment.fits.systematic.push(with_it);
        }
        Ok(assessment)
    }

    /// A ground layer that stands still is an offset which all the sensors share, and so is an aberration of the telescope.
    /// It is taken for turbulence only as far as the profile has less at the ground than the system expects.
    fn static_ground_strength(
        &self,
        best: &Parameters,
        with_offsets: &Parameters,
        ground_fisher: f64,
    ) -> f64 {
        let Candidates { heights, ground_top, .. } = self.candidates;
        let low = |(height, strength): (&f64, &f64)| if height < ground_top { *strength } else { 0.0 };
        let ground = |fit: &Parameters| heights.iter().zip(&fit.strengths).map(low).sum::<f64>();
        // The offsets are one frame, so what each sensor has by itself gives some ground layer by chance.
        let power = |fit: &Parameters| self.form.power(&self.form.expected(fit));
        let level = (power(with_offsets) / power(best) - 1.0).max(0.0);
        let shared = ground(with_offsets) - ground(best) - 3.0 * level * (2.0 / ground_fisher).sqrt();
        let expected: f64 =
            self.stated.profile.layers().iter().map(|own| low((&own.height, &own.fraction))).sum();
        let lacking =
            (expected * self.candidates.total(&best.strengths) - ground(best)) / (1.0 - expected).max(0.1);
        shared.min(lacking).max(0.0)
    }

    /// The share of each sensor's power that is turbulence, which is divided among them by their values and noise.
    fn turbulence_shares(&self, fit: &Parameters) -> Vec<f64> {
        let terms = self.form.terms().par_iter().zip(&fit.strengths);
        let powers: Vec<f64> = terms.map(|(own, strength)| strength * self.form.power(own)).collect();
        let (turbulence, noises) = powers.split_at(fit.first_noise());
        let weight = |(star, guide): (usize, &Probe)| {
            guide.sensor.values() as f64 / self.stated.noise_operator().level(star).powi(2)
        };
        let weights: Vec<f64> = self.stated.guides.iter().enumerate().map(weight).collect();
        let unit = turbulence.iter().sum::<f64>() / weights.iter().sum::<f64>();
        let share =
            |(weight, noise): (&f64, &f64)| unit * weight / (unit * weight + noise).max(f64::MIN_POSITIVE);
        weights.iter().zip(noises).map(share).collect()
    }
}
