//! How far a best fit can be trusted: its replicates, its goodness, and what the data say of each nuisance.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use rayon::prelude::*;

use crate::components::{Component, DOME_SCALES, Parameters};
use crate::descent::Trial;
use crate::goodness::Goodness;
use crate::heights::Candidates;
use crate::jackknife::Replicates;
use crate::likelihood::{Detail, Evaluation, Likelihood};
use crate::moments::Summary;
use crate::nuisance::{FittedNuisances, Nuisance};
use crate::posterior::{Posterior, Prior};
use crate::scoring::scoring_step;
use crate::sensitivity::{Offset, Quadratic};

/// Layers that lie between the fitted heights make a sensor seem shifted by about this fraction of a subaperture.
const SHIFT_BIAS: f64 = 0.002;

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

/// Where a nuisance stands in the best fit.
struct Standing {
    prior: Prior,
    /// The degrees of freedom of its error.
    freedom: f64,
    stated: f64,
    /// Its fitted value less its stated one.
    distance: f64,
}

impl Standing {
    /// The posterior, given the data's `offset` from the fitted value.
    fn posterior(&self, offset: Option<Offset>) -> Posterior {
        let from_stated = offset.map(|own| (self.distance + own.step, own.error));
        Posterior::new(&self.prior, self.stated, from_stated, self.freedom)
    }
}

/// The covariances that a record is fitted with.
pub(crate) struct Assessor<'a, Form> {
    pub form: &'a Form,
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
            let large_scales = form.smooth_power(&summary.statistics[0]) / smooth_power;
            self.examine(&mut assessment, &Quadratic::new(&parts, blocks)?, &nuisances, &own, large_scales)?;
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

    /// Tests the `nuisances`, and then the sensors' shifts, whose terms follow the components in `quadratic`.
    ///
    /// `own` holds the indices of the fit's own parameters, and `large_scales` is the measured over the fitted power
    /// in the smoothest modes.
    fn examine(
        &self,
        assessment: &mut Assessment,
        quadratic: &Quadratic,
        nuisances: &[Nuisance],
        own: &[usize],
        large_scales: f64,
    ) -> Result<()> {
        let best = assessment.fits.best.clone();
        let components = self.fitted.components(self.candidates, best.log_gains.len());
        let gains = &own[components.len()..];
        let index = |nuisance: Nuisance| {
            let dome = if let Nuisance::Dome(scale) = nuisance { Some(DOME_SCALES[scale]) } else { None };
            let in_dome = components.iter().position(|&own| Some(own) == dome.map(Component::Dome));
            in_dome.or_else(|| Some(components.len() + nuisances.iter().position(|&own| own == nuisance)?))
        };
        let is_occupied = |&index: &usize| best.strengths.get(index).is_none_or(|&strength| strength > 0.0);
        let fitted = Nuisance::ALL.into_iter().filter(|&own| self.fitted.get(own).is_some()).flat_map(index);
        let mut free = Vec::from_iter(own.iter().copied().chain(fitted).filter(is_occupied));
        free.sort_unstable();
        free.dedup();
        // One of which the data say nothing would leave no minimum.
        let without = |free: &[usize], index: usize| {
            quadratic.with_free(free.iter().copied().filter(|&own| own != index).collect(), gains)
        };
        let mut offsets = vec![];
        for (nuisance, index) in Nuisance::ALL.into_iter().flat_map(|own| Some((own, index(own)?))) {
            let offset = without(&free, index).ok().and_then(|rest| rest.offset(index));
            let stated = self.standing(nuisance, &best, index).stated;
            let widened =
                |own: Offset| Offset { error: nuisance.error(own.error, stated, large_scales), ..own };
            offsets.push((nuisance, index, offset.map(widened)));
        }
        free.retain(|&own| offsets.iter().all(|(_, index, offset)| *index != own || offset.is_some()));
        let Ok(rest) = quadratic.with_free(free.clone(), gains) else { return Ok(()) };
        let moved = |length: f64, step: &[f64]| {
            best.shifted(length, &Vec::from_iter(own.iter().map(|&index| step[index])))
        };
        assessment.fits.sampling = rest.sampling_steps().iter().map(|step| moved(1.0, step)).collect();
        let first_shift = components.len() + nuisances.len();
        let of_sensor = |sensor: usize| {
            let bias = SHIFT_BIAS * self.stated.guides[sensor].sensor.pitch();
            [[0, 1], [2, 3]].map(|axes| {
                let offsets =
                    axes.into_iter().flat_map(|axis| rest.offset(first_shift + axis * gains.len() + sensor));
                offsets.fold(ShiftEvidence::default(), |sum, own| ShiftEvidence {
                    chi_square: sum.chi_square + (own.step / own.error.max(bias)).powi(2),
                    gain: sum.gain + own.gain,
                })
            })
        };
        assessment.shifts = (0..gains.len()).filter(|_| gains[0] > first_shift).map(of_sensor).collect();
        for (nuisance, index, offset) in offsets {
            let standing = self.standing(nuisance, &best, index);
            let posterior = standing.posterior(offset);
            if !free.contains(&index) {
                let following = rest.following(index);
                assessment.fits.systematic.push(moved(posterior.distance, &following));
                let of_dome = offset.filter(|_| matches!(nuisance, Nuisance::Dome(_)));
                let limit = |own: Offset| (own.step + 3.0 * own.error).clamp(0.0, standing.prior.spread);
                assessment.fits.limits.extend(of_dome.map(|own| moved(limit(own), &following)));
            }
            assessment.nuisances.push(NuisanceTest { nuisance, offset, posterior });
        }
        // The data may ask for one nuisance or another, and the one that was fitted need not be the true one.
        let tests = assessment.nuisances.iter().flat_map(|own| Some((own, index(own.nuisance)?)));
        let (fitted, fixed): (Vec<_>, Vec<_>) = tests.partition(|(_, index)| free.contains(index));
        let pairs = fitted.iter().flat_map(|own| fixed.iter().map(move |rival| (own, rival)));
        for (&(own, own_index), &(rival, rival_index)) in pairs {
            let Ok(rest) = without(&[&free[..], &[rival_index]].concat(), own_index) else { continue };
            let standing = self.standing(own.nuisance, &best, own_index);
            let log_odds = rival.posterior.log_odds - standing.posterior(rest.offset(own_index)).log_odds;
            let step = rest.following(own_index);
            let Standing { prior, stated, .. } = self.standing(rival.nuisance, &best, rival_index);
            if rival.offset.is_some() && stated - standing.distance * step[rival_index] > prior.range[0] {
                let chance = 1.0 / (1.0 + (-log_odds).exp());
                assessment.fits.systematic.push(moved(-standing.distance * chance.sqrt(), &step));
            }
        }
        Ok(())
    }

    /// The standing of a nuisance whose term has this `index`.
    fn standing(&self, nuisance: Nuisance, best: &Parameters, index: usize) -> Standing {
        let prior = nuisance.prior();
        let freedom = nuisance.error_freedom();
        if matches!(nuisance, Nuisance::Dome(_)) {
            let strength = best.strengths.get(index).copied().unwrap_or(0.0);
            let spread = prior.spread * self.candidates.total(&best.strengths);
            return Standing { prior: Prior { spread, ..prior }, freedom, stated: 0.0, distance: strength };
        }
        let stated = self.fitted.with(nuisance, None).value(nuisance, self.stated);
        Standing { prior, freedom, stated, distance: self.fitted.value(nuisance, self.stated) - stated }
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
