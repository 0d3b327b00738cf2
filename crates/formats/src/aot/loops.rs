//! The control loops of an AOT file. It has one for each pair of a sensor and a corrector.

use std::collections::BTreeSet;

use super::Sensor;
use super::container::{Container, Row, find};
use super::instrument::uplink_correctors;
use super::interaction::InteractionImages;
use super::notes::{NoteKind, Notes};
use super::sensor::Recording;
use crate::array::ArrayReader;
use crate::array::limits::MAX_AOT_SAMPLES;
use crate::{FileError, Result};

const LOOP_COLUMNS: [&str; 7] =
    ["COMMANDED_UID", "TIME_UID", "STATUS", "COMMANDS", "FRAMERATE", "DELAY", "TIME_FILTER_NUM"];
const CONTROL_COLUMNS: [&str; 4] =
    ["INPUT_SENSOR_UID", "INTERACTION_MATRIX", "MODES_TO_MEASUREMENTS", "COMMANDS_TO_MODES"];

pub(super) const MAX_ACTUATORS: usize = MAX_AOT_SAMPLES * MAX_AOT_SAMPLES;

/// Delays that differ by less, in frames, were the same before they were rounded.
const DELAY_TOLERANCE: f64 = 1e-3;

/// A closed loop whose sensor's measurements still hold its correction.
#[derive(Clone, Debug)]
pub(super) struct ControlLoop {
    pub name: String,
    /// An index into the description's sensors.
    pub sensor: usize,
    pub corrector: String,
    /// The reference to an image of frames by actuators. Loops that hold copies of one series share it.
    pub commands: Option<String>,
    /// The loop's row in the table of times.
    pub clock: Option<String>,
    pub interaction: Option<InteractionImages>,
    pub delay: Option<f64>,
    /// The reference to an image of modes by the numerators of their filters.
    pub filter: Option<String>,
}

impl ControlLoop {
    fn new(row: &Row, control: &Row, sensor: usize) -> Self {
        Self {
            name: row.uid().to_owned(),
            sensor,
            corrector: row.target("COMMANDED_UID").unwrap_or_default().to_owned(),
            commands: row.text("COMMANDS").map(str::to_owned),
            clock: row.target("TIME_UID").map(str::to_owned),
            interaction: InteractionImages::of(control),
            delay: row.number("DELAY").filter(|&delay| delay >= 0.0),
            filter: row.text("TIME_FILTER_NUM").map(str::to_owned),
        }
    }

    /// Whether both loops state a delay, and not the same one.
    pub(super) fn differs_in_delay(&self, other: &Self) -> bool {
        self.delay.zip(other.delay).is_some_and(|(own, other)| (own - other).abs() > DELAY_TOLERANCE)
    }
}

/// Finds the closed loops. Any loop, open or closed, lends its rate and its clock to its sensor.
pub(super) fn read(
    container: &Container,
    sensors: &mut [Sensor],
    recordings: &mut [Recording],
    notes: &mut Notes,
) -> Result<Vec<ControlLoop>> {
    let controls = container.table("AOT_LOOPS_CONTROL", &CONTROL_COLUMNS)?;
    let uplink = uplink_correctors(container)?;
    let mut loops = Vec::new();
    for row in container.table("AOT_LOOPS", &LOOP_COLUMNS)? {
        // Offload loops have no control row: they move a shape between mirrors without changing its sum.
        let Some(control) = find(&controls, row.uid()) else { continue };
        let input = control.target("INPUT_SENSOR_UID");
        let Some(index) = sensors.iter().position(|sensor| Some(sensor.name.as_str()) == input) else {
            continue;
        };
        let mut found = ControlLoop::new(&row, control, index);
        let sensor = &mut sensors[index];
        let recording = &mut recordings[index];
        sensor.frame_rate_hz = sensor.frame_rate_hz.or(row.positive("FRAMERATE"));
        recording.clocks.extend(found.clock.clone().filter(|clock| !recording.clocks.contains(clock)));
        if row.is("STATUS", "Open") || uplink.contains(&found.corrector) {
            continue;
        }
        if recording.measurements.as_deref().is_some_and(is_named_pseudo_open_loop) {
            let clause =
                "the loop is closed, but the measurements are named as pseudo-open-loop, and are taken so";
            notes.add(NoteKind::Caution, Some(&sensor.name), clause);
            continue;
        }
        found.commands = original_commands(container, &found, &loops);
        loops.push(found);
    }
    let mut outer_loops = Vec::new();
    for control in &loops {
        let Some(ControlLoop { name: outer, .. }) = outer_loop(container, control, &loops) else {
            outer_loops.push(control.clone());
            continue;
        };
        let name = &control.name;
        let clause = format!(
            "loop `{name}` has no interaction matrix, and is taken to act through the commands of loop `{outer}`"
        );
        notes.add(NoteKind::Caution, Some(&sensors[control.sensor].name), clause);
    }
    note_unpaired(&outer_loops, sensors, notes);
    Ok(outer_loops)
}

/// The loop through whose commands `inner` acts, if `inner` has no matrix and only adds a few terms to them,
/// as a vibration filter does.
fn outer_loop<'a>(
    container: &Container,
    inner: &ControlLoop,
    loops: &'a [ControlLoop],
) -> Option<&'a ControlLoop> {
    let width = |control: &ControlLoop| {
        let image = container.image(control.commands.as_deref()?).ok()?;
        Some(image.reader.shape().iter().skip(1).product::<usize>())
    };
    let own = inner.interaction.is_none().then(|| width(inner))??;
    let is_alike = |other: &ControlLoop| other.sensor == inner.sensor && other.corrector == inner.corrector;
    loops.iter().find(|other| is_alike(other) && width(other) > Some(own))
}

/// AOT has no flag for pseudo-open-loop data, so only the name of the image can tell.
fn is_named_pseudo_open_loop(reference: &str) -> bool {
    let name = reference.to_ascii_uppercase();
    let mut words = name.split(|letter: char| !letter.is_ascii_alphabetic());
    words.any(|word| matches!(word, "POL" | "POLS" | "PSOL") || word.starts_with("PSEUDO"))
}

/// The commands of an earlier loop if those of `found` are a copy of them, or else its own.
///
/// Sharing a corrector is not enough: GALACSI's two loops each record their own commands to its mirror.
fn original_commands(container: &Container, found: &ControlLoop, earlier: &[ControlLoop]) -> Option<String> {
    let own = found.commands.as_deref()?;
    let same_corrector = earlier.iter().filter(|other| other.corrector == found.corrector);
    let mut series = same_corrector.filter_map(|other| other.commands.as_deref());
    // An image that cannot be read stays apart, and is refused when its commands are asked for.
    let original = series.find(|&other| other == own || are_copies(container, own, other).unwrap_or(false));
    Some(original.unwrap_or(own).to_owned())
}

/// Whether two series have one shape and clock, and the same first, middle and last frames.
fn are_copies(container: &Container, one: &str, other: &str) -> Result<bool> {
    let mut one = container.image(one)?;
    let mut other = container.image(other)?;
    let Some([frames, actuators]) = frames_and_actuators(one.reader.shape()) else { return Ok(false) };
    if one.reader.shape() != other.reader.shape() || one.clock != other.clock {
        return Ok(false);
    }
    let mut next = 0;
    for frame in BTreeSet::from([0, frames / 2, frames - 1]) {
        let bits = |reader: &mut ArrayReader| {
            let mut values = vec![0.0; actuators];
            reader.skip((frame - next) * actuators)?;
            reader.read(&mut values)?;
            Ok::<Vec<_>, FileError>(values.into_iter().map(f64::to_bits).collect())
        };
        if bits(&mut one.reader)? != bits(&mut other.reader)? {
            return Ok(false);
        }
        next = frame + 1;
    }
    Ok(true)
}

/// `None` if a series of commands cannot have this shape.
pub(super) fn frames_and_actuators(shape: &[usize]) -> Option<[usize; 2]> {
    <[usize; 2]>::try_from(shape).ok().filter(|&[_, actuators]| actuators <= MAX_ACTUATORS)
}

fn note_unpaired(loops: &[ControlLoop], sensors: &[Sensor], notes: &mut Notes) {
    // Without a matrix the file removes a corrector from no sensor, so none is singled out.
    let removable = loops.iter().filter(|control| control.interaction.is_some());
    let correctors: BTreeSet<_> = removable.map(|control| control.corrector.as_str()).collect();
    for (index, sensor) in sensors.iter().enumerate() {
        let is_linked =
            |name| loops.iter().any(|control| control.sensor == index && control.corrector == name);
        let unseen: Vec<_> = correctors.iter().copied().filter(|&name| !is_linked(name)).collect();
        if !unseen.is_empty() {
            let clause = format!(
                "there is no closed loop to {}, so nothing of that is removed from the measurements",
                unseen.join(", ")
            );
            notes.add(NoteKind::Caution, Some(&sensor.name), clause);
        }
    }
}
