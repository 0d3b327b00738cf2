//! A system as resolved: every value valid, every default filled in.

use std::path::{Path, PathBuf};

use altomo_geometry::{self as geometry, ARCSEC};
use altomo_turbulence::{Profile, ProfileError};
use serde::{Serialize, Serializer};

use crate::{Axes, Control, Elongation, Flip, Kind, Mask, Modes, NoiseMap, Order};

/// The newest version of the system file that this crate reads, and the one that it writes.
pub const FORMAT: u32 = 1;

/// A telescope, its sensors and mirrors, and the atmosphere above it.
///
/// It serialises under the system file's own table and key names.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SystemFile {
    /// The version of the file format.
    pub format: u32,
    /// The pupil and its pointing.
    pub telescope: Telescope,
    /// The turbulence.
    pub atmosphere: Atmosphere,
    /// The guide stars with their sensors, in the order of the data. Never empty.
    #[serde(rename = "star")]
    pub stars: Vec<Star>,
    /// The layers that an estimate may use.
    pub model: Model,
    /// Where and how the wavefront is wanted.
    pub science: Science,
    /// The deformable mirrors, if any.
    #[serde(rename = "mirror", skip_serializing_if = "Vec::is_empty")]
    pub mirrors: Vec<Mirror>,
    /// What the file says of how to undo the correction in closed-loop data.
    #[serde(rename = "loop", skip_serializing_if = "LoopKeys::is_empty")]
    pub loop_keys: LoopKeys,
    /// How the mirrors are driven, if the file says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control: Option<Control>,
}

impl SystemFile {
    /// A system file that loads to an equal value from any folder.
    pub fn to_toml(&self) -> String {
        // A mirror's conjugate is written under one of its names, so that it can be edited.
        let mut stated = self.clone();
        stated.mirrors.iter_mut().for_each(|mirror| mirror.height_m = None);
        toml::to_string(&stated).expect("every field is a number, a string, or a list or table of them")
    }

    /// The rate of the frames. A loop runs at that of its fastest sensor. Without `[control]` it is that of
    /// the finest sensor, or else of the first that has one.
    pub fn frame_rate_hz(&self) -> Option<f64> {
        if self.control.is_some() {
            return self.stars.iter().filter_map(|star| star.frame_rate_hz).reduce(f64::max);
        }
        let max_samples = finest(&self.stars)?.samples;
        let finest = self.stars.iter().filter(|star| star.samples == max_samples);
        finest.chain(&self.stars).find_map(|star| star.frame_rate_hz)
    }
}

pub(crate) fn finest(stars: &[Star]) -> Option<&Star> {
    stars.iter().rev().max_by_key(|star| star.samples)
}

/// The `[telescope]` table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Telescope {
    /// The pupil's outer diameter.
    pub diameter_m: f64,
    /// The inner diameter over the outer.
    pub obscuration: f64,
    /// The angle of the line of sight from the vertical.
    pub zenith_angle_deg: f64,
    /// A rotation from x towards y, still to be applied to all stars and science directions.
    pub field_rotation_deg: f64,
}

impl Telescope {
    /// The largest zenith angle that a system may have.
    pub const MAX_ZENITH_ANGLE_DEG: f64 = 85.0;
}

/// The `[atmosphere]` table, at 500 nm and zenith.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Atmosphere {
    /// The Fried parameter.
    pub r0_m: f64,
    /// The von Kármán outer scale.
    pub outer_scale_m: f64,
    /// Heights above the site, strictly ascending.
    pub heights_m: Vec<f64>,
    /// Each layer's fraction of the turbulence. They sum to one, and some may be zero.
    pub fractions: Vec<f64>,
    /// Each layer's wind speed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_speeds_m_s: Option<Vec<f64>>,
    /// The direction that each layer's wind blows towards, from x towards y.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_directions_deg: Option<Vec<f64>>,
    /// The standard deviation of each layer's wind along each axis.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_spreads_m_s: Option<Vec<f64>>,
    /// Boiling: each layer's correlation falls as `exp(−rate × time)`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decay_rates_per_s: Option<Vec<f64>>,
    /// Whether the winds came with a result or a monitor's log, and were not stated by the user.
    #[serde(skip)]
    pub has_incidental_winds: bool,
}

impl Atmosphere {
    /// The layers with their winds. This never fails for a system that was loaded.
    pub fn profile(&self) -> Result<Profile, ProfileError> {
        let layers = Profile::new(&self.heights_m, &self.fractions)?;
        Ok(layers
            .with_winds(self.wind_speeds_m_s.clone(), radians(&self.wind_directions_deg))
            .with_boiling(self.wind_spreads_m_s.clone(), self.decay_rates_per_s.clone()))
    }
}

pub(crate) fn radians(degrees: &Option<Vec<f64>>) -> Option<Vec<f64>> {
    degrees.as_ref().map(|degrees| degrees.iter().map(|angle| angle.to_radians()).collect())
}

/// One `[[star]]`, with what it inherits from `[sensor]`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Star {
    /// The offset from the axis along x.
    pub x_arcsec: f64,
    /// The offset from the axis along y.
    pub y_arcsec: f64,
    /// A laser star's vertical height above the site; `None` for a natural star.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub altitude_m: Option<f64>,
    /// What the sensor measures.
    pub kind: Kind,
    /// Points or subapertures across the pupil.
    pub samples: usize,
    /// The noise of a wavefront sensor; `None` for slopes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise_nm: Option<f64>,
    /// The noise of a slope sensor; `None` for wavefronts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise_arcsec: Option<f64>,
    /// Nanometres or arcseconds for one stored unit. Never zero.
    pub scale: f64,
    /// The valid samples, `samples` across; `None` for those whose centre is in the pupil.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<Mask>,
    /// How slopes are arranged in the data.
    pub order: Order,
    /// What the two stored slopes measure, once `order` has told them apart.
    #[serde(skip_serializing_if = "Axes::is_default")]
    pub axes: Axes,
    /// The axes along which the columns and the rows of the sensor's stored grid run.
    #[serde(skip_serializing_if = "Axes::is_default")]
    pub mask_axes: Axes,
    /// The modes that the sensor does not measure.
    pub blind: Modes,
    /// The axis of the sensor's grid and slopes that is reversed, before any rotation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flip: Option<Flip>,
    /// The rotation of the sensor's grid and axes, from x towards y.
    pub rotation_deg: f64,
    /// The grid's displacement `[x, y]`, after the rotation.
    pub shift_m: [f64; 2],
    /// The grid's size over its nominal size, along its own x.
    #[serde(skip_serializing_if = "is_one")]
    pub magnification: f64,
    /// The pitch along the grid's own y over that along its x.
    #[serde(skip_serializing_if = "is_one")]
    pub anamorphosis: f64,
    /// The geometry of the spots' elongation, if they are elongated.
    #[serde(flatten)]
    pub elongation: Option<Elongation>,
    /// A factor on the noise of each sample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise_map: Option<NoiseMap>,
    /// The sensor's frame rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_rate_hz: Option<f64>,
    /// The loop gain for this sensor, if not that of `[control]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loop_gain: Option<f64>,
    /// The loop delay for this sensor, in its own frames, if not that of `[control]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loop_delay_frames: Option<f64>,
    /// The rms change in the sodium layer's altitude that focus tracking leaves; `None` for a natural star.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sodium_altitude_rms_m: Option<f64>,
}

/// Serde refuses a path that is not UTF-8, which must not cost the user a finished result.
pub(crate) fn optional_path<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_deref().map(Path::to_string_lossy).serialize(serializer)
}

fn is_one(value: &f64) -> bool {
    *value == 1.0
}

impl Star {
    /// The standard deviation of one value: in nm for wavefronts, in arcsec for slopes.
    pub fn noise(&self) -> f64 {
        self.noise_nm.or(self.noise_arcsec).unwrap_or(f64::NAN)
    }

    /// The sensor's unit in SI: metres per nm for wavefronts, or radians per arcsec for slopes.
    pub fn unit(&self) -> f64 {
        if self.kind == Kind::Wavefront { 1e-9 } else { ARCSEC }
    }

    /// The axes of the sensor's grid as the file states it: `mask_axes` and `flip` together.
    fn grid_axes(&self) -> Axes {
        self.mask_axes.after(Flip::axes(self.flip))
    }

    /// Where a subaperture `[column, row]` on the pupil is in the mask as the file states it.
    pub fn stated_cell(&self, cell: [usize; 2]) -> [usize; 2] {
        self.grid_axes().cell(self.samples, cell)
    }

    /// The sensor's mask on the pupil, from the one that is `stated` in the file.
    pub fn true_mask(&self, stated: &geometry::Mask) -> geometry::Mask {
        self.grid_axes().mask(stated)
    }

    /// The mask that the file would state for the sensor's `mask` on the pupil.
    pub fn stated_mask(&self, mask: &geometry::Mask) -> geometry::Mask {
        self.grid_axes().inverse().mask(mask)
    }

    /// For each valid subaperture of the `mask` on the pupil, row by row, its index in the stated mask.
    pub fn stated_places(&self, mask: &geometry::Mask) -> Vec<usize> {
        self.grid_axes().indices(mask)
    }
}

/// The `[model]` table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Model {
    /// Distinct candidate heights in the order given; `None` leaves the choice to the command.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heights_m: Option<Vec<f64>>,
    /// Ascending borders between clusters. A layer on a border is in the lower cluster.
    pub cluster_splits_m: Vec<f64>,
    /// Each cluster's positive fraction of the turbulence, summing to one; `None` for the atmosphere's totals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_fractions: Option<Vec<f64>>,
    /// How a layer is represented.
    pub layers: Layers,
}

/// How the joint estimate represents a layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Layers {
    /// By the layer's phase on a grid.
    Grid,
    /// By the layer's covariance, without a grid.
    Continuous,
}

/// The `[science]` table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Science {
    /// The wavelength of Strehl ratios.
    pub wavelength_nm: f64,
    /// Offsets `[x, y]` from the axis. Never empty.
    pub directions_arcsec: Vec<[f64; 2]>,
    /// Each direction's weight. They sum to one, and some may be zero.
    pub weights: Vec<f64>,
    /// Where the mirrors are optimised, if not in the science directions.
    #[serde(flatten)]
    pub fit: Option<FitField>,
    /// Points across the pupil.
    pub samples: usize,
    /// The modes that errors leave out.
    pub remove: Modes,
    /// The rms of errors that altomo does not model, which lower Strehl ratios.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra_error_nm: Option<f64>,
    /// The exponent `p` of the extra error's power spectrum, `f^p` in spatial frequency.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra_error_exponent: Option<f64>,
    /// The FWHM of image motion that altomo does not model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_mas: Option<f64>,
    /// The jitter's FWHM across the direction of `jitter_angle_deg`, if that differs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_minor_mas: Option<f64>,
    /// The direction of `jitter_mas`, from x towards y.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_angle_deg: Option<f64>,
}

/// The directions in which the mirrors are optimised.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FitField {
    /// Offsets `[x, y]` from the axis. Never empty.
    pub fit_directions_arcsec: Vec<[f64; 2]>,
    /// Each direction's weight. They sum to one.
    pub fit_weights: Vec<f64>,
}

/// One `[[mirror]]`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Mirror {
    /// `range_m` again, under its other name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) height_m: Option<f64>,
    /// The conjugate distance along the beam, which does not change with the pointing.
    pub range_m: f64,
    /// Actuators across.
    pub actuators: usize,
    /// The distance between neighbouring actuators, along the grid's own x.
    pub pitch_m: f64,
    /// The pitch along the grid's own y over that along its x.
    #[serde(skip_serializing_if = "is_one")]
    pub anamorphosis: f64,
    /// The actuators that exist, `actuators` across; `None` for those that the science field needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<Mask>,
    /// A Gaussian influence function's value one pitch away; `None` exactly when there is `influence`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coupling: Option<f64>,
    /// The absolute path of an array `[actuator, row, column]` of measured shapes.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "optional_path")]
    pub influence: Option<PathBuf>,
    /// What the grid of `influence` spans; `None` for the first actuator to the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub influence_width_m: Option<f64>,
    /// The absolute path of an array `[actuator, mode]`, if the commands are modal.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "optional_path")]
    pub modes: Option<PathBuf>,
    /// The largest size of a command, in its own unit. A controller clips larger ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stroke_limit: Option<f64>,
    /// The axis that is reversed before any rotation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flip: Option<Flip>,
    /// Nanometres of path for one unit of command. Never zero.
    pub scale: f64,
    /// The rotation of the actuator grid, from x towards y.
    pub rotation_deg: f64,
    /// The grid's displacement `[x, y]`, after the rotation.
    pub shift_m: [f64; 2],
}

impl Mirror {
    /// The coupling of a mirror that states neither that nor its shapes.
    pub(crate) const DEFAULT_COUPLING: f64 = 0.3;

    /// Whether the file says what a command does, and not only where the actuators are.
    pub fn is_described(&self) -> bool {
        self.scale != 1.0 || self.coupling != Some(Self::DEFAULT_COUPLING)
    }
}

/// The `[loop]` table. The data may supply what it leaves out.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LoopKeys {
    /// Where the commands are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commands: Option<Commands>,
    /// Where the commands' frame numbers or times are, if not beside them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<Commands>,
    /// The absolute path of the matrix from stored commands to stored measurements.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "optional_path")]
    pub interaction: Option<PathBuf>,
    /// The mirrors' true response divided by the response in the interaction matrix.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interaction_gain: Option<f64>,
    /// Frames from a command to the measurement that sees it. It may be fractional.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_frames: Option<f64>,
}

impl LoopKeys {
    /// Whether no key is given.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// Where an array that accompanies the data is kept: the mirror commands of a closed loop, or a clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Commands {
    /// In one array, at this absolute path.
    File(PathBuf),
    /// In the part of this name of each data file. Written `"[name]"`; held without the outer
    /// brackets, so that a table's column, `"[table][column]"`, is `table][column`.
    Part(String),
    /// In a file for each data file. The one `*` stands for the data file's stem or its differing part.
    Pattern(PathBuf),
}

impl Commands {
    /// Reads the name of a file, a part as `[name]`, or a pattern with one `*`. `None` for other text.
    pub fn parse(text: &Path) -> Option<Self> {
        let words = text.to_string_lossy();
        let part = words.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).map(str::trim);
        match (part, words.matches('*').count()) {
            (Some(""), _) | (None, 2..) => None,
            (Some(name), _) => Some(Self::Part(name.to_owned())),
            (None, 0) => Some(Self::File(text.to_owned())),
            (None, 1) => Some(Self::Pattern(text.to_owned())),
        }
    }
}

impl Serialize for Commands {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::File(file) | Self::Pattern(file) => serializer.collect_str(&file.display()),
            Self::Part(name) => serializer.collect_str(&format_args!("[{name}]")),
        }
    }
}
