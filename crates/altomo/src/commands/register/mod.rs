//! `altomo register`: how the data are stored, where the sensors and the mirrors are, the loop's gain and delay, and
//! the system file that says so.

mod interaction;
mod mending;
mod mirrors;
mod places;
mod result;
mod sensors;
mod telemetry;
mod ties;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use self::interaction::Interaction;
use self::mending::Mending;
pub(crate) use self::result::Moved;
pub use self::result::{MirrorRegistration, Placement, RegisterResult, SensorRegistration};
use self::sensors::Calibration;
use self::telemetry::Telemetry;
use crate::call::Call;
use crate::error::{Result, option, require};
use crate::{Data, Job, Outcome, ProfileOptions, System};

/// The options of [`register`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RegisterOptions {
    /// A measured interaction matrix, to fit the mirrors to [default: the system's, if it has mirrors]
    #[arg(long, value_name = "FILE")]
    pub interaction: Option<PathBuf>,
    /// The frames to use, counted from 0 with END left out; either may be omitted
    #[arg(long, value_name = "START:END")]
    pub frames: Option<String>,
}

impl RegisterOptions {
    /// The matrix to fit the mirrors to, if any.
    fn matrix(&self, system: &System, has_data: bool) -> Result<Option<PathBuf>> {
        let file = &system.file;
        let own = file.control.as_ref().and_then(|control| control.interaction.as_ref());
        let own =
            own.or(file.loop_keys.interaction.as_ref()).filter(|_| !has_data || !file.mirrors.is_empty());
        let matrix = self.interaction.as_ref().or(own).cloned();
        require(has_data || matrix.is_some(), || {
            option("interaction").then(
                " or some telemetry is needed: the first places the mirrors, and the second the sensors",
            )
        })?;
        require(has_data || self.frames.is_none(), || {
            option("frames").then(" picks from telemetry, but none is given")
        })?;
        if matrix.is_some() && file.mirrors.is_empty() {
            return Err(system
                .fault("there is no mirror to register; add a [[mirror]] with its `actuators` and `mask`"));
        }
        Ok(matrix)
    }
}

/// Calibrates a system from its telemetry, its interaction matrix or both: the data's order, axes and signs, the
/// sensors' and mirrors' places, and the loop's gain and delay.
pub fn register(
    system: &System,
    data: Option<&Data>,
    options: &RegisterOptions,
    job: &Job,
) -> Result<Outcome<RegisterResult>> {
    let call = Call::new("register", system, options).with_data(data).with_file(&options.interaction);
    job.run(&call, |workspace| {
        let system = &data.map_or_else(|| Ok(system.clone()), |data| data.rescaled(system, workspace))?;
        let matrix = options.matrix(system, data.is_some())?;
        let options = ProfileOptions { frames: options.frames.clone(), ..ProfileOptions::default() };
        let telemetry = data.map(|data| Telemetry { data, options });
        let is_flat = telemetry
            .as_ref()
            .map_or(Ok(true), |own| own.open(system, workspace).map(|own| own.is_flat()))?;
        let matrix = matrix.map(|path| Interaction { path, is_flat, context: workspace.context });
        let mut start = Mending::new(system);
        matrix.iter().try_for_each(|matrix| matrix.reread(&mut start))?;
        let (mut mending, mut result) = match (&telemetry, &matrix) {
            (Some(telemetry), matrix) => {
                Calibration { telemetry, matrix: matrix.as_ref() }.run(start, workspace)?
            }
            (None, matrix) => {
                sensors::from_matrix(start, matrix.as_ref().expect("there is a matrix without telemetry"))?
            }
        };
        if let Some(matrix) = &matrix {
            if mending.is_reread() {
                matrix.choose_sign(&mut mending)?;
            }
            mirrors::register(&mut mending, &matrix.path, &mut result, workspace.context)?;
        }
        result.findings.splice(0..0, [mending.reading_findings()?, mending.findings.clone()].concat());
        result.findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
        result.findings.iter().for_each(|finding| workspace.warn(finding.message.clone()));
        // The result repeats the system that it was given, and not one that was tried on the way.
        workspace.pointed = None;
        result.toml = mending.system.rewritten()?;
        result.mends = mending.mends;
        workspace.write_text("system.toml", &result.toml)?;
        Ok(result)
    })
}
