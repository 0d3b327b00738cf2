//! Where a data file disagrees with the system file, and what in it is not used.

use std::fmt;

use altomo_formats::aot::{Description, Sensor};
use altomo_io::{Kind, Star};

use crate::Instrument;

/// Scales that differ by more than this fraction are not the same number, rounded.
const SCALE_TOLERANCE: f64 = 0.01;
/// The tolerance on a star's position: a fraction of the asterism's radius, and a minimum in arcseconds.
const OFFSET_TOLERANCE: [f64; 2] = [0.02, 0.1];

/// Something about a file that its user should know. Stars are counted from 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Remark {
    /// What the file's reader assumed or left out.
    Note(String),
    /// The file's timestamps give this frame rate, in Hz, which is implausible.
    UnlikelyRate(f64),
    /// A star, the scale that the file gives it, and the overriding scale that is used.
    OtherScale(usize, f64, f64),
    /// The file marks other subapertures as valid for these stars.
    OtherMask(Vec<usize>),
    /// The file puts these stars at these other positions, in arcseconds.
    OtherOffsets(Vec<(usize, [f64; 2])>),
    /// The part of this name numbers its frames differently from the first part.
    OtherNumbers(String),
    /// The tip-tilt or focus loop of this name cannot be added back to the measurements.
    LoopPassedOver(String),
    /// The file has commands in the column of this name, but is read as open-loop data.
    CommandsUnused(String),
    /// The commands of this name have this many more rows than there are frames.
    SurplusCommands(String, usize),
    /// The interaction matrix fits the data in an order that the system file does not state.
    MatrixReordered(&'static str),
    /// The mirror moves with the residuals instead of against them.
    WrongSign,
    /// The mirror's moves are uncorrelated with the residuals.
    NoFeedback,
}

impl fmt::Display for Remark {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&match self {
            Self::Note(note) => note.clone(),
Self::UnlikelyRate(hz) => format!("its times give {hz} frames a second, which is too implausible or imprecise to be used"),
            Self::OtherScale(star, own, used) => format!(
                "it gives star {} a scale of {own:.6} arcsec, but the override's {used} is used",
                star + 1
            ),
            Self::OtherMask(stars) => {
                let stars = stars.iter().map(|star| (star + 1).to_string()).collect::<Vec<_>>().join(", ");
                format!(
                    "for star {stars}, its subaperture mask differs from the system file's, which is used; \
                     run `altomo init` on this file to get the file's own mask"
                )
            }
            Self::OtherOffsets(stars) => {
                let position =
                    |(star, [x, y]): &(usize, [f64; 2])| format!("star {} at ({x:.1}, {y:.1})", star + 1);
                let stars = stars.iter().map(position).collect::<Vec<_>>().join(", ");
                format!("its offsets put {stars} arcsec, but the system file's positions are used")
            }
            Self::OtherNumbers(name) => {
                format!("{name} has different frame numbers, but its rows are assumed to be the same frames")
            }
            Self::LoopPassedOver(name) => format!(
                "loop `{name}` lacks its commands or its interaction matrix, and is passed over; it moves only \
                 tilt or focus, which a profile leaves out"
            ),
            Self::CommandsUnused(column) => format!(
                "it is read as open-loop, since the commands in {column} are constant or the sensors do not see the mirror"
            ),
            Self::SurplusCommands(name, rows) => format!(
                "{name} has {rows} more commands than there are frames; the two are assumed to start together, \
                 and the result is wrong if they do not"
            ),
            Self::MatrixReordered(order) => format!(
                "the interaction matrix matches the residuals only with its rows {order}, so it is read that way"
            ),
            Self::WrongSign => String::from(
                "the loop's sign looks wrong: interaction × commands moves with the residuals, not against \
                 them; negate the interaction matrix",
            ),
            Self::NoFeedback => String::from(
                "interaction × commands is uncorrelated with the residuals: check that the matrix's rows are in \
                 the data's order, and that the commands are those of these frames",
            ),
        })
    }
}

/// The stars, counted from 0, to which an AOT file gives another scale, each with that scale.
pub(crate) fn other_scales(description: &Description, instrument: &Instrument) -> Vec<(usize, f64)> {
    let other = |(index, (own, star)): (usize, (&Sensor, &Star))| {
        let scale = own.arcsec_per_unit.filter(|_| star.kind == Kind::Slopes)?;
        ((star.scale.abs() / scale - 1.0).abs() > SCALE_TOLERANCE).then_some((index, scale))
    };
    description.sensors.iter().zip(&instrument.stars).enumerate().filter_map(other).collect()
}

/// What an AOT file assumed, and where it contradicts the system file.
pub(crate) fn about_aot(description: &Description, instrument: &Instrument) -> Vec<Remark> {
    let mut remarks: Vec<Remark> = description.cautions.iter().cloned().map(Remark::Note).collect();
    let scales = other_scales(description, instrument).into_iter();
    remarks.extend(scales.map(|(star, scale)| Remark::OtherScale(star, scale, instrument.stars[star].scale)));
    let radius = instrument.stars.iter().map(|star| star.x_arcsec.hypot(star.y_arcsec)).fold(0.0, f64::max);
    let tolerance = f64::max(OFFSET_TOLERANCE[0] * radius, OFFSET_TOLERANCE[1]);
    let mut masks = vec![];
    let mut offsets = vec![];
    for (index, (own, star)) in description.sensors.iter().zip(&instrument.stars).enumerate() {
        let mask = star.stated_mask(instrument.sensor(index).mask());
        let across = mask.across();
        let is_same = |valid: &Vec<bool>| {
            valid.len() == across * across
                && mask.cells().iter().all(|[column, row]| valid[row * across + column])
        };
        masks.extend(own.mask.as_ref().filter(|valid| !is_same(valid)).map(|_| index));
        if own.has_offsets && (own.x_arcsec - star.x_arcsec).hypot(own.y_arcsec - star.y_arcsec) > tolerance {
            offsets.push((index, [own.x_arcsec, own.y_arcsec]));
        }
    }
    remarks.extend((!masks.is_empty()).then_some(Remark::OtherMask(masks)));
    remarks.extend((!offsets.is_empty()).then_some(Remark::OtherOffsets(offsets)));
    remarks
}
