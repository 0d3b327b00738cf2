//! A few of a sensor's subapertures, kept frame after frame, by which whole frames are classified.
//!
//! A hundred spots tell a dark or an outlying frame as well as ten thousand, and a long interval of them
//! fits in memory, so that every frame can be compared with those around it.

use altomo_geometry::{Mask, Point, Probe, Sensor, rotate};
use altomo_numerics::statistics::{evenly, median, quantile};

use super::baseline::{Baseline, Deviations};
use super::darkness::{Coherence, Neighbours};
use super::stated_noise::{levelling, usable_mask};
use crate::Defect;
use crate::block::MAX_VALUE;

/// Sensors are compared with each other at the valid points of a grid of this many across the pupil.
const ANCHORS_ACROSS: usize = 6;
/// Sensors up to this many across are kept whole.
const WHOLE_ACROSS: usize = 2 * ANCHORS_ACROSS;
/// Frames from which an interval's baseline is taken.
const BASELINE_FRAMES: usize = 32;
/// A frame with this many times the usual rms is an outlier. Seeing never changes as much within seconds.
const OUTLIER_LEVEL: f64 = 3.5;
/// A frame that has less than this fraction of the usual number of spots is dropped.
const MIN_SPOTS: f64 = 0.35;

pub(super) struct Classifier {
    sensor: Sensor,
    /// The indices of the kept values among the whole sensor's.
    values: Vec<usize>,
    neighbours: Neighbours,
    /// For each anchor, which of its cells is there.
    anchors: Vec<Option<usize>>,
    /// The interval so far: each frame's index in it, its measurements, and its pseudo-open-loop measurements.
    frames: Vec<usize>,
    sensed: Vec<Vec<f64>>,
    open_loop: Vec<Vec<f64>>,
    is_closed_loop: bool,
}

impl Classifier {
    pub fn new(guide: &Probe) -> Self {
        let whole = guide.without_disturbances().sensor;
        let anchors: Vec<[usize; 2]> =
            anchors(whole.pupil().diameter).map(|point| cell_at(&whole, point)).collect();
        let across = whole.mask().across();
        let is_near = |column: usize, row: usize| {
            anchors.iter().any(|&[x, y]| (x..x + 2).contains(&column) && (y..y + 2).contains(&row))
        };
        let usable = usable_mask(&whole);
        let is_valid = |column, row| usable.position([column, row]).is_some();
        let clusters = Mask::from_fn(across, |column, row| is_near(column, row) && is_valid(column, row));
        // An odd mask may miss the anchors.
        let is_whole = across <= WHOLE_ACROSS || clusters.cells().len() < 4 * ANCHORS_ACROSS;
        let sensor = whole.clone().with_mask(if is_whole { usable.clone() } else { clusters });
        let cells: Vec<usize> =
            sensor.mask().cells().iter().filter_map(|&cell| whole.mask().position(cell)).collect();
        let count = whole.mask().cells().len();
        let of_channel = |channel: usize| cells.iter().map(move |cell| channel * count + cell);
        Self {
            values: (0..whole.channels()).flat_map(of_channel).collect(),
            neighbours: Neighbours::new(&sensor),
            anchors: anchors.iter().map(|&cell| sensor.mask().position(cell)).collect(),
            sensor,
            frames: vec![],
            sensed: vec![],
            open_loop: vec![],
            is_closed_loop: false,
        }
    }

    /// The number of values that are kept of each frame.
    pub fn size(&self) -> usize {
        self.values.len()
    }

    /// Values in a frame's signature that it has a subaperture for.
    pub fn anchored_values(&self) -> usize {
        self.anchors.iter().flatten().count() * self.sensor.channels()
    }

    /// Keeps the frame at this index in the interval.
    pub fn add(&mut self, index: usize, sensed: &[f64], mirror: Option<&[f64]>) {
        let usable = |&value: &usize| Some(sensed[value]).filter(|own| own.abs() <= MAX_VALUE && *own != 0.0);
        let own: Vec<f64> = self.values.iter().map(|value| usable(value).unwrap_or(f64::NAN)).collect();
        let open_loop = mirror
            .map(|mirror| own.iter().zip(&self.values).map(|(own, &value)| own - mirror[value]).collect());
        self.is_closed_loop |= open_loop.is_some();
        self.frames.push(index);
        self.open_loop.push(open_loop.unwrap_or_else(|| own.clone()));
        self.sensed.push(own);
    }

    /// Classifies the interval, marks its corrupted frames in `defects`, and starts the next. Returns its coherence
    /// and its signature: the deviations at the anchors along the pupil's axes, frame after frame, or 0 if corrupted.
    pub fn end_interval(&mut self, defects: &mut [Option<Defect>]) -> (Coherence, Vec<f64>) {
        let frames = std::mem::take(&mut self.frames);
        let open_loop = std::mem::take(&mut self.open_loop);
        let open_loop = self.deviations(open_loop);
        let sensed = std::mem::take(&mut self.sensed);
        let sensed = std::mem::take(&mut self.is_closed_loop).then(|| self.deviations(sensed));
        let (found, coherence) = self.defects(&open_loop, sensed.as_deref().unwrap_or(&open_loop));

        let width = self.anchors.len() * self.sensor.channels();
        let mut signature = vec![0.0; defects.len() * width];
        for ((index, frame), defect) in frames.into_iter().zip(&open_loop).zip(found) {
            defects[index] = defect;
            if defect.is_none() {
                self.write_signature(&mut signature[index * width..][..width], frame);
            }
        }
        (coherence, signature)
    }

    fn deviations(&self, frames: Vec<Vec<f64>>) -> Vec<Deviations> {
        let baseline =
            Baseline::new(&self.sensor, &evenly(&frames, BASELINE_FRAMES).cloned().collect::<Vec<_>>());
        let factors = levelling(&self.sensor).unwrap_or_default();
        let compare = |frame: Vec<f64>| {
            let mut deviations = Deviations::default();
            baseline.compare(&frame, &mut deviations);
            deviations.values.iter_mut().zip(&factors).for_each(|(value, factor)| *value *= factor);
            deviations
        };
        frames.into_iter().map(compare).collect()
    }

    fn defects(&self, open_loop: &[Deviations], sensed: &[Deviations]) -> (Vec<Option<Defect>>, Coherence) {
        let spots = |frame: &Deviations| (frame.values.len() - frame.missing) as f64;
        let min_spots = MIN_SPOTS * median(open_loop.iter().map(spots)).unwrap_or(0.0);
        let mut defects: Vec<_> =
            open_loop.iter().map(|frame| (spots(frame) < min_spots).then_some(Defect::Dropped)).collect();
        // Until the dark frames are known, the usual level may be theirs, so only the worst outliers go.
        mark_outliers(&mut defects, open_loop, 0.9);
        let valid: Vec<usize> = (0..defects.len()).filter(|&frame| defects[frame].is_none()).collect();
        let [open_loop_series, sensed_series] =
            [open_loop, sensed].map(|all| valid.iter().map(|&frame| &all[frame]).collect::<Vec<_>>());
        let (dark, coherence) = self.neighbours.dark_frames(&open_loop_series, &sensed_series);
        dark.into_iter().for_each(|frame| defects[valid[frame]] = Some(Defect::Dark));
        mark_outliers(&mut defects, open_loop, 0.5);
        (defects, coherence)
    }

    fn write_signature(&self, signature: &mut [f64], frame: &Deviations) {
        let count = self.sensor.mask().cells().len();
        let own = |value: usize| frame.values[value] * frame.valid[value];
        let x_axis = rotate([1.0, 0.0], self.sensor.rotation());
        for (out, anchor) in signature.chunks_mut(self.sensor.channels()).zip(&self.anchors) {
            match (out, *anchor) {
                ([x, y], Some(cell)) => {
                    *x = x_axis[0] * own(cell) - x_axis[1] * own(count + cell);
                    *y = x_axis[1] * own(cell) + x_axis[0] * own(count + cell);
                }
                ([value], Some(cell)) => *value = own(cell),
                _ => {}
            }
        }
    }
}

/// Marks the frames that are far larger than this quantile of the valid ones.
fn mark_outliers(defects: &mut [Option<Defect>], frames: &[Deviations], share: f64) {
    let levels =
        frames.iter().zip(&*defects).filter(|(_, defect)| defect.is_none()).map(|(frame, _)| frame.level);
    let Some(usual) = quantile(levels, share).filter(|&usual| usual > 0.0) else { return };
    for (defect, _) in defects.iter_mut().zip(frames).filter(|(_, frame)| frame.level > OUTLIER_LEVEL * usual)
    {
        *defect = Some(Defect::Outlier);
    }
}

fn anchors(diameter: f64) -> impl Iterator<Item = Point> {
    // A little off the lines of any common grid, so that rounding cannot put like sensors on different cells.
    let mark = move |index: usize| diameter * ((index as f64 + 0.47) / ANCHORS_ACROSS as f64 - 0.5);
    let grid = (0..ANCHORS_ACROSS.pow(2))
        .map(move |index| [mark(index % ANCHORS_ACROSS), mark(index / ANCHORS_ACROSS)]);
    grid.filter(move |[x, y]| x.hypot(*y) < diameter / 2.0)
}

/// The cell that is nearest to a point of the pupil.
fn cell_at(sensor: &Sensor, point: Point) -> [usize; 2] {
    let own = rotate([point[0] - sensor.shift()[0], point[1] - sensor.shift()[1]], -sensor.rotation());
    let first = sensor.centre([0, 0]);
    [0, 1].map(|axis| ((own[axis] - first[axis]) / sensor.pitches()[axis]).round() as usize)
}
