//! What can be asked of `run`.

use std::path::PathBuf;

use altomo_monitor::models::UpdateSettings;
use altomo_system::{Result, System, option, require};
use altomo_telemetry::PointingLog;
use serde::{Deserialize, Serialize};

use crate::Job;
use crate::commands::reduce::{MAX_LAYERS, check_heights};

/// The window where the frame rate is known and none is given.
const DEFAULT_SECONDS: f64 = 10.0;
const DEFAULT_FRAMES: usize = 2000;

/// The options of [`run`](crate::run).
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RunOptions {
    /// How many layers to model
    #[arg(long, value_name = "K")]
    pub layers: usize,
    /// Frames in a window, or seconds as in 10s: by default 10s, or 2000 frames if there is no frame rate
    #[arg(long, value_name = "FRAMES")]
    pub window: Option<String>,
    /// Takes telemetry files from this folder as they appear; DIR[name] picks that part of each
    #[arg(long, value_name = "DIR")]
    pub follow: Option<PathBuf>,
    /// Stops following once no file has come for this long
    #[arg(long, value_name = "SECONDS", requires = "follow")]
    pub stop_when_idle: Option<f64>,
    /// A CSV file of zenith angle, field rotation and laser altitude through the night
    #[arg(long, value_name = "FILE")]
    pub pointing: Option<PathBuf>,
    /// Also keeps the newest matrix in latest/, under --out
    #[arg(long)]
    pub reconstructor: bool,
    /// Pins a layer at this height in metres, as at a mirror; may be repeated
    #[arg(long, value_name = "H", value_delimiter = ',')]
    pub fix_height: Vec<f64>,
    /// Fits turbulence inside the dome even if the data do not ask for it
    #[arg(long)]
    pub dome: bool,
    /// Also follows each layer's wind, for a matrix that predicts with control.history_frames
    #[arg(long)]
    pub wind: bool,
}

impl RunOptions {
    pub(super) fn settings(&self) -> UpdateSettings {
        UpdateSettings {
            layers: self.layers,
            pinned_heights: self.fix_height.clone(),
            fits_winds: self.wind,
            builds_matrices: self.reconstructor,
        }
    }

    /// The pointing file, or a log with no row. While a folder is followed, its last line may be half written.
    pub(super) fn pointing_log(&self) -> Result<PointingLog> {
        let read = if self.follow.is_some() { PointingLog::read_growing } else { PointingLog::read };
        Ok(self.pointing.as_deref().map(read).transpose()?.unwrap_or_default())
    }

    /// The frames in a window, if so many are stored in a second.
    pub(super) fn window_frames(&self, system: &System, rate: Option<f64>) -> Result<usize> {
        let Some(text) = &self.window else {
            return Ok(rate.map_or(DEFAULT_FRAMES, |rate| (DEFAULT_SECONDS * rate).ceil() as usize));
        };
        let frames = match text.strip_suffix('s') {
            Some(seconds) => {
                let rate = rate.ok_or_else(|| {
                    system
                        .fault("a window in seconds needs sensor.frame_rate_hz, since the data have no times")
                })?;
                seconds.trim().parse::<f64>().ok().map(|seconds| (seconds * rate).round() as usize)
            }
            None => text.trim().parse().ok(),
        };
        let refusal = || {
            option("window")
                .then(format!(" is `{text}`, but must be from 2 to 1e9 frames, or seconds as in 10s"))
                .into()
        };
        frames.filter(|frames| (2..=1_000_000_000).contains(frames)).ok_or_else(refusal)
    }

    pub(super) fn check(&self, job: &Job) -> Result<()> {
        let least = self.fix_height.len().max(1);
        require((least..=MAX_LAYERS).contains(&self.layers), || {
            option("layers").then(format!(" must be from {least} to {MAX_LAYERS}"))
        })?;
        require(!self.reconstructor || job.out.is_some(), || {
            option("reconstructor").then(" needs ").option("out").then(", to say where latest/ goes")
        })?;
        require(self.stop_when_idle.is_none_or(|seconds| seconds >= 0.0), || {
            option("stop_when_idle").then(" must not be negative")
        })?;
        check_heights(&self.fix_height)
    }
}
