//! `altomo profile`: the turbulence profile from telemetry, with error bars.

use altomo_monitor::{Finding, Fitter, MeasuredProfile};
use altomo_profiling::{Method, Settings};
use altomo_system::{FrameRange, Result, System, option, require};
use altomo_telemetry::Record;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::call::Call;
use crate::{Data, Job, Outcome, ProfileResult};

/// How to fit a profile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ProfileMethod {
    /// Maximum likelihood
    #[default]
    Likelihood,
    /// Two-step least squares on covariance maps, for comparison
    Slodar,
}

/// The options of [`profile`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ProfileOptions {
    /// The frames to use, counted from 0 with END left out; either may be omitted
    #[arg(long, value_name = "START:END")]
    pub frames: Option<FrameRange>,
    /// How to fit
    #[arg(long, value_enum, default_value_t)]
    pub method: ProfileMethod,
    /// Fits the outer scale even if the data agree with the system's, or says that they cannot tell it
    #[arg(long)]
    pub fit_outer_scale: bool,
    /// Fits turbulence inside the dome even if the data do not ask for it
    #[arg(long)]
    pub dome: bool,
    /// Fits a few moving layers, each with its wind, spread and boiling
    #[arg(long)]
    pub wind: bool,
}

impl ProfileOptions {
    pub(super) fn fitter(&self, system: &System) -> Fitter {
        let mut settings = Settings::default();
        settings.method =
            if self.method == ProfileMethod::Slodar { Method::Slodar } else { Method::Likelihood };
        settings.dome = self.dome;
        settings.fit_outer_scale = self.fit_outer_scale;
        Fitter::of_system(system, settings)
    }
}

/// Measures the turbulence profile, each sensor's noise and their relative gains, from telemetry.
pub fn profile(
    system: &System,
    data: &Data,
    options: &ProfileOptions,
    job: &Job,
) -> Result<Outcome<ProfileResult>> {
    job.run(&Call::new("profile", system, options).with_data(Some(data)), |workspace| {
        let context = workspace.context;
        require(!options.wind || options.method == ProfileMethod::Likelihood, || {
            option("wind").then(" is fitted by likelihood; leave out ").option("method")
        })?;
        let record = Record::open(system.instrument(), &data.0, context)?;
        let frames = options.frames.unwrap_or_default().within(record.frames())?;
        let system = workspace.as_recorded(system, &record, &frames)?;
        let fitter = &mut options.fitter(&system);
        let MeasuredProfile { mut result, diagnosis } =
            MeasuredProfile::new(fitter, &system, &record, frames, true, options.wind, context)?;
        workspace.warnings.extend(result.findings.iter().map(warning));
        if workspace.wants_arrays() {
            result.maps = diagnosis.fit.maps(context)?;
        }
        workspace.write_text("profile.csv", &result.csv(system.extras().data_scales.as_deref()))?;
        Ok(result)
    })
}

/// A finding as `profile` and `run` warn of it.
pub(super) fn warning(finding: &Finding) -> String {
    let advice = if finding.needs_registering() { "; `altomo register` may put this right" } else { "" };
    format!("{}{advice}", finding.message)
}
