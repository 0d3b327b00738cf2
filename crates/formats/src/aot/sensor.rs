//! The sensors of an AOT file, and their stars.

use super::container::{Container, Row, find};
use super::notes::{NoteKind, Notes};
use super::{Sensor, Telescope};
use crate::Result;
use crate::array::limits::MAX_AOT_SAMPLES;

const ARCSEC_PER_DEGREE: f64 = 3600.0;
const SODIUM_ALTITUDE_M: f64 = 90_000.0;
/// The mark of a cell in a mask that is no valid subaperture.
const INVALID: f64 = -1.0;
const COLUMNS: [&str; 7] = [
    "TYPE",
    "SOURCE_UID",
    "DETECTOR_UID",
    "N_VALID_SUBAPERTURES",
    "MEASUREMENTS",
    "SUBAPERTURE_MASK",
    "TRANSFORMATION_MATRIX",
];

/// Takes a note about one sensor.
type Note<'a> = &'a mut dyn FnMut(&str);

/// How a sensor's slopes are stored.
#[derive(Debug)]
pub(super) struct Recording {
    /// The reference to an image of frames by axes by subapertures.
    pub measurements: Option<String>,
    /// The rows in the table of times that may be its clock: its own, then its loops'.
    pub clocks: Vec<String>,
    /// The stored index of each valid subaperture, row by row.
    pub indices: Vec<usize>,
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
struct SensorTables<'a> {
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
        notes.add(NoteKind::LeftOut, Some(row.uid()), "only Shack-Hartmann sensors are read");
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
        notes.add(
            NoteKind::LeftOut,
            Some(row.uid()),
            format!("{own} frames, where the main sensors have {frames}"),
        );
    }
    let tables = SensorTables::new(container, telescope)?;
    kept.into_iter().map(|candidate| tables.describe(candidate, notes)).collect()
}

fn candidate<'a>(container: &Container, row: &'a Row) -> Result<Candidate<'a>> {
    let fault = |cause: String| container.invalid(format!("sensor `{}` {cause}", row.uid()));
    let stated = row.positive("N_VALID_SUBAPERTURES").map(|count| count as usize);
    let image = row.text("MEASUREMENTS").map(|reference| container.image(reference)).transpose()?;
    let (frames, subapertures) = match image.as_ref().map(|image| image.reader.shape()) {
        None => (0, stated.unwrap_or(0)),
        Some(&[frames, 2, count]) if stated.is_none_or(|stated| stated == count) => (frames, count),
        Some(shape) => {
            let count = stated.map_or("subapertures".to_owned(), |count| count.to_string());
            return Err(fault(format!("has MEASUREMENTS of shape {shape:?}, not [frames, 2, {count}]")));
        }
    };
    let max = MAX_AOT_SAMPLES * MAX_AOT_SAMPLES;
    if !(1..=max).contains(&subapertures) {
        return Err(fault(format!("has {subapertures} valid subapertures, but must have from 1 to {max}")));
    }
    let (unit, clock) = image.map(|image| (image.unit, image.clock)).unwrap_or_default();
    Ok(Candidate { row, frames, subapertures, unit, clock })
}

impl<'a> SensorTables<'a> {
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
        let mut note = |clause: &str| notes.add(NoteKind::Answerable, Some(row.uid()), clause);
        if !has_offsets {
            note("the file lacks an offset of the star");
        }
        if row.text("TRANSFORMATION_MATRIX").is_some() {
            note("the transformation matrix is not applied; give any rotation or shift in the system file");
        }
        let [x_arcsec, y_arcsec] = offsets.map(|degrees| degrees.unwrap_or(0.0) * ARCSEC_PER_DEGREE);
        let (mask, indices) = self.mask(row, subapertures, &mut note)?;
        let sensor = Sensor {
            name: row.uid().to_owned(),
            samples: mask.as_ref().map(|mask| mask.len().isqrt()),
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
        Ok((sensor, Recording { measurements, clocks: clock.into_iter().collect(), indices }))
    }

    /// Which cells of the square mask are valid, if that is known, and the stored index of each valid one.
    fn mask(&self, row: &Row, count: usize, note: Note<'_>) -> Result<(Option<Vec<bool>>, Vec<usize>)> {
        let Some(reference) = row.text("SUBAPERTURE_MASK") else {
            if count > 1 {
                note("there is no subaperture mask, so the values are kept in their stored order");
            }
            return Ok(((count == 1).then(|| vec![true]), (0..count).collect()));
        };
        let fault =
            |cause| self.container.invalid(format!("the SUBAPERTURE_MASK of sensor `{}` {cause}", row.uid()));
        let reader = self.container.image(reference)?.reader;
        let shape = reader.shape();
        if !matches!(*shape, [rows, columns] if rows == columns && rows <= MAX_AOT_SAMPLES) {
            return Err(fault(format!(
                "has shape {shape:?}, but must be square and at most {MAX_AOT_SAMPLES} across"
            )));
        }
        let cells = reader.into_array()?.values;
        let indices: Vec<_> = cells.iter().copied().filter(|&cell| cell != INVALID).collect();
        // Files converted from GALACSI count from 1, against the standard.
        let first = usize::from(!indices.contains(&0.0));
        let mut sorted = indices.clone();
        sorted.sort_by(f64::total_cmp);
        if !sorted.into_iter().eq((first..first + count).map(|index| index as f64)) {
            return Err(fault(format!(
                "must hold each index from 0 to {} once, and -1 elsewhere",
                count - 1
            )));
        }
        if first == 1 {
            note("the mask's indices are taken to count from 1, though AOT counts from 0");
        }
        let is_valid = cells.iter().map(|&cell| cell != INVALID).collect();
        Ok((Some(is_valid), indices.iter().map(|&index| index as usize - first).collect()))
    }

    fn altitude(&self, source: &Row, note: Note<'_>) -> Option<f64> {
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

fn arcsec_per_unit(unit: Option<&str>, detector: Option<&Row>, note: Note<'_>) -> Option<f64> {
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
