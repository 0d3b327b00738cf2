//! One window: its profile, and whether that is reason enough for a new model.

use std::ops::Range;
use std::path::Path;

use altomo_numerics::Context;
use altomo_reduction::Search;
use altomo_turbulence::Profile;
use serde::{Deserialize, Serialize};

use super::journal::Entry;
use super::latest::Latest;
use super::pointing::{Pointing, Track};
use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::commands::assumed::Assumed;
use crate::commands::budget::rms_nm;
use crate::commands::profile::{Measured, Measuring};
use crate::commands::reduce::Chooser;
use crate::data::Record;
use crate::{Choice, ProfileOptions, ProfileResult, ReduceMethod, RunOptions, System};

/// A new model must gain this many of the gain's own error bars, and this share of the variance.
const ERROR_BARS: f64 = 2.0;
const LEAST_GAIN: f64 = 0.005;
/// A fitted noise near zero is no reason to trust the sensor without limit: this share of the stated one stays.
const LEAST_NOISE: f64 = 0.1;

/// One window of a night. Its errors are expected values under the profile measured in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Window {
    /// Its first frame.
    pub start_frame: usize,
    /// The measured profile.
    pub profile: ProfileResult,
    /// The model in force after it.
    pub model: Choice,
    /// Whether that model is new.
    pub is_updated: bool,
    /// The error of the model that was in force during it: what updating achieves.
    pub running_error_nm: f64,
    /// The error of the night's first model: what never updating would leave.
    pub fixed_error_nm: f64,
    /// The geometry that was used.
    pub(super) pointing: Pointing,
    /// The number of the files in `latest/` after it.
    pub version: usize,
    /// What the user should know before trusting its profile.
    pub warnings: Vec<String>,
    /// The system's values that were dead, as runs from one place to before another.
    pub(super) dead_values: Vec<[usize; 2]>,
}

pub(super) struct Windows<'a> {
    system: &'a System,
    options: &'a RunOptions,
    track: Track,
    measuring: Measuring,
    latest: Option<Latest>,
}

impl<'a> Windows<'a> {
    pub fn new(system: &'a System, options: &'a RunOptions, track: Track, out: Option<&Path>) -> Self {
        let measuring = Measuring::new(&ProfileOptions { dome: options.dome, ..ProfileOptions::default() });
        Self {
            system,
            options,
            track,
            measuring,
            latest: out.map(|out| Latest::new(out, options.reconstructor)),
        }
    }

    /// Takes in the rows that the pointing file has gained. If it is caught half written, the old ones serve.
    pub fn reread_pointing(&mut self) {
        if let Ok(track) = Track::read(self.system, self.options.pointing.as_deref()) {
            self.track = track;
        }
    }

    /// The window that starts at `start_frame`, of which `frames` can be read, after these `earlier` ones.
    pub fn next(
        &mut self,
        record: &Record,
        start_frame: usize,
        frames: Range<usize>,
        earlier: &[Entry],
        context: Context,
    ) -> Result<Window> {
        let (first, last) =
            (earlier.iter().find_map(Entry::window), earlier.iter().rev().find_map(Entry::window));
        let pointing = self.track.settled(
            self.system,
            (frames.start + frames.end) as f64 / 2.0,
            last.map(|last| last.pointing),
        )?;
        let system = pointing.applied(self.system)?;
        let measured = self.measuring.measure(&system, record, frames, last.is_none(), context)?;
        let (model, is_updated, [running_error_nm, fixed_error_nm]) =
            self.decide(&system, &measured, last.zip(first), context)?;

        let dead_values = gaps(&measured.survey.values, system.measurements());
        let is_changed = is_updated
            || last.is_none_or(|last| last.pointing != pointing || last.dead_values != dead_values);
        let version = last.map_or(0, |last| last.version) + usize::from(is_changed);
        let Measured { result: profile, warnings, survey, .. } = measured;
        let window = Window {
            start_frame,
            profile,
            model,
            is_updated,
            running_error_nm,
            fixed_error_nm,
            pointing,
            version,
            warnings,
            dead_values,
        };
        if let Some(latest) = self.latest.as_ref().filter(|_| is_changed) {
            latest.publish(&system, &survey, &window, context)?;
        }
        Ok(window)
    }

    /// The model to hold from now on, whether it is new, and the errors of the running and the first model.
    fn decide(
        &self,
        system: &System,
        measured: &Measured,
        earlier: Option<(&Window, &Window)>,
        context: Context,
    ) -> Result<(Choice, bool, [f64; 2])> {
        let (air, survey) = (measured_air(system, &measured.result)?, &measured.survey);
        let truth = air.on(system, &survey.live, &survey.stars);
        let chooser = Chooser::new(&air, &truth, &self.options.fix_height, context)?;
        let Some((last, first)) = earlier else {
            let model = chooser.choose(ReduceMethod::Optimal, self.options.layers, &[], Search::Thorough)?;
            return Ok((model.clone(), true, [model.error_nm; 2]));
        };
        let rival = chooser.choose(
            ReduceMethod::Optimal,
            self.options.layers,
            &[last.model.strengths(air.r0)],
            Search::Quick,
        )?;
        let residual = |model: &Choice| {
            chooser.residual(&Assumed::from_choice(model)?.on(system, &survey.live, &survey.stars))
        };
        let (held, offered, fractions) =
            (residual(&last.model)?, residual(&rival)?, truth.profile.fractions());
        let is_still_first = (&last.model.heights_m, &last.model.fractions)
            == (&first.model.heights_m, &first.model.fractions);
        let variances = [
            held.under(&fractions),
            if is_still_first { held.under(&fractions) } else { residual(&first.model)?.under(&fractions) },
        ];

        // The gain is linear in the profile, so the profile's jackknife gives its error.
        let by_layer = held
            .by_height
            .iter()
            .zip(&offered.by_height)
            .map(|(held, offered)| (held - offered) / measured.measurement.strength);
        let noise = measured.measurement.error_of_sum(&by_layer.collect::<Vec<_>>());
        let is_worth_it =
            variances[0] - offered.under(&fractions) > (ERROR_BARS * noise).max(LEAST_GAIN * variances[0]);
        let (error_nm, full_error_nm) = (rms_nm(variances[0]), rival.full_error_nm);
        let excess_nm = (error_nm.powi(2) - full_error_nm.powi(2)).max(0.0).sqrt();
        let kept = Choice { error_nm, full_error_nm, excess_nm, ..last.model.clone() };
        Ok((if is_worth_it { rival } else { kept }, is_worth_it, variances.map(rms_nm)))
    }
}

fn measured_air(system: &System, measured: &ProfileResult) -> Result<Assumed> {
    Ok(Assumed {
        profile: Profile::new(&measured.heights_m, &measured.fractions)
            .map_err(|error| Error::Input(error.to_string()))?,
        r0: measured.r0_m,
        outer_scale: measured.outer_scale_m,
        noise: measured
            .noise
            .iter()
            .zip(&system.file.stars)
            .map(|(fitted, star)| fitted.max(LEAST_NOISE * star.noise()))
            .collect(),
        regularisation: 1.0,
    })
}

/// The runs of `0..count` that are missing from an ascending list.
fn gaps(present: &[usize], count: usize) -> Vec<[usize; 2]> {
    let starts = [0].into_iter().chain(present.iter().map(|value| value + 1));
    starts
        .zip(present.iter().copied().chain([count]))
        .filter(|(start, end)| start < end)
        .map(|(start, end)| [start, end])
        .collect()
}
