//! `altomo register`: how the data are stored, where the sensors and the mirrors are, the loop's gain and delay, and
//! the system file that says so.

use std::path::PathBuf;

use altomo_system::{FrameRange, Result, System, option, require};
use serde::{Deserialize, Serialize};

use crate::call::Call;
use crate::{Data, Job, Outcome, RegisterResult};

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
    pub frames: Option<FrameRange>,
}

impl RegisterOptions {
    /// The matrix to fit the mirrors to, if any.
    fn matrix(&self, system: &System, has_data: bool) -> Result<Option<PathBuf>> {
        let file = &system.file();
        let own = file.control.as_ref().and_then(|control| control.interaction.as_ref());
        let own =
            own.or(file.loop_keys.interaction.as_ref()).filter(|_| !has_data || !file.mirrors.is_empty());
        let matrix = self.interaction.as_ref().or(own).cloned();
        require(has_data || matrix.is_some(), || {
            option("interaction").then(
                " or some telemetry is needed: the first registers the mirrors, and the second the sensors",
            )
        })?;
        require(has_data || self.frames.is_none(), || {
            option("frames").then(" picks from telemetry, but none is given")
        })?;
        let complaint = "there is no mirror to register; add a [[mirror]] with its `actuators` and `mask`";
        system.require(matrix.is_none() || !file.mirrors.is_empty(), complaint)?;
        Ok(matrix)
    }
}

/// Calibrates a system from its telemetry, its interaction matrix or both: the data's order, axes and signs, the
/// sensors' and mirrors' registration, and the loop's gain and delay.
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
        let frames = options.frames.unwrap_or_default();
        let telemetry = data.map(|data| (&data.0[..], frames));
        let result =
            altomo_monitor::register(system, telemetry, matrix, &mut workspace.warnings, workspace.context)?;
        workspace.warnings.extend(result.findings.iter().map(|finding| &finding.message));
        workspace.write_text("system.toml", &result.toml)?;
        Ok(result)
    })
}
