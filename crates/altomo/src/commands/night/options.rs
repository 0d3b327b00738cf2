//! What can be asked of `run`.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::str::FromStr;

use altomo_monitor::models::UpdateSettings;
use altomo_system::{Result, System, option, require};
use altomo_telemetry::PointingLog;
use serde::{Deserialize, Serialize};
use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::Job;
use crate::commands::reduce::{MAX_LAYERS, check_heights};

/// The window where the frame rate is known and none is given.
const DEFAULT_SECONDS: f64 = 10.0;
const DEFAULT_FRAMES: usize = 2000;

/// The length of a night's windows. It is written as `2000` for frames, or as `10s` for seconds.
#[derive(Clone, Copy, Debug, PartialEq, SerializeDisplay, DeserializeFromStr)]
pub enum WindowLength {
    /// A number of frames.
    Frames(usize),
    /// A time in seconds, which needs a frame rate.
    Seconds(f64),
}

impl FromStr for WindowLength {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let length = match text.strip_suffix('s') {
            Some(seconds) => seconds.trim().parse().ok().map(Self::Seconds),
            None => text.trim().parse().ok().map(Self::Frames),
        };
        length.ok_or("it must be a number of frames, or seconds as in 10s")
    }
}

impl Display for WindowLength {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Frames(frames) => write!(formatter, "{frames}"),
            Self::Seconds(seconds) => write!(formatter, "{seconds}s"),
        }
    }
}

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
    pub window: Option<WindowLength>,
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
        let Some(window) = self.window else {
            return Ok(rate.map_or(DEFAULT_FRAMES, |rate| (DEFAULT_SECONDS * rate).ceil() as usize));
        };
        let timeless =
            || system.fault("a window in seconds needs sensor.frame_rate_hz, since the data have no times");
        let frames = match window {
            WindowLength::Frames(frames) => frames,
            WindowLength::Seconds(seconds) => (seconds * rate.ok_or_else(timeless)?).round() as usize,
        };
        require((2..=1_000_000_000).contains(&frames), || {
            option("window")
                .then(format!(" is `{window}`, but must be from 2 to 1e9 frames, or seconds as in 10s"))
        })?;
        Ok(frames)
    }

    pub(super) fn check(&self, job: &Job) -> Result<()> {
        let min = self.fix_height.len().max(1);
        require((min..=MAX_LAYERS).contains(&self.layers), || {
            option("layers").then(format!(" must be from {min} to {MAX_LAYERS}"))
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
