//! Why telemetry cannot be read.

use altomo_formats::FileError;
use altomo_numerics::Failure;

pub(crate) type Result<T> = std::result::Result<T, Fault>;

/// Why telemetry cannot be read. Each `name` is that of the data at fault.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and its fields are")]
pub enum Fault {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Failure(#[from] Failure),
    #[error("no data were given")]
    NoData,
    #[error("the data array has {values} values, but its shape is {shape:?}")]
    ArrayLength { values: usize, shape: Vec<usize> },
    #[error("{name}: the shape is {shape:?}, but {wanted}")]
    Shape { name: String, shape: Vec<usize>, wanted: String },
    #[error(
        "{name}: it has {frames} frames, but {other} has {others}; the parts of a record must hold the same frames"
    )]
    UnequalLengths { name: String, frames: usize, other: String, others: usize },
    #[error("{name}: the record is too short, with no more frames than the loop's delay")]
    ShorterThanDelay { name: String },
    #[error("{name}: no frame can be paired with a recorded command; check the frame numbers and the delay")]
    Unpaired { name: String },
    #[error("{name}: the loop is closed, but the data do not give {what}; set `loop.{key}`")]
    IncompleteLoop { name: String, key: &'static str, what: &'static str },
    #[error("data in memory have no file name to find their {what} by; name one file for the {what}")]
    CompanionOfArray { what: &'static str },
    #[error("{name}: no file of the pattern {pattern} holds its {what}")]
    NoCompanion { name: String, pattern: String, what: &'static str },
    #[error("{name}: {cause}")]
    NoClock { name: String, cause: String },
    #[error(
        "{name}: the clock has {entries} entries, but there are {rows} rows in {other}; give one for each"
    )]
    ClockLength { name: String, entries: usize, other: String, rows: usize },
    #[error(
        "{name}: it has no clock of the kind that `loop.clock` gives its commands; give both frame numbers, or \
         both times"
    )]
    UnrelatedClocks { name: String },
    #[error(
        "{name}: its times give {hz} frames a second, which is too implausible or imprecise for measuring winds; \
         give times in seconds, or set `sensor.frame_rate_hz` as an override"
    )]
    UnlikelyRate { name: String, hz: f64 },
    #[error(
        "{name}: its times cannot be read, and winds need them; give seconds or dates such as \
         2024-03-04T21:00:00, or set `sensor.frame_rate_hz` as an override"
    )]
    UnreadClock { name: String },
    #[error(
        "{name}: it has {hz} frames a second, but the files before it have {first}; measure their winds separately"
    )]
    OtherRate { name: String, hz: f64, first: f64 },
    #[error(
        "{name}: it gives star {star} a scale of {scale:.6} arcsec, but the files before it are read with \
         {used:.6}; process them separately, or set `sensor.scale` as an override"
    )]
    OtherScale { name: String, star: usize, scale: f64, used: f64 },
    #[error(
        "{name}: the commands in {column} move, so the loop was closed; set `loop.delay_frames`, or else \
         `control.scheme = \"open\"` if the sensors do not see the mirror"
    )]
    LoopUnstated { name: String, column: String },
    #[error(
        "{name}: {first} and {second} are both in its folder, and either may be its interaction matrix; name one \
         in `loop.interaction`, or convert the recording with aotpy, which finds when each was used"
    )]
    SeveralMatrices { name: String, first: String, second: String },
    #[error(
        "{name}: its interaction matrix changes at a frame number, but its frames have no numbers; give them a \
         clock, or name one matrix in `loop.interaction`"
    )]
    UnnumberedFrames { name: String },
    #[error(
        "{name}: the commands have shape {shape:?}, but the data and the interaction matrix need \
         [{frames}, {actuators}]"
    )]
    CommandsShape { name: String, shape: Vec<usize>, frames: usize, actuators: usize },
    #[error(
        "{name}: the interaction matrix has shape {shape:?}, but must be [{values}, actuators], or \
         [subapertures, 2, actuators] as in AOT"
    )]
    InteractionShape { name: String, shape: Vec<usize>, values: usize },
    #[error("{name}: the interaction matrix holds NaN or infinity; replace those entries with zeros")]
    InteractionNotFinite { name: String },
    #[error("the file that held frame {frame} is gone, so that frame cannot be read")]
    FileGone { frame: usize },
    #[error("{name}: it changed after it was first opened; run again once it is complete")]
    Changed { name: String },
    #[error(
        "{name}: frame {frame} (counted from 0): {value} is {found}; remove the frame, or leave the \
         subaperture out of the mask"
    )]
    MissingValue { name: String, frame: usize, value: String, found: f64 },
    #[error(
        "{name}: frame {frame} (counted from 0): {value} is far beyond any real wavefront; check `scale` \
         and the file's byte order"
    )]
    AbsurdValue { name: String, frame: usize, value: String },
    #[error("{name}: many values are far beyond any real wavefront; check `scale` and the file's byte order")]
    AbsurdValues { name: String },
    #[error("{name}: a profile needs at least two frames; for one, use `solve`")]
    OneFrame { name: String },
    #[error(
        "{name}: no sensor gives values that change from frame to frame; they are all NaN, zero or constant"
    )]
    AllSensorsDead { name: String },
    #[error("{name}: screening left fewer than two frames in which every sensor is usable")]
    NoUsableFrames { name: String },
    #[error("{name}: {failure}")]
    Fit { name: String, failure: Failure },
    #[error("the system's covariances cannot be computed: {0}")]
    Covariances(Failure),
}

impl Fault {
    /// Attributes a numerical failure to the fit of the record called `name`.
    pub fn in_fit(self, name: String) -> Self {
        match self {
            Self::Failure(failure) => Self::Fit { name, failure },
            fault => fault,
        }
    }

    /// Whether the caller asked to stop.
    pub fn is_cancelled(&self) -> bool {
        use Failure::Cancelled;
        matches!(
            self,
            Self::Failure(Cancelled) | Self::Fit { failure: Cancelled, .. } | Self::Covariances(Cancelled)
        )
    }
}
