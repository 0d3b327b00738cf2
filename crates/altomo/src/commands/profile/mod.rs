//! `altomo profile`: the turbulence profile from telemetry, with error bars.

mod cautions;
mod conventions;
mod reading;
mod result;

use std::ops::Range;

use altomo_numerics::{Context, Matrix, dense};
use altomo_profiling::{CovarianceMaps, LEAST_FRAMES_FOR_BLOCKS, Measurement, Method, Profiler, Settings};
use altomo_tomography as tomography;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use self::conventions::Trial;
pub use self::result::{GoodnessOfFit, ProfileResult};
use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::data::{Record, Survey};
use crate::job::Call;
use crate::{Data, Job, Outcome, System};

/// Values of the frames that are kept, evenly through the record, to try conventions on and to draw maps from.
const SAMPLE_VALUES: usize = 1 << 20;
const SAMPLE_FRAMES: Range<usize> = 24..500;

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
        let range = range.ok_or_else(|| {
            Error::Input(format!("--frames is `{text}`, but must be START:END, as in 0:1000"))
        })?;
        require(!range.is_empty() && range.end <= all.end, || {
            format!("--frames is `{text}`, but must be a range within the record's {}:{}", all.start, all.end)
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
    job.run(
        Call {
            command: "profile",
            system,
            options,
            data: data.paths(),
            inputs: Record::inputs(system, data),
        },
        |workspace| {
            let (record, context) = (Record::open(system, data)?, workspace.context);
            let Measured { mut result, warnings, survey, measurement, sample } = Measuring::new(options)
                .measure(system, &record, options.range(record.frames())?, true, context)?;
            record.warnings.iter().chain(&warnings).for_each(|warning| workspace.warn(warning));
            if workspace.wants_arrays() {
                result.maps = CovarianceMaps::new(&survey.live, &measurement, sample.as_ref(), context)?;
                result
                    .maps
                    .iter_mut()
                    .for_each(|maps| maps.stars = maps.stars.map(|star| survey.stars[star]));
            }
            workspace.write_text("profile.csv", &result.csv())?;
            Ok(result)
        },
    )
}

/// Measures record after record, and keeps the covariances for as long as the telescope stays the same.
pub(super) struct Measuring {
    options: ProfileOptions,
    kept: Option<(tomography::System, Profiler)>,
}

pub(super) struct Measured {
    pub result: ProfileResult,
    pub warnings: Vec<String>,
    pub survey: Survey,
    pub measurement: Measurement,
    /// Some frames of the live system, less their mean.
    sample: Matrix,
}

impl Measuring {
    pub fn new(options: &ProfileOptions) -> Self {
        Self { options: options.clone(), kept: None }
    }

    fn settings(&self, system: &System) -> Settings {
        let mut settings = Settings::default();
        settings.method =
            if self.options.method == ProfileMethod::Slodar { Method::Slodar } else { Method::Likelihood };
        (settings.dome, settings.fit_outer_scale) = (self.options.dome, self.options.fit_outer_scale);
        settings.heights.clone_from(&system.file.model.heights_m);
        settings
    }

    pub fn measure(
        &mut self,
        system: &System,
        record: &Record,
        frames: Range<usize>,
        tries_conventions: bool,
        context: Context,
    ) -> Result<Measured> {
        let (survey, settings) =
            (Survey::new(system, record, frames.clone(), context)?, self.settings(system));
        self.kept.take_if(|(live, _)| *live != survey.live);
        let (_, profiler) = match &mut self.kept {
            Some(kept) => kept,
            none => none.insert((
                survey.live.clone(),
                Profiler::new(&survey.live, &settings, context).map_err(|failure| system.blame(failure))?,
            )),
        };
        let mut sample = Sample::new(survey.values.len(), survey.frames);
        let read = |add: &mut dyn FnMut(altomo_numerics::View)| {
            record.read(frames.clone(), context, |block| {
                let clean = survey.clean(&block);
                sample.offer(&clean);
                add(clean.as_ref());
                Ok(())
            })
        };
        let name = record.name(frames.start);
        let measurement = profiler.measure(survey.frames, read, context).map_err(|error| match error {
            Error::Input(cause) if !cause.starts_with(&name) => Error::Input(format!("{name}: {cause}")),
            other => other,
        })?;
        let (mut result, sample) =
            (ProfileResult::new(system, &survey, profiler, &measurement, frames.len()), sample.finish());
        if tries_conventions {
            let is_brief = measurement.goodness.is_brief;
            let trial = Trial { system, survey: &survey, profiler, frames: &sample, is_brief, context };
            result.better_convention = trial.better(&settings, result.goodness_of_fit.is_poor)?;
        }
        let warnings = cautions::about(
            system,
            &survey,
            profiler,
            &measurement,
            &result,
            (&self.options, record.is_closed_loop()),
        );
        Ok(Measured { result, warnings, survey, measurement, sample })
    }
}

/// Frames kept evenly through a record.
struct Sample {
    frames: Matrix,
    all: usize,
    seen: usize,
}

impl Sample {
    fn new(values: usize, all: usize) -> Self {
        let kept = (SAMPLE_VALUES / values).clamp(SAMPLE_FRAMES.start, SAMPLE_FRAMES.end).min(all);
        Self { frames: Matrix::zeros(values, kept), all, seen: 0 }
    }

    fn offer(&mut self, frames: &Matrix) {
        let (kept, all) = (self.frames.ncols(), self.all);
        for (place, frame) in
            (0..kept).filter_map(|place| Some((place, (place * all / kept).checked_sub(self.seen)?)))
        {
            if frame < frames.ncols() {
                self.frames.col_as_slice_mut(place).copy_from_slice(frames.col_as_slice(frame));
            }
        }
        self.seen += frames.ncols();
    }

    fn finish(mut self) -> Matrix {
        if self.all >= LEAST_FRAMES_FOR_BLOCKS {
            let count = self.frames.ncols();
            let mean =
                dense::product(self.frames.as_ref(), Matrix::full(count, 1, 1.0 / count as f64).as_ref());
            (0..count)
                .for_each(|frame| dense::add_matrix(self.frames.subcols_mut(frame, 1), -1.0, mean.as_ref()));
        }
        self.frames
    }
}
