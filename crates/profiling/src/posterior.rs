//! Whether the data ask for a nuisance parameter, and how far off it may be if they do not.

use altomo_numerics::dense;

/// A nuisance is fitted once the odds against its stated value are over this.
pub(crate) const ODDS: f64 = 10.0;

/// The degrees of freedom of an error that is taken as known.
const EXACT: f64 = 1e9;

/// The prior of a nuisance parameter: it has its stated value, or else a Student's t distribution about that.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    /// The probability that the stated value is wrong.
    pub chance: f64,
    /// The rms error of the stated value if it is wrong.
    pub spread: f64,
    /// The parameter's minimum and maximum.
    pub range: [f64; 2],
}

/// A parameter that is measured along with the profile.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// The maximum-likelihood value.
    pub value: f64,
    /// The error bar of that value.
    pub error: f64,
    /// Whether the profile uses this value. If not, it uses the stated one, and its error bars allow for the
    /// difference.
    pub is_applied: bool,
}

impl Calibration {
    /// A calibration with these fields.
    pub fn new(value: f64, error: f64, is_applied: bool) -> Self {
        Self { value, error, is_applied }
    }

    /// The value, if the profile uses it.
    pub fn applied(self) -> Option<f64> {
        self.is_applied.then_some(self.value)
    }
}

impl Prior {
    /// Tests a parameter that is stated as zero, and measured as `value ± error`.
    ///
    /// Returns whether the data require it, and the rms error that is left in the value which is then used.
    pub fn weigh(&self, value: f64, error: f64) -> (bool, f64) {
        let posterior = Posterior::new(self, 0.0, Some((value, error)), EXACT);
        let is_asked = posterior.log_odds > ODDS.ln();
        (is_asked, if is_asked { error } else { posterior.distance.abs() })
    }
}

/// What is known of a nuisance after the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Posterior {
    /// The logarithm of the odds that its stated value is wrong.
    pub log_odds: f64,
    /// The rms of its distance from that value, with the sign of the mean.
    pub distance: f64,
}

impl Posterior {
    /// From the data's `offset` from the `stated` value, if they give one, as a step and its error.
    ///
    /// That error is itself estimated, with these degrees of `freedom`.
    pub fn new(prior: &Prior, stated: f64, offset: Option<(f64, f64)>, freedom: f64) -> Self {
        const NODES: usize = 400;
        let (step, error) = offset.unwrap_or((0.0, 1e3 * prior.spread));
        let freedom = if offset.is_some() { freedom } else { EXACT };
        // A wrong value has Student's distribution with three degrees of freedom: it may be far off.
        let density = |distance: f64| (1.0 + (distance / prior.spread).powi(2)).powi(-2);
        let [low, high] =
            prior.range.map(|end| (end - stated).clamp(-20.0 * prior.spread, 20.0 * prior.spread));
        let grid = |low: f64, high: f64| {
            let width = (high - low) / NODES as f64;
            (0..NODES).map(move |node| (low + (node as f64 + 0.5) * width, width))
        };
        let total: f64 = grid(low, high).map(|(distance, width)| density(distance) * width).sum();
        let nearest = step.clamp(low, high);
        let misfit =
            |distance: f64| (freedom + 1.0) / 2.0 * (((distance - step) / error).powi(2) / freedom).ln_1p();
        let mut moments = [0.0; 3];
        for (distance, width) in grid(low.max(nearest - 6.0 * error), high.min(nearest + 6.0 * error)) {
            let weight = density(distance) * width / total * (misfit(nearest) - misfit(distance)).exp();
            dense::add_scaled(&mut moments, weight, &[1.0, distance, distance * distance]);
        }
        let [evidence, mean, square] = moments;
        if !evidence.is_normal() {
            return Self { log_odds: f64::NEG_INFINITY, distance: 0.0 };
        }
        let log_odds = (prior.chance / (1.0 - prior.chance) * evidence).ln() + misfit(0.0) - misfit(nearest);
        let chance = 1.0 / (1.0 + (-log_odds).exp());
        Self { log_odds, distance: (chance * square / evidence).sqrt().copysign(mean) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_posterior_is_the_prior_without_data_and_the_data_when_they_are_sharp() {
        let prior = Prior { chance: 0.25, spread: 2.0, range: [-1e3, 1e3] };
        // The density has a variance of the spread squared, of which the integral's ends leave 94%.
        let blind = Posterior::new(&prior, 0.0, None, EXACT);
        assert!(
            (blind.log_odds - (1f64 / 3.0).ln()).abs() < 1e-3 && (blind.distance.abs() - 0.968).abs() < 0.01,
            "{blind:?}"
        );
        let sharp = Posterior::new(&prior, 0.0, Some((-1.0, 0.01)), EXACT);
        assert!(sharp.log_odds > 4900.0 && (sharp.distance + 1.0).abs() < 1e-3, "{sharp:?}");
        // At zero the Bayes factor is the density there, 1 / π, times the width of the data's normal curve.
        let null = Posterior::new(&prior, 0.0, Some((0.0, 0.01)), EXACT);
        let factor = 0.01 * std::f64::consts::TAU.sqrt() / std::f64::consts::PI;
        assert!((null.log_odds - (factor / 3.0).ln()).abs() < 0.01, "{null:?}");
    }
}
