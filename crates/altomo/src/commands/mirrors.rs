//! Each mirror's stroke and conditioning in a loop.

use altomo_control::Plant;
use altomo_geometry::Point;
use altomo_numerics::Context;
use altomo_system::{FittedMirror, Result, System};
use schemars::JsonSchema;
use serde::Serialize;

/// A mode counts as seen if it moves the sensors by this share of what the best seen does.
pub(crate) const MIN_SEEN: f64 = 0.01;

/// One mirror in a loop.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MirrorSummary {
    /// The number of its actuators or modes.
    pub commands: usize,
    /// The rms of all its commands.
    pub stroke_rms: f64,
    /// The largest rms of any one command.
    pub most_stroke_rms: f64,
    /// The number of singular values of its interaction matrix that are over 1% of the largest. The Kalman filter
    /// needs no such matrix, and gives none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seen_modes: Option<usize>,
    /// The mirror that fits a measured matrix best, if the file describes one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fitted: Option<FittedMirror>,
    #[serde(skip)]
    pub(crate) command_rms: Vec<f64>,
    #[serde(skip)]
    pub(crate) singular_values: Vec<f64>,
    #[serde(skip)]
    pub(crate) positions: Option<Vec<Point>>,
}

impl MirrorSummary {
    /// Each of the system's mirrors, given the rms of every command.
    pub(super) fn of_each(
        system: &System,
        plant: &Plant,
        command_rms: &[f64],
        context: Context,
    ) -> Result<Vec<Self>> {
        let Some(mirrors) = plant.mirrors() else { return Ok(vec![]) };
        let singular_values = match plant.has_filter() {
            true => vec![vec![]; mirrors.devices().len()],
            false => {
                let interaction = mirrors.interaction(system.optics(), [0.0; 2], context)?;
                mirrors.singular_values(system.optics(), interaction.as_ref())?
            }
        };
        let summary = |(mirror, (commands, singular_values)): (usize, (std::ops::Range<usize>, Vec<f64>))| {
            let own = &command_rms[commands];
            Self {
                commands: own.len(),
                stroke_rms: (own.iter().map(|rms| rms * rms).sum::<f64>() / own.len() as f64).sqrt(),
                most_stroke_rms: own.iter().copied().fold(0.0, f64::max),
                seen_modes: (!plant.has_filter())
                    .then(|| singular_values.iter().filter(|&&value| value > MIN_SEEN).count()),
                fitted: mirrors.registration(mirror).map(FittedMirror::new),
                command_rms: own.to_vec(),
                positions: mirrors.devices()[mirror].positions(),
                singular_values,
            }
        };
        Ok(mirrors.ranges().into_iter().zip(singular_values).enumerate().map(summary).collect())
    }
}
