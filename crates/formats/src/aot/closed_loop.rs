//! The control loops of an AOT file, gathered into one.
//!
//! AOT has a loop for each pair of a sensor and a corrector, and defines the interaction matrix as the
//! sensor's response to each actuator. So `data = open + interaction × commands`.

use super::Sensor;
use super::container::{Container, find};
use super::frames::{Block, side_by_side};
use super::instrument::uplink_correctors;
use super::sensor::Recording;
use crate::FileError;
use crate::array::limits::{MAX_AOT_SAMPLES, MAX_WHOLE_VALUES};
use crate::array::{Array, ArrayReader};

/// Delays that differ by less, in frames, were the same before they were rounded.
const DELAY_TOLERANCE: f64 = 1e-3;

/// The terms of `open[t] = data[t] - interaction × commands[t - delay_frames]`, in stored units.
#[derive(Debug)]
#[non_exhaustive]
pub struct ClosedLoop {
    /// Of shape `[frames, actuators]`, with all mirrors side by side.
    pub commands: ArrayReader,
    /// Of shape `[values, actuators]`, with rows in the order of the measurements.
    pub interaction: Array,
    /// From the middle of an exposure to the middle of its command. Need not be whole.
    pub delay_frames: f64,
}

/// A closed loop whose sensor's measurements still hold its correction.
#[derive(Debug)]
pub(super) struct ControlLoop {
    name: String,
    /// An index into the description's sensors.
    sensor: usize,
    corrector: String,
    commands: Option<String>,
    interaction: Option<String>,
    delay: Option<f64>,
}

/// Finds the closed loops, and gives a loop's rate to a sensor that has none of its own.
pub(super) fn read(
    container: &Container,
    sensors: &mut [Sensor],
    recordings: &[Recording],
    notes: &mut Vec<String>,
) -> Result<Vec<ControlLoop>, FileError> {
    let columns = ["COMMANDED_UID", "TIME_UID", "STATUS", "COMMANDS", "FRAMERATE", "DELAY"];
    let controls = container.table("AOT_LOOPS_CONTROL", &["INPUT_SENSOR_UID", "INTERACTION_MATRIX"])?;
    let uplink = uplink_correctors(container)?;
    let mut loops = Vec::new();
    for row in container.table("AOT_LOOPS", &columns)? {
        // Offload loops have no control row: they move a shape between mirrors without changing its sum.
        let Some(control) = find(&controls, row.uid()) else { continue };
        let input = control.target("INPUT_SENSOR_UID");
        let Some(sensor) = sensors.iter().position(|sensor| Some(sensor.name.as_str()) == input) else {
            continue;
        };
        let (name, corrector) =
            (row.uid().to_owned(), row.target("COMMANDED_UID").unwrap_or_default().to_owned());
        sensors[sensor].frame_rate_hz = sensors[sensor].frame_rate_hz.or(row.positive("FRAMERATE"));
        if row.is("STATUS", "Open") || uplink.contains(&corrector) {
            continue;
        }
        let recording = &recordings[sensor];
        if recording.measurements.as_deref().is_some_and(is_named_pseudo_open_loop) {
            notes.push(format!("Loop `{name}` is closed, but its measurements are named as pseudo-open-loop, and are taken so."));
            continue;
        }
        if recording.clock.as_deref().zip(row.text("TIME_UID")).is_some_and(|(own, loops)| own != loops) {
            notes.push(format!(
                "Loop `{name}` and its sensor have times of their own; their frames are paired in order."
            ));
        }
        let [commands, interaction] =
            [row.text("COMMANDS"), control.text("INTERACTION_MATRIX")].map(|text| text.map(str::to_owned));
        loops.push(ControlLoop {
            name,
            sensor,
            corrector,
            commands,
            interaction,
            delay: row.number("DELAY"),
        });
    }
    note_unpaired(&loops, sensors, notes);
    Ok(loops)
}

/// AOT has no flag for pseudo-open-loop data, so only the name of the image can tell.
fn is_named_pseudo_open_loop(reference: &str) -> bool {
    let name = reference.to_ascii_uppercase();
    let mut words = name.split(|letter: char| !letter.is_ascii_alphabetic());
    words.any(|word| matches!(word, "POL" | "POLS" | "PSOL") || word.starts_with("PSEUDO"))
}

fn note_unpaired(loops: &[ControlLoop], sensors: &[Sensor], notes: &mut Vec<String>) {
    let mut correctors: Vec<_> = loops.iter().map(|control| control.corrector.as_str()).collect();
    correctors.sort_unstable();
    correctors.dedup();
    for (index, sensor) in sensors.iter().enumerate() {
        let mut unseen = correctors.clone();
        unseen.retain(|name| {
            !loops.iter().any(|control| control.sensor == index && control.corrector == *name)
        });
        if !unseen.is_empty() {
            notes.push(format!(
                "Sensor `{}`: no closed loop links it to {}, so nothing of that is removed from its measurements.",
                sensor.name,
                unseen.join(", ")
            ));
        }
    }
}

/// A loop with everything that is needed of it.
struct Complete<'a> {
    control: &'a ControlLoop,
    commands: &'a str,
    interaction: &'a str,
    delay: f64,
}

impl ControlLoop {
    fn complete(&self, container: &Container) -> Result<Complete<'_>, FileError> {
        let delay = self.delay.filter(|&delay| delay >= 0.0);
        if let (Some(commands), Some(interaction), Some(delay)) = (&self.commands, &self.interaction, delay) {
            return Ok(Complete { control: self, commands, interaction, delay });
        }
        let needs = [
            (self.commands.is_none(), "COMMANDS"),
            (self.interaction.is_none(), "INTERACTION_MATRIX"),
            (delay.is_none(), "DELAY"),
        ];
        let missing: Vec<_> =
            needs.iter().filter(|(is_missing, _)| *is_missing).map(|(_, name)| *name).collect();
        Err(container.fault(format!(
            "loop `{}` is closed but has no {}, so open-loop slopes cannot be recovered; \
             add what is missing with aotpy, or mark the loop as open if it was",
            self.name,
            missing.join(" or ")
        )))
    }
}

/// One series of commands, and the columns that it takes in the interaction matrix.
struct Commanded<'a> {
    corrector: &'a str,
    reference: &'a str,
    columns: std::ops::Range<usize>,
}

impl Commanded<'_> {
    fn serves(&self, complete: &Complete<'_>) -> bool {
        self.corrector == complete.control.corrector && self.reference == complete.commands
    }
}

pub(super) fn assemble(
    container: &Container,
    loops: &[ControlLoop],
    sensors: &[Sensor],
    recordings: &[Recording],
) -> Result<Option<ClosedLoop>, FileError> {
    if loops.is_empty() {
        return Ok(None);
    }
    let loops = loops.iter().map(|control| control.complete(container)).collect::<Result<Vec<_>, _>>()?;
    let delay_frames = common_delay(container, &loops)?;
    let (series, commands) = open_commands(container, &loops, sensors[0].frames)?;
    let values =
        |recordings: &[Recording]| recordings.iter().map(|recording| 2 * recording.places.len()).sum();
    let mut interaction = zeros(container, values(recordings), commands.shape()[1])?;
    for commanded in &series {
        for complete in loops.iter().filter(|complete| commanded.serves(complete)) {
            let sensor = complete.control.sensor;
            let first_row = values(&recordings[..sensor]);
            place(container, complete, &recordings[sensor], first_row, commanded, &mut interaction)?;
        }
    }
    Ok(Some(ClosedLoop { commands, interaction, delay_frames }))
}

fn common_delay(container: &Container, loops: &[Complete<'_>]) -> Result<f64, FileError> {
    let first = &loops[0];
    match loops.iter().find(|other| (other.delay - first.delay).abs() > DELAY_TOLERANCE) {
        None => Ok(first.delay),
        Some(other) => Err(container.fault(format!(
            "loop `{}` has a DELAY of {} frames and loop `{}` of {}, but one delay must serve all; \
             shift one loop's commands with aotpy, and give both the same",
            first.control.name, first.delay, other.control.name, other.delay
        ))),
    }
}

/// Opens each series of commands once, however many loops share it.
fn open_commands<'a>(
    container: &Container,
    loops: &[Complete<'a>],
    frames: usize,
) -> Result<(Vec<Commanded<'a>>, ArrayReader), FileError> {
    let (mut series, mut blocks) = (Vec::<Commanded<'_>>::new(), Vec::new());
    for complete in loops {
        if series.iter().any(|commanded| commanded.serves(complete)) {
            continue;
        }
        let reader = container.image(complete.commands)?.reader;
        let actuators = match *reader.shape() {
            [own, actuators] if own == frames && actuators <= MAX_AOT_SAMPLES * MAX_AOT_SAMPLES => actuators,
            ref shape => {
                return Err(container.fault(format!(
                    "loop `{}` has COMMANDS of shape {shape:?}, not [{frames}, actuators] as its sensor's \
                     frames require; export both over the same frames",
                    complete.control.name
                )));
            }
        };
        let start = series.last().map_or(0, |last| last.columns.end);
        let (corrector, reference) = (complete.control.corrector.as_str(), complete.commands);
        series.push(Commanded { corrector, reference, columns: start..start + actuators });
        blocks.push(Block { reader, order: None });
    }
    Ok((series, side_by_side(container.locator(), blocks)?))
}

fn zeros(container: &Container, rows: usize, columns: usize) -> Result<Array, FileError> {
    let (count, mut values) = (rows.saturating_mul(columns), Vec::new());
    if count > MAX_WHOLE_VALUES || values.try_reserve_exact(count).is_err() {
        return Err(container.fault(format!(
            "an interaction matrix of {rows} by {columns} is past the memory at hand or the limit of \
             {MAX_WHOLE_VALUES} values; export fewer loops"
        )));
    }
    values.resize(count, 0.0);
    Ok(Array { shape: vec![rows, columns], values })
}

/// Copies one loop's matrix, stored as subapertures by axes by actuators, into the whole.
fn place(
    container: &Container,
    complete: &Complete<'_>,
    recording: &Recording,
    first_row: usize,
    commanded: &Commanded<'_>,
    whole: &mut Array,
) -> Result<(), FileError> {
    let count = recording.places.len();
    let mut reader = container.image(complete.interaction)?.reader;
    let expected = [count, 2, commanded.columns.len()];
    if reader.shape() != expected {
        return Err(container.fault(format!(
            "loop `{}` has an INTERACTION_MATRIX of shape {:?}, not {expected:?} \
             (subapertures, axes, actuators); correct it with aotpy",
            complete.control.name,
            reader.shape()
        )));
    }
    let mut in_stored_order: Vec<_> = (0..count).collect();
    in_stored_order.sort_unstable_by_key(|&subaperture| recording.places[subaperture]);
    for row in in_stored_order.into_iter().flat_map(|subaperture| [subaperture, count + subaperture]) {
        reader.read(&mut whole.values[(first_row + row) * whole.shape[1]..][commanded.columns.clone()])?;
    }
    Ok(())
}
