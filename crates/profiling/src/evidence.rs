//! What the data say of each nuisance and of each sensor's shift, and what they leave open for the error bars.

use altomo_numerics::Result;

use crate::assessment::{Assessment, Assessor, NuisanceTest, SMOOTH_DEGREES, ShiftEvidence};
use crate::components::{Component, DOME_SCALES, Parameters};
use crate::nuisance::Nuisance;
use crate::posterior::{Posterior, Prior};
use crate::sensitivity::{Offset, Quadratic};

/// The degrees of freedom of an offset's error. The blocks give four at each frequency, and the lowest have most of it.
const FREEDOM: f64 = 8.0;
/// Layers that lie between the fitted heights make a sensor seem shifted by about this fraction of a subaperture.
const SHIFT_BIAS: f64 = 0.002;

/// Where a nuisance stands in the best fit.
struct Standing {
    prior: Prior,
    stated: f64,
    /// Its fitted value less its stated one.
    distance: f64,
}

impl Standing {
    /// The posterior, given the data's `offset` from the fitted value.
    fn posterior(&self, offset: Option<Offset>) -> Posterior {
        let from_stated = offset.map(|own| (self.distance + own.step, own.error));
        Posterior::new(&self.prior, self.stated, from_stated, FREEDOM)
    }
}

impl<Form> Assessor<'_, Form> {
    /// Tests the `nuisances` and the sensors' shifts. In `quadratic`, the components are followed by the terms of the
    /// nuisances, of the smooth modes and of the shifts.
    ///
    /// `own` holds the indices of the fit's own parameters.
    pub fn examine(
        &self,
        assessment: &mut Assessment,
        quadratic: &Quadratic,
        nuisances: &[Nuisance],
        own: &[usize],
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
        let first_smooth = components.len() + nuisances.len();
        let first_shift = first_smooth + SMOOTH_DEGREES.len();
        let smooth = Vec::from_iter(first_smooth..first_shift);
        let mut offsets = vec![];
        for (nuisance, index) in Nuisance::ALL.into_iter().flat_map(|own| Some((own, index(own)?))) {
            let offset =
                without(&[&free[..], &smooth].concat(), index).ok().and_then(|rest| rest.offset(index));
            let floor = nuisance.model_error(self.standing(nuisance, &best, index).stated);
            offsets.push((nuisance, index, offset.map(|own| Offset { error: own.error.max(floor), ..own })));
        }
        free.retain(|&own| offsets.iter().all(|(_, index, offset)| *index != own || offset.is_some()));
        let Ok(rest) = quadratic.with_free(free.clone(), gains) else { return Ok(()) };
        let moved = |length: f64, step: &[f64]| {
            best.shifted(length, &Vec::from_iter(own.iter().map(|&index| step[index])))
        };
        assessment.fits.sampling = rest.sampling_steps().iter().map(|step| moved(1.0, step)).collect();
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
            let posterior = self.standing(nuisance, &best, index).posterior(offset);
            if !free.contains(&index) {
                assessment.fits.systematic.push(moved(posterior.distance, &rest.following(index)));
            }
            assessment.nuisances.push(NuisanceTest { nuisance, offset, posterior });
        }
        // Unresolved turbulence looks much like noise, so it may be there even if it is fitted at zero. It is then
        // about as strong as the likelihood's scale beyond that bound.
        let unresolved = self.candidates.unresolved.map(|_| self.candidates.heights.len());
        if let Some(index) = unresolved.filter(|index| !free.contains(index))
            && let Some(Offset { step, error, .. }) = rest.offset(index)
        {
            assessment
                .fits
                .systematic
                .push(moved(error * error / (error + step.abs()), &rest.following(index)));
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
        if matches!(nuisance, Nuisance::Dome(_)) {
            let strength = best.strengths.get(index).copied().unwrap_or(0.0);
            let spread = prior.spread * self.candidates.total(&best.strengths);
            return Standing { prior: Prior { spread, ..prior }, stated: 0.0, distance: strength };
        }
        let stated = self.fitted.with(nuisance, None).value(nuisance, self.stated);
        Standing { prior, stated, distance: self.fitted.value(nuisance, self.stated) - stated }
    }
}
