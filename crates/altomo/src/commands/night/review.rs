//! The model in force against the best one for a window's profile, and the tests that a change must pass.

use altomo_numerics::{Context, dense};
use altomo_profiling::{Prediction, predictions};
use altomo_reduction::{Reducer, Search, assuming};
use altomo_tomography::{self as tomography, Residual};
use altomo_turbulence::Profile;
use altomo_turbulence::strength::r0_of_multiple;

use super::Window;
use crate::cause::{Result, about};
use crate::commands::assumed::Assumed;
use crate::commands::budget::rms_nm;
use crate::commands::profile::{Fit, Measured};
use crate::commands::reduce::{Chooser, residual};
use crate::system::LEAST_NOISE;
use crate::{Choice, ReduceMethod, RunOptions, System};

/// A new model must gain this many of the gain's own error bars, and this share of the variance.
const ERROR_BARS: f64 = 2.0;
const LEAST_GAIN: f64 = 0.005;
/// A sensor's gain that has moved by more than this share needs a new matrix.
const GAIN_DRIFT: f64 = 0.05;
/// Two windows agree if their sensors' gains are within the first share, and the model of one leaves
/// an error within the second of the other's best.
const AGREEMENT: [f64; 2] = [0.1, 0.03];
/// Held-out frames may leave this multiple of the expected share of a sensor unexplained, and this much more.
const MOST_UNEXPLAINED: [f64; 2] = [1.5, 0.2];

/// The layers for the system's own atmosphere, which stand in the result until a model is published.
pub(super) fn prior(system: &System, options: &RunOptions, context: Context) -> Result<Choice> {
    let air = Assumed::of(system);
    best(&air, &air.optics(system), options, None, context)
}

/// The best layers for some air, found quickly if there are some to start from.
fn best(
    air: &Assumed,
    truth: &tomography::System,
    options: &RunOptions,
    start: Option<&Choice>,
    context: Context,
) -> Result<Choice> {
    let starts: Vec<_> = start.map(|start| start.strengths(air.r0)).into_iter().collect();
    let search = if start.is_some() { Search::Quick } else { Search::Thorough };
    Chooser::new(air, truth, &options.fix_height, context)?.choose(
        ReduceMethod::Optimal,
        options.layers,
        &starts,
        search,
    )
}

pub(super) struct Review<'a> {
    /// The best model for the window.
    pub rival: Choice,
    /// The one in force, with its errors under the window's profile; the rival if there is none.
    pub held: Choice,
    /// The errors of that model and of the night's first.
    pub errors_nm: [f64; 2],
    /// Whether the rival gains more than its noise, or the sensors' gains have moved.
    pub is_worth_it: bool,
    air: Air<'a>,
    options: &'a RunOptions,
}

/// The live telescope under a window's profile.
struct Air<'a> {
    system: &'a System,
    measured: &'a Measured,
    assumed: Assumed,
    truth: tomography::System,
    context: Context<'a>,
}

impl<'a> Air<'a> {
    fn new(system: &'a System, measured: &'a Measured, context: Context<'a>) -> Result<Self> {
        let Measured { result, fit, .. } = measured;
        let floor = |star: usize| LEAST_NOISE * system.file.stars[star].noise() * result.gains[star];
        let assumed = Assumed {
            profile: profile(&result.heights_m, &result.fractions)?,
            r0: result.r0_m,
            outer_scale: result.outer_scale_m,
            noise: result.noise.iter().enumerate().map(|(star, fitted)| fitted.max(floor(star))).collect(),
            gains: result.gains.clone(),
            regularisation: 1.0,
        };
        let truth = assumed.on(system, &fit.live.optics, &fit.live.stars);
        Ok(Self { system, measured, assumed, truth, context })
    }

    fn telescope(&self, model: &Assumed) -> tomography::System {
        let live = &self.measured.fit.live;
        model.on(self.system, &live.optics, &live.stars)
    }

    fn residual(&self, model: &Choice) -> Result<Residual> {
        residual(&self.truth, &self.telescope(&Assumed::from_choice(model)?), self.context)
    }

    fn variance(&self, residual: &Residual) -> f64 {
        residual.under(&self.truth.profile.fractions())
    }

    /// Whether one model does better than another by more than the profile's own noise.
    fn is_better(&self, offered: &Residual, held: &Residual) -> bool {
        // The gain is linear in the profile, so the profile's jackknife gives its error.
        let measurement = &self.measured.fit.measurement;
        let by_layer = held
            .by_height
            .iter()
            .zip(&offered.by_height)
            .map(|(held, offered)| (held - offered) / measurement.strength);
        let noise = measurement.error_of_sum(&by_layer.collect::<Vec<_>>());
        self.variance(held) - self.variance(offered)
            > (ERROR_BARS * noise).max(LEAST_GAIN * self.variance(held))
    }

    /// The largest share by which a model's gains differ from the measured ones.
    fn gain_change(&self, model: &Choice) -> f64 {
        let change =
            |star: usize| (model.gains.get(star).unwrap_or(&1.0) / self.assumed.gain(star)).ln().abs();
        self.measured.fit.stars().into_iter().map(change).fold(0.0, f64::max).exp_m1()
    }

    /// What the window gives without its last fifth; `None` if it is too short to split.
    fn early(&self) -> Option<Assumed> {
        let fit = &self.measured.fit;
        let (strengths, own_gains) = fit.measurement.without_last_fifth()?;
        let mut gains = self.assumed.gains.clone();
        fit.stars().into_iter().zip(own_gains).for_each(|(star, gain)| gains[star] = *gain);
        Some(Assumed {
            profile: profile(&self.measured.result.heights_m, strengths).ok()?,
            r0: r0_of_multiple(self.system.file.atmosphere.r0_m, strengths.iter().sum()),
            noise: self.assumed.noise.clone(),
            gains,
            ..self.assumed
        })
    }

    /// How well a model predicts each sensor from the others, in the window's last fifth.
    fn held_out(&self, model: &tomography::System, gains: &[f64]) -> Result<Vec<Prediction>> {
        let Fit { live, sample, measurement, .. } = &self.measured.fit;
        let count = sample.ncols() / 5;
        let mut frames = sample.subcols(sample.ncols() - count, count).to_owned();
        for (&star, values) in live.stars.iter().zip(tomography::ranges(&live.optics.guides)) {
            dense::scale(
                frames.subrows_mut(values.start, values.len()),
                gains.get(star).unwrap_or(&1.0).recip(),
            );
        }
        // Gaps in these frames act as noise, which the fitted value includes and the reported one does not.
        let mut truth = self.truth.clone();
        for (place, star) in self.measured.fit.stars().into_iter().enumerate() {
            let own = live.stars.partition_point(|&other| other < star);
            truth.noise[own] = live.optics.noise[own] * measurement.noise[place] / measurement.gains[place];
        }
        Ok(predictions(model, &truth, frames.as_ref())?)
    }
}

fn profile(heights: &[f64], strengths: &[f64]) -> Result<Profile> {
    Ok(Profile::new(heights, strengths).map_err(|error| about("the measured profile", error))?)
}

impl<'a> Review<'a> {
    /// `published` are the night's first model and the one in force.
    pub fn new(
        system: &'a System,
        options: &'a RunOptions,
        measured: &'a Measured,
        published: Option<[&Choice; 2]>,
        context: Context<'a>,
    ) -> Result<Self> {
        let air = Air::new(system, measured, context)?;
        let rival = best(&air.assumed, &air.truth, options, published.map(|[_, held]| held), context)?;
        let Some([first, held]) = published else {
            return Ok(Self {
                held: rival.clone(),
                errors_nm: [rival.error_nm; 2],
                is_worth_it: true,
                rival,
                air,
                options,
            });
        };
        let of_held = air.residual(held)?;
        let is_worth_it =
            air.is_better(&air.residual(&rival)?, &of_held) || air.gain_change(held) > GAIN_DRIFT;
        let error_nm = rms_nm(air.variance(&of_held));
        let is_still_first = (&held.heights_m, &held.fractions) == (&first.heights_m, &first.fractions);
        let fixed_error_nm =
            if is_still_first { error_nm } else { rms_nm(air.variance(&air.residual(first)?)) };
        let full_error_nm = rival.full_error_nm;
        let excess_nm = (error_nm.powi(2) - full_error_nm.powi(2)).max(0.0).sqrt();
        let held = Choice { error_nm, full_error_nm, excess_nm, ..held.clone() };
        Ok(Self { rival, held, errors_nm: [error_nm, fixed_error_nm], is_worth_it, air, options })
    }

    /// Whether the doubtful window before this one found the same sensors and much the same air.
    pub fn agrees_with(&self, previous: &Window) -> Result<bool> {
        let is_alike = |proposal: &&Choice| {
            previous.profile.excluded_stars == self.air.measured.result.excluded_stars
                && self.air.gain_change(proposal) < AGREEMENT[0]
        };
        let Some(proposal) = previous.proposal.as_ref().filter(is_alike) else { return Ok(false) };
        let error_nm = rms_nm(self.air.variance(&self.air.residual(proposal)?));
        Ok(error_nm <= (1.0 + AGREEMENT[1]) * self.rival.error_nm)
    }

    /// The telescope under the rival's layers, moved to suit some other air.
    fn refitted(&self, air: &Assumed) -> Result<tomography::System> {
        let truth = self.air.telescope(air);
        let context = self.air.context;
        let starts = [self.rival.strengths(self.rival.r0_m)];
        let RunOptions { layers, fix_height, .. } = self.options;
        let layers =
            Reducer::try_new(&truth, context)?.best(*layers, fix_height, &starts, Search::Quick, context)?;
        Ok(assuming(&truth, &layers)?)
    }

    /// Why the rival, or else the held model, must not be published.
    ///
    /// The rival has seen every frame. So it is fitted again without the last fifth, and tested on that.
    pub fn objection(&self, is_rival: bool) -> Result<Option<String>> {
        let air = &self.air;
        let Some(early) = air.early() else { return Ok(None) };
        let (model, gains) = if is_rival {
            (self.refitted(&early)?, &early.gains)
        } else {
            (air.telescope(&Assumed::from_choice(&self.held)?), &self.held.gains)
        };
        let excess =
            |own: &Prediction| own.unexplained - MOST_UNEXPLAINED[0] * own.expected - MOST_UNEXPLAINED[1];
        let worst = air
            .held_out(&model, gains)?
            .into_iter()
            .max_by(|first, second| excess(first).total_cmp(&excess(second)));
        Ok(worst.filter(|worst| excess(worst) > 0.0).map(|worst| {
            format!(
                "the model was not published: in held-out frames the other sensors leave {:.0}% of star {}'s \
                 signal unexplained, where {:.0}% was expected",
                100.0 * worst.unexplained,
                air.measured.fit.live.stars[worst.star] + 1,
                100.0 * worst.expected
            )
        }))
    }
}
