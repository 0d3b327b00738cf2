//! What an AOT file says of its instrument. Nearly every field of the format is optional.

/// The instrument and the atmosphere, as an AOT file describes them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// The system's name.
    pub name: Option<String>,
    /// The main telescope.
    pub telescope: Telescope,
    /// The Shack-Hartmann sensors that were recorded together, in the measurements' order. At least one.
    pub sensors: Vec<Sensor>,
    /// The correctors on the main telescope.
    pub mirrors: Vec<Mirror>,
    /// The turbulence, if the file has anything on it.
    pub atmosphere: Option<Atmosphere>,
    /// What was assumed or left out, a sentence each, to be shown to the user.
    pub notes: Vec<String>,
    /// The notes that a system file cannot resolve, and that still matter when the data are read.
    pub cautions: Vec<String>,
}

/// The main telescope.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Telescope {
    /// The identifier (`UID`) in the file.
    pub name: Option<String>,
    /// The diameter of the circle that encloses the pupil.
    pub diameter_m: Option<f64>,
    /// The central obstruction's diameter over the pupil's.
    pub obscuration: Option<f64>,
    /// The zenith angle at the start of the recording: from the telescope's elevation, or else from `ESO TEL ALT`.
    pub zenith_angle_deg: Option<f64>,
}

/// A Shack-Hartmann sensor and its guide star.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sensor {
    /// The identifier (`UID`) in the file.
    pub name: String,
    /// Subapertures across. Known exactly when `mask` is.
    pub samples: Option<usize>,
    /// Which of the `samples × samples` subapertures are valid, row by row.
    pub mask: Option<Vec<bool>>,
    /// The number of valid subapertures. Each gives two slopes per frame.
    pub subapertures: usize,
    /// The star's offset in azimuth; zero if unknown.
    pub x_arcsec: f64,
    /// The star's offset in elevation; zero if unknown.
    pub y_arcsec: f64,
    /// Whether the file states both offsets.
    pub has_offsets: bool,
    /// A laser star's vertical height above the site. `None` for a natural star.
    pub altitude_m: Option<f64>,
    /// What a stored value is multiplied by to give arcseconds.
    pub arcsec_per_unit: Option<f64>,
    /// The detector's frame rate, or else that of the sensor's loop.
    pub frame_rate_hz: Option<f64>,
    /// Frames recorded; zero if the file has no measurements.
    pub frames: usize,
}

/// A wavefront corrector. AOT does not record the height to which it is conjugate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mirror {
    /// The identifier (`UID`) in the file.
    pub name: String,
    /// The type of corrector.
    pub kind: MirrorKind,
    /// The `[x, y]` of each actuator; empty if unknown.
    pub positions_m: Vec<[f64; 2]>,
    /// The distance from the middle actuator of the list to its nearest neighbour.
    pub pitch_m: Option<f64>,
}

/// The kinds of corrector that AOT knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MirrorKind {
    /// A deformable mirror.
    Deformable,
    /// A tip-tilt mirror.
    TipTilt,
    /// A stage with one axis, usually focus.
    LinearStage,
}

/// The turbulence at 500 nm and zenith, averaged over the recording.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Atmosphere {
    /// The Fried parameter.
    pub r0_m: Option<f64>,
    /// The seeing, as the file gives it.
    pub seeing_arcsec: Option<f64>,
    /// The outer scale, averaged over the layers.
    pub outer_scale_m: Option<f64>,
    /// Layer heights above the site; empty if unknown.
    pub heights_m: Vec<f64>,
    /// Each layer's fraction of the turbulence, as stored; AOT asks that they sum to one.
    pub fractions: Vec<f64>,
    /// Each layer's wind speed; empty if unknown.
    pub wind_speeds_m_s: Vec<f64>,
    /// Where each layer's wind blows towards, from east towards north; empty if unknown.
    pub wind_directions_deg: Vec<f64>,
}
