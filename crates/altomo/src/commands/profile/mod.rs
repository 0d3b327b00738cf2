//! `altomo profile`: the turbulence profile from telemetry, with error bars.

mod blame;
mod cautions;
mod conventions;
mod fit;
mod measuring;
mod reading;
mod result;
mod sample;
mod spoils;
mod strain;
mod verdict;

use std::ops::Range;

use altomo_telemetry::Record;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub(super) use self::fit::{Fit, Live};
pub(super) use self::measuring::{Measured, Measuring};
pub use self::result::{GoodnessOfFit, ProfileResult};
pub use self::verdict::Verdict;
pub(super) use self::verdict::{Caution, Ground};
use crate::cause::{Result, option, require};
use crate::job::Call;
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
    /// Also fits the outer scale, or says that the data cannot
    #[arg(long)]
    pub fit_outer_scale: bool,
    /// Also fits turbulence inside the dome, and leaves it out of the profile
    #[arg(long)]
    pub dome: bool,
}

impl ProfileOptions {
    fn range(&self, all: Range<usize>) -> Result<Range<usize>> {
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
    let call = Call { command: "profile", system, options, data: data.paths(), inputs: data.inputs(system) };
    job.run(call, |workspace| {
        let context = workspace.context;
        let record = Record::open(system.instrument(), &data.0, context)?;
        let frames = options.range(record.frames())?;
        let system = workspace.point(system, &record, &frames)?;
        let Measured { mut result, cautions, fit } =
            Measuring::new(options).measure(&system, &record, frames, true, context)?;
        cautions.iter().for_each(|caution| workspace.warn(&caution.words));
        if workspace.wants_arrays() {
            result.maps = fit.maps(context)?;
        }
        workspace.write_text("profile.csv", &result.csv())?;
        Ok(result)
    })
}
