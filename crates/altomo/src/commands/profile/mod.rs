//! `altomo profile`: the turbulence profile from telemetry, with error bars.

mod result;

use std::ops::Range;

use altomo_monitor::{Diagnosis, Examination, Finding, Fitter, Subject};
use altomo_numerics::Context;
use altomo_profiling::{Method, Settings};
use altomo_telemetry::{Fault, Record};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub use self::result::{GoodnessOfFit, ProfileResult};
use crate::call::Call;
use crate::error::{Result, option, require};
use crate::pointing::as_recorded;
use crate::{Data, Job, Outcome, System};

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
    pub frames: Option<String>,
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
        settings.heights.clone_from(&system.file.model.heights_m);
        Fitter::new(settings)
    }

    pub(super) fn range(&self, all: Range<usize>) -> Result<Range<usize>> {
        let Some(text) = &self.frames else { return Ok(all) };
        let bound = |text: &str, default: usize| {
            if text.trim().is_empty() { Some(default) } else { text.trim().parse().ok() }
        };
        let range = text
            .split_once(':')
            .and_then(|(start, end)| Some(bound(start, 0)?.max(all.start)..bound(end, all.end)?));
        let complaint = |wanted: &str| option("frames").then(format!(" is `{text}`, but must be {wanted}"));
        let range = range.ok_or_else(|| complaint("START:END, as in 0:1000"))?;
        require(!range.is_empty() && range.end <= all.end, || {
            complaint(&format!("a range within the record's {}:{}", all.start, all.end))
        })?;
        Ok(range)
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
        let frames = options.range(record.frames())?;
        let system = as_recorded(system, &record, &frames, workspace)?;
        let Measured { mut result, diagnosis } = Measured::new(
            &mut options.fitter(&system),
            &system,
            &record,
            frames,
            true,
            options.wind,
            context,
        )?;
        result.findings.iter().for_each(|finding| workspace.warn(warning(finding)));
        if workspace.wants_arrays() {
            result.maps = diagnosis.fit.maps(context)?;
        }
        workspace.write_text("profile.csv", &result.csv(system.extras.data_scales.as_deref()))?;
        Ok(result)
    })
}

/// A finding as `profile` and `run` warn of it.
pub(super) fn warning(finding: &Finding) -> String {
    let advice = if finding.needs_registering() { "; `altomo register` may put this right" } else { "" };
    format!("{}{advice}", finding.message)
}

/// A profile with its findings, and the fit behind it.
pub(super) struct Measured {
    pub result: ProfileResult,
    pub diagnosis: Diagnosis,
}

impl Measured {
    /// Unless it `doubts_conventions`, others are tried only if the fit is poor.
    pub fn new(
        fitter: &mut Fitter,
        system: &System,
        record: &Record,
        frames: Range<usize>,
        doubts_conventions: bool,
        wants_winds: bool,
        context: Context,
    ) -> Result<Self> {
        let subject = Subject {
            file: &system.file,
            optics: &system.optics,
            is_pointed: system.extras.is_pointed,
            record,
            frames,
        };
        let examined = Examination::new(fitter, &subject, doubts_conventions, wants_winds, context);
        let examined = examined.map_err(|fault| match fault {
            Fault::Covariances(failure) => system.failure(failure),
            fault => fault.into(),
        })?;
        Ok(Self { result: ProfileResult::new(system, &subject, &examined), diagnosis: examined.diagnosis })
    }
}
