//! The sensors of an AOT file, and their stars.

use super::container::{Container, Image, Row, find};
use super::index_map::IndexMap;
use super::notes::Notes;
use super::{Sensor, Telescope};
use crate::Result;
use crate::array::limits::MAX_AOT_SAMPLES;

const ARCSEC_PER_DEGREE: f64 = 3600.0;
const SODIUM_ALTITUDE_M: f64 = 90_000.0;
const COLUMNS: [&str; 7] = [
    "TYPE",
    "SOURCE_UID",
    "DETECTOR_UID",
    "N_VALID_SUBAPERTURES",
    "MEASUREMENTS",
    "SUBAPERTURE_MASK",
    "TRANSFORMATION_MATRIX",
];

/// How a sensor's slopes are stored.
#[derive(Debug)]
pub(super) struct Recording {
    /// The reference to an image of frames by axes by subapertures.
    pub measurements: Option<String>,
    /// The rows in the table of times that may be its clock: its own, then its loops'.
    pub clocks: Vec<String>,
    /// For each lit subaperture, row by row, its stored place.
    pub places: Vec<usize>,
}

impl Recording {
    /// For all x and then all y, the place in a stored frame.
    pub(super) fn order(&self) -> Vec<usize> {
        let count = self.places.len();
        [0, count].iter().flat_map(|start| self.places.iter().map(move |place| start + place)).collect()
    }
}

/// A Shack-Hartmann sensor's row, with what the header of its measurements says.
struct Candidate<'a> {
    row: &'a Row,
    frames: usize,
    subapertures: usize,
    unit: Option<String>,
    clock: Option<String>,
}

/// The tables to which a sensor's row refers.
struct Context<'a> {
    container: &'a Container,
    telescope: &'a Telescope,
    sources: Vec<Row>,
    sodium: Vec<Row>,
    rayleigh: Vec<Row>,
    detectors: Vec<Row>,
}

/// The Shack-Hartmann sensors with as many frames as the one that has most subapertures.
///
/// Tip-tilt and truth sensors often run at rates of their own, and cannot share a frame with the rest.
pub(super) fn read(
    container: &Container,
    telescope: &Telescope,
    notes: &mut Notes,
) -> Result<(Vec<Sensor>, Vec<Recording>)> {
    let rows = container.table("AOT_WAVEFRONT_SENSORS", &COLUMNS)?;
    let (usable, others): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.is("TYPE", "Shack-Hartmann"));
    for row in others {
        notes.leave_out(row.uid(), "only Shack-Hartmann sensors are read");
    }
    let candidates =
        usable.into_iter().map(|row| candidate(container, row)).collect::<Result<Vec<_>, _>>()?;
    let leader =
        candidates.iter().max_by_key(|sensor| (sensor.frames > 0, sensor.subapertures, sensor.frames));
    let frames = leader.map(|sensor| sensor.frames).ok_or_else(|| {
        container.fault(
            "AOT_WAVEFRONT_SENSORS has no Shack-Hartmann sensor, the only kind that is read; \
             convert the signals to slopes or wavefronts, and save those as an array",
        )
    })?;
    let (kept, others): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|sensor| sensor.frames == frames);
    for Candidate { row, frames: own, .. } in others {
        notes.leave_out(row.uid(), format!("{own} frames, where the main sensors have {frames}"));
    }
    let context = Context::new(container, telescope)?;
    kept.into_iter().map(|candidate| context.describe(candidate, notes)).collect()
}

fn candidate<'a>(container: &Container, row: &'a Row) -> Result<Candidate<'a>> {
    let fault =
        |cause: String| container.fault(format!("sensor `{}` {cause}; correct it with aotpy", row.uid()));
    let stated = row.positive("N_VALID_SUBAPERTURES").map(|count| count as usize);
    let (frames, subapertures, unit, clock) = match row.text("MEASUREMENTS") {
        None => (0, stated.unwrap_or(0), None, None),
        Some(reference) => {
            let Image { reader, unit, clock } = container.image(reference)?;
            match *reader.shape() {
                [frames, 2, count] if stated.is_none_or(|stated| stated == count) => {
                    (frames, count, unit, clock)
                }
                ref shape => {
                    let count = stated.map_or("subapertures".to_owned(), |count| count.to_string());
                    return Err(fault(format!(
                        "has MEASUREMENTS of shape {shape:?}, not [frames, 2, {count}]"
                    )));
                }
            }
        }
    };
    let most = MAX_AOT_SAMPLES * MAX_AOT_SAMPLES;
    if !(1..=most).contains(&subapertures) {
        return Err(fault(format!("has {subapertures} valid subapertures, but must have from 1 to {most}")));
    }
    Ok(Candidate { row, frames, subapertures, unit, clock })
}

impl<'a> Context<'a> {
    fn new(container: &'a Container, telescope: &'a Telescope) -> Result<Self> {
        Ok(Self {
            container,
            telescope,
            sources: container.table("AOT_SOURCES", &["TYPE", "AZIMUTH_OFFSET", "ELEVATION_OFFSET"])?,
            sodium: container.table("AOT_SOURCES_SODIUM_LGS", &["HEIGHT"])?,
            rayleigh: container.table("AOT_SOURCES_RAYLEIGH_LGS", &["DISTANCE"])?,
            detectors: container.table("AOT_DETECTORS", &["PIXEL_SCALE", "FRAME_RATE"])?,
        })
    }

    fn describe(&self, candidate: Candidate<'_>, notes: &mut Notes) -> Result<(Sensor, Recording)> {
        let Candidate { row, frames, subapertures, unit, clock } = candidate;
        let source = row.follow("SOURCE_UID", &self.sources);
        let detector = row.follow("DETECTOR_UID", &self.detectors);
        let offsets = ["AZIMUTH_OFFSET", "ELEVATION_OFFSET"].map(|column| source?.number(column));
        let has_offsets = !offsets.contains(&None);
        if offsets != [None, None] {
            notes.note("A star's x is taken as its offset in azimuth, and its y as that in elevation.");
        }
        let mut note = |clause: &str| notes.note_on(row.uid(), clause);
        if !has_offsets {
            note("the file lacks an offset of the star");
        }
        if row.text("TRANSFORMATION_MATRIX").is_some() {
            note("the transformation matrix is not applied; give any rotation or shift in the system file");
        }
        let [x_arcsec, y_arcsec] = offsets.map(|degrees| degrees.unwrap_or(0.0) * ARCSEC_PER_DEGREE);
        let (samples, mask, places) = match self.mask(row, subapertures, &mut note)? {
            Some(mask) => (Some(mask.samples), Some(mask.lit), mask.places),
            None => (None, None, (0..subapertures).collect()),
        };
        let sensor = Sensor {
            name: row.uid().to_owned(),
            samples,
            mask,
            subapertures,
            x_arcsec,
            y_arcsec,
            has_offsets,
            altitude_m: source.and_then(|source| self.altitude(source, &mut note)),
            arcsec_per_unit: arcsec_per_unit(unit.as_deref(), detector, &mut note),
            frame_rate_hz: detector.and_then(|detector| detector.positive("FRAME_RATE")),
            frames,
        };
        let measurements = row.text("MEASUREMENTS").map(str::to_owned);
        Ok((sensor, Recording { measurements, clocks: clock.into_iter().collect(), places }))
    }

    fn mask(&self, row: &Row, count: usize, note: &mut impl FnMut(&str)) -> Result<Option<IndexMap>> {
        let mask = match row.text("SUBAPERTURE_MASK") {
            Some(reference) => IndexMap::read(self.container, reference, row.uid(), count)?,
            None if count == 1 => {
                IndexMap { samples: 1, lit: vec![true], places: vec![0], counts_from_one: false }
            }
            None => {
                note("there is no subaperture mask, so the values are kept in their stored order");
                return Ok(None);
            }
        };
        if mask.counts_from_one {
            note("the mask's indices are taken to count from 1, though AOT counts from 0");
        }
        Ok(Some(mask))
    }

    fn altitude(&self, source: &Row, note: &mut impl FnMut(&str)) -> Option<f64> {
        let stated = if source.is("TYPE", "Sodium Laser Guide Star") {
            find(&self.sodium, source.uid()).and_then(|row| row.positive("HEIGHT"))
        } else if source.is("TYPE", "Rayleigh Laser Guide Star") {
            // The range gate fixes the distance along the beam, not the height.
            let cosine = self.telescope.zenith_angle_deg.unwrap_or(0.0).to_radians().cos();
            find(&self.rayleigh, source.uid()).and_then(|row| Some(row.positive("DISTANCE")? * cosine))
        } else {
            return None;
        };
        if stated.is_none() {
            note("the laser star has no height, so the sodium layer's 90 km is assumed");
        }
        stated.or(Some(SODIUM_ALTITUDE_M))
    }
}

fn arcsec_per_unit(unit: Option<&str>, detector: Option<&Row>, note: &mut impl FnMut(&str)) -> Option<f64> {
    let from_radians = |radians: f64| radians.to_degrees() * ARCSEC_PER_DEGREE;
    let pixel = detector.and_then(|detector| detector.positive("PIXEL_SCALE")).map(from_radians);
    let scale = match unit.map(str::to_ascii_lowercase).as_deref() {
        Some("arcsec" | "arcsecond" | "arcseconds") => Some(1.0),
        Some("mas") => Some(1e-3),
        Some("deg") => Some(ARCSEC_PER_DEGREE),
        Some("rad" | "radian" | "radians") => Some(from_radians(1.0)),
        Some("pix" | "px" | "pixel" | "pixels") => pixel,
        None => pixel.inspect(|_| note("the measurements have no unit, so pixels are assumed")),
        Some(_) => None,
    };
    if scale.is_none() {
        note("the file does not say how many arcseconds a stored unit is");
    }
    scale
}
