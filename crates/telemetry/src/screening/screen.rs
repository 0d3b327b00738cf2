//! What is left of some frames once the corrupted ones are out, and the cleaning of each block.
//!
//! Filling a gap with the mean would weaken the turbulence, and filling it from its neighbours would
//! smooth it. So a value that is there a fraction `p` of the time counts `1 / p` times when it is, and
//! not at all when it is not. On average every product of two different values is then right.

use std::ops::Range;

use altomo_geometry::{Mask, Probe, Sensor};
use altomo_numerics::statistics::evenly;
use altomo_numerics::{Matrix, dense};
use rayon::prelude::*;

use super::Survey;
use super::baseline::{Baseline, Deviations, inverse};
use super::stated_noise::usable_mask;
use super::value_statistics::{saturated_share, zero_is_lost};
use crate::block::MAX_VALUE;
use crate::runs::Runs;
use crate::{CleanBlock, Defect, Fault, FaultySensor, FrameBlock, Result, SensorFault};

/// A sensor is left out rather than cost the others this fraction of their frames: where three others
/// remain, and where fewer do.
const MAX_COST: [f64; 2] = [0.25, 0.5];
/// A smaller fraction of the values may tie at the ends of their ranges by rounding alone.
const MIN_CLIPPED_SHARE: f64 = 1e-4;
const BASELINE_FRAMES: usize = 64;

/// The sensors, subapertures and frames that pass screening. It cleans each block as it is read.
#[derive(Clone)]
pub struct Screen {
    frames: Range<usize>,
    rejected: Runs,
    sensors: Vec<LiveSensor>,
    findings: Vec<FaultySensor>,
    dead_subapertures: usize,
}

/// A sensor without its dead subapertures.
#[derive(Clone)]
struct LiveSensor {
    star: usize,
    guide: Probe,
    /// The indices of its values in the whole frame.
    values: Vec<usize>,
    zero_is_lost: bool,
    saturated_share: f64,
    ends: Vec<[f64; 2]>,
    baseline: Baseline,
    /// One over the fraction of the frames that have each value; `None` for a sensor whose gaps are only filled.
    weights: Option<Vec<f64>>,
    is_always_complete: bool,
}

/// Counts of the values that cleaning has left out of one sensor's frames.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Counts {
    /// Values that were NaN, or zero for a lost spot.
    pub missing: usize,
    /// Outliers: values far beyond the rest.
    pub outliers: usize,
    /// Sums over the values of the weight, of the weighted square, and of the square of the weighted value.
    sums: [f64; 3],
    values: usize,
}

impl Counts {
    /// The variance that the weights add to each value. It is white, so a fit takes it for noise.
    pub fn added_variance(&self) -> f64 {
        let [weights, squares, weighted] = self.sums;
        (weighted * inverse(self.values as f64) - squares * inverse(weights)).max(0.0)
    }

    fn add(&mut self, other: &Self) {
        self.missing += other.missing;
        self.outliers += other.outliers;
        self.values += other.values;
        dense::add_scaled(&mut self.sums, 1.0, &other.sums);
    }
}

impl Survey {
    /// The screen that leaves out the stars in `without`, and any that are dead or have too many corrupted frames.
    pub fn screen(&self, without: &[usize]) -> Result<Screen> {
        let mut findings = vec![];
        let mut dead_subapertures = 0;
        let mut sensors = vec![];
        let stars = (0..self.sensors.len()).into_par_iter().filter(|star| !without.contains(star));
        for (star, live) in stars.map(|star| (star, self.live(star))).collect::<Vec<_>>() {
            dead_subapertures += usable_mask(self.instrument.sensor(star)).cells().len()
                - live.as_ref().map_or(0, |live| live.guide.sensor.mask().cells().len());
            findings.extend(live.is_none().then_some(FaultySensor { star, fault: SensorFault::Dead }));
            sensors.extend(live);
        }
        while let Some(finding) = self.costliest(&sensors) {
            sensors.retain(|live| live.star != finding.star);
            findings.push(finding);
        }
        let rejected = Runs::union(
            sensors.iter().map(|live| &self.sensors[live.star].corrupted).chain([&self.unpaired]),
        );
        let screen = Screen { frames: self.frames.clone(), rejected, sensors, findings, dead_subapertures };
        match (screen.sensors.is_empty(), screen.frames()) {
            (true, _) => Err(Fault::AllSensorsDead { name: self.name.clone() }),
            (_, 0 | 1) => Err(Fault::NoUsableFrames { name: self.name.clone() }),
            _ => Ok(screen),
        }
    }

    /// The sensor that costs the others most frames, if it costs too many.
    fn costliest(&self, sensors: &[LiveSensor]) -> Option<FaultySensor> {
        let classified: Vec<usize> =
            sensors.iter().filter(|live| live.weights.is_some()).map(|live| live.star).collect();
        let own = |star: usize| &self.sensors[star].corrupted;
        let star = classified
            .iter()
            .copied()
            .max_by_key(|&star| own(star).len())
            .filter(|_| classified.len() > 1)?;
        // Two sensors may be dark together, so the cost is measured against the best sensor.
        let fewest = classified.iter().map(|&star| own(star).len()).min()?;
        let cost = (own(star).len() - fewest) as f64
            * inverse((self.frames.len() - self.unpaired.len()).saturating_sub(fewest) as f64);
        let (defect, _) = own(star).counts().into_iter().max_by_key(|&(_, count)| count)?;
        let share = own(star).len() as f64 / self.frames.len() as f64;
        (cost > MAX_COST[usize::from(classified.len() < 4)])
            .then_some(FaultySensor { star, fault: SensorFault::Corrupted(defect, share) })
    }

    fn live(&self, star: usize) -> Option<LiveSensor> {
        let own = &self.sensors[star];
        let is_valid = |index: usize| own.corrupted.of(index).or(self.unpaired.of(index)).is_none();
        let sample: Vec<_> = self.sample.iter().filter(|(index, ..)| is_valid(*index)).collect();
        let sensed: Vec<&[f64]> = sample.iter().map(|(_, sensed, _)| &sensed[own.values.clone()]).collect();
        let zero_is_lost = zero_is_lost(&sensed);
        let mut is_live = own.statistics.live(zero_is_lost);
        let presence = own.statistics.presence(zero_is_lost);
        let with_values = |is_live: &[bool]| {
            let (guide, kept) = without_dead(&self.instrument.guides[star], is_live)?;
            let values: Vec<usize> = kept.iter().map(|value| own.values.start + value).collect();
            let open_loop = |(_, sensed, mirror): &&(usize, Vec<f64>, Option<Vec<f64>>)| {
                let mut frame = vec![0.0; values.len()];
                write_open_loop(&mut frame, &values, zero_is_lost, sensed, mirror.as_deref());
                frame
            };
            let frames: Vec<Vec<f64>> = evenly(&sample, BASELINE_FRAMES).map(open_loop).collect();
            let weights = kept.iter().map(|&value| presence[value].recip());
            Some(LiveSensor {
                baseline: Baseline::new(&guide.without_disturbances().sensor, &frames),
                saturated_share: saturated_share(&sensed, &kept),
                ends: kept.iter().map(|&value| own.statistics.ends(value)).collect(),
                weights: own.classifier.is_some().then(|| weights.collect()),
                is_always_complete: kept.iter().all(|&value| presence[value] == 1.0),
                star,
                guide,
                values,
                zero_is_lost,
            })
        };
        let live = with_values(&is_live)?;
        for &value in &live.baseline.garbage {
            is_live[live.values[value] - own.values.start] = false;
        }
        if live.baseline.garbage.is_empty() { Some(live) } else { with_values(&is_live) }
    }
}

/// A sensor with only the subapertures whose values are all live and of some use, and those values; `None` if it sees nothing.
fn without_dead(guide: &Probe, is_live: &[bool]) -> Option<(Probe, Vec<usize>)> {
    let mask = guide.sensor.mask();
    let count = mask.cells().len();
    let usable = usable_mask(&guide.sensor);
    let is_whole = |cell: usize| {
        usable.position(mask.cells()[cell]).is_some()
            && is_live.iter().skip(cell).step_by(count).all(|&is_live| is_live)
    };
    let valid =
        Mask::from_fn(mask.across(), |column, row| mask.position([column, row]).is_some_and(is_whole));
    let sensor = guide.sensor.clone().with_mask(valid);
    let values: Vec<usize> = (0..is_live.len()).filter(|value| is_whole(value % count)).collect();
    (values.len() > sensor.blind_basis().len()).then_some((Probe { sensor, source: guide.source }, values))
}

/// Writes some `values` of a frame as pseudo-open-loop measurements, with NaN for those that are missing.
fn write_open_loop(
    out: &mut [f64],
    values: &[usize],
    zero_is_lost: bool,
    sensed: &[f64],
    mirror: Option<&[f64]>,
) {
    let min_size = if zero_is_lost { f64::MIN_POSITIVE } else { 0.0 };
    for (out, &value) in out.iter_mut().zip(values) {
        let size = sensed[value].abs();
        *out = if (size >= min_size) & (size <= MAX_VALUE) { sensed[value] } else { f64::NAN };
    }
    if let Some(mirror) = mirror {
        out.iter_mut().zip(values).for_each(|(out, &value)| *out -= mirror[value]);
    }
}

impl Screen {
    /// The stars that remain.
    pub fn stars(&self) -> Vec<usize> {
        self.sensors.iter().map(|live| live.star).collect()
    }

    /// The remaining stars' sensors, without their dead subapertures.
    pub fn sensors(&self) -> Vec<Sensor> {
        self.sensors.iter().map(|live| live.guide.sensor.clone()).collect()
    }

    /// The indices in the whole frame of the remaining values.
    pub fn values(&self) -> Vec<usize> {
        self.sensors.iter().flat_map(|live| live.values.iter().copied()).collect()
    }

    /// For each remaining sensor, the fraction of its values that are clipped at the ends of its range.
    pub fn saturated_shares(&self) -> Vec<f64> {
        self.sensors.iter().map(|live| live.saturated_share).collect()
    }

    /// For each remaining value, the ends of its range, if its sensor's values are clipped.
    pub fn clipped_ends(&self) -> Vec<Option<[f64; 2]>> {
        let of_sensor = |live: &LiveSensor| {
            Vec::from_iter(
                live.ends.iter().map(|&ends| (live.saturated_share > MIN_CLIPPED_SHARE).then_some(ends)),
            )
        };
        self.sensors.iter().flat_map(of_sensor).collect()
    }

    /// The sensors that were left out for being dead or too often corrupted.
    pub fn findings(&self) -> &[FaultySensor] {
        &self.findings
    }

    /// The number of dead subapertures, or of dead points of a wavefront sensor, that were left out.
    pub fn dead_subapertures(&self) -> usize {
        self.dead_subapertures
    }

    /// The number of frames that remain.
    pub fn frames(&self) -> usize {
        self.frames.len() - self.rejected.len()
    }

    /// The number of frames that were left out for each defect.
    pub fn rejected(&self) -> Vec<(Defect, usize)> {
        self.rejected.counts()
    }

    /// The rows of the live values in some `columns` of whole `frames`.
    fn select(&self, frames: &Matrix, columns: &[usize]) -> Matrix {
        let values = self.values();
        let mut live = Matrix::zeros(values.len(), columns.len());
        for (out, &frame) in dense::columns_mut(live.as_mut()).into_iter().zip(columns) {
            let whole = frames.col_as_slice(frame);
            out.iter_mut().zip(&values).for_each(|(out, &value)| *out = whole[value]);
        }
        live
    }

    /// Cleans a block of the surveyed frames, and adds to each remaining sensor's counts.
    pub fn clean(&self, block: &FrameBlock, counts: &mut [Counts]) -> CleanBlock {
        assert_eq!(counts.len(), self.sensors.len(), "each sensor has its counts");
        let is_kept = |frame: &usize| self.rejected.of(block.first + frame).is_none();
        let kept = Vec::from_iter((0..block.sensed.ncols()).filter(is_kept));
        let mut frames = Matrix::zeros(self.sensors.iter().map(|live| live.values.len()).sum(), kept.len());
        let columns = dense::columns_mut(frames.as_mut()).into_par_iter().zip(&kept);
        let clean_frame = |deviations: &mut Deviations, (mut out, &frame): (&mut [f64], &usize)| {
            let sensed = block.sensed.col_as_slice(frame);
            let clean_sensor = |live: &LiveSensor| {
                let own = out.split_off_mut(..live.values.len()).unwrap_or_default();
                write_open_loop(own, &live.values, live.zero_is_lost, sensed, block.mirror_in(frame));
                live.clean(own, deviations)
            };
            self.sensors.iter().map(clean_sensor).collect::<Vec<_>>()
        };
        let outcomes: Vec<Vec<(Counts, Option<Vec<f64>>)>> =
            columns.map_init(Deviations::default, clean_frame).collect();

        let mut weights = None::<Matrix>;
        for (frame, outcomes) in outcomes.iter().enumerate() {
            let mut start = 0;
            for ((live, total), (own, own_weights)) in self.sensors.iter().zip(&mut *counts).zip(outcomes) {
                total.add(own);
                if let Some(own_weights) = own_weights {
                    let all =
                        weights.get_or_insert_with(|| Matrix::full(frames.nrows(), frames.ncols(), 1.0));
                    all.col_as_slice_mut(frame)[start..][..own_weights.len()].copy_from_slice(own_weights);
                }
                start += live.values.len();
            }
        }
        CleanBlock {
            mirror: block.mirror.as_ref().map(|mirror| self.select(mirror, &kept)),
            indices: kept.iter().map(|frame| block.first + frame).collect(),
            numbers: kept.iter().map(|&frame| block.numbers[frame]).collect(),
            frames,
            weights,
        }
    }
}

impl LiveSensor {
    /// Cleans a frame in place. Gives its counts, and its weights unless they are all one.
    fn clean(&self, frame: &mut [f64], deviations: &mut Deviations) -> (Counts, Option<Vec<f64>>) {
        let Some(usual) = &self.weights else {
            let values = frame.iter_mut().zip(&self.baseline.centres);
            values.filter(|(value, _)| value.is_nan()).for_each(|(value, centre)| *value = *centre);
            return (Counts::default(), None);
        };
        self.baseline.compare(frame, deviations);
        let Deviations { missing, outliers, .. } = *deviations;
        let mut counts = Counts { missing, outliers, sums: [0.0; 3], values: frame.len() };
        if deviations.is_complete() && self.is_always_complete {
            let power = dense::dot(&deviations.values, &deviations.values);
            counts.sums = [frame.len() as f64, power, power];
            return (counts, None);
        }
        let weights: Vec<f64> =
            usual.iter().zip(&deviations.valid).map(|(weight, valid)| weight * valid).collect();
        let values = frame.iter_mut().zip(&self.baseline.centres);
        for ((value, centre), (deviation, weight)) in values.zip(deviations.values.iter().zip(&weights)) {
            *value = if value.is_nan() { *centre } else { *value } + (weight - 1.0) * deviation;
            let square = weight * deviation * deviation;
            dense::add_scaled(&mut counts.sums, 1.0, &[*weight, square, weight * square]);
        }
        (counts, Some(weights))
    }
}
