//! How a system differs from its file: the data's conventions, the sensors' and mirrors' registration, and the loop's
//! gain and delay.

mod interaction;
mod mirrors;
mod result;
mod revision;
mod search;
mod sensor_fit;
mod telemetry;
mod ties;

use std::path::PathBuf;

use altomo_numerics::Context;
use altomo_system::{FrameRange, Result, System, Warnings};
use altomo_telemetry::Piece;

use self::interaction::Interaction;
pub use self::result::{GridPoints, MirrorRegistration, Placement, RegisterResult, SensorRegistration};
use self::revision::Revision;
pub use self::revision::flip_name;
use self::search::RegistrationSearch;
use self::telemetry::Telemetry;
use crate::fix::arguments;

/// Calibrates a system from some frames of `telemetry`, from the file of an interaction `matrix`, or from both.
pub fn register(
    system: &System,
    telemetry: Option<(&[Piece], FrameRange)>,
    matrix: Option<PathBuf>,
    warnings: &mut Warnings,
    context: Context,
) -> Result<RegisterResult> {
    let telemetry = telemetry.map(|(pieces, frames)| Telemetry { pieces, frames, context });
    let is_flat =
        telemetry.as_ref().map_or(Ok(true), |own| own.open(system, warnings).map(|own| own.is_flat()))?;
    let matrix = matrix.map(|path| Interaction { path, is_flat, context });
    let mut start = Revision::new(system);
    matrix.iter().try_for_each(|matrix| matrix.find_conventions(&mut start))?;
    let (mut revision, mut result) = match (&telemetry, &matrix) {
        (Some(telemetry), matrix) => RegistrationSearch { telemetry, matrix: matrix.as_ref() }.run(start)?,
        (None, Some(matrix)) => search::from_matrix(start, matrix)?,
        (None, None) => return Ok(start.result()),
    };
    if let Some(matrix) = &matrix {
        if revision.has_other_convention() {
            matrix.choose_sign(&mut revision)?;
        }
        mirrors::register(&mut revision, &matrix.path, &mut result, context)?;
    }
    result.findings.splice(0..0, [revision.convention_findings()?, revision.findings.clone()].concat());
    result.findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
    result.toml = revision.system.rewritten()?;
    result.mends = arguments(&revision.fixes);
    Ok(result)
}
