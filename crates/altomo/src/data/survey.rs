//! A first pass over telemetry, which finds dropped frames and dead samples.

use std::ops::Range;

use altomo_geometry::Mask;
use altomo_numerics::{Context, Matrix, dense};
use altomo_tomography::{self as tomography, ranges};
use rayon::prelude::*;

use super::record::LARGEST_VALUE;
use super::{Block, Record};
use crate::System;
use crate::error::{Error, Result, require};

/// A sample that is missing from more than this share of the frames is dead.
const MOST_MISSING: f64 = 0.05;

/// What of some frames can be used.
pub(crate) struct Survey {
    /// The system without its dead samples, nor any sensor that has none left.
    pub live: tomography::System,
    /// Which of the system's stars those are.
    pub stars: Vec<usize>,
    /// Which of the system's values they measure.
    pub values: Vec<usize>,
    /// Each live value's mean, which stands in where it is missing now and then.
    means: Vec<f64>,
    /// Where each live star's values are in the system's frame.
    sensors: Vec<Range<usize>>,
    /// Frames in which every live sensor delivered.
    pub frames: usize,
    pub dead_samples: usize,
}

/// One sensor's statistics over the frames in which it delivered.
struct Tally {
    values: Range<usize>,
    frames: usize,
    present: Vec<f64>,
    sums: Vec<f64>,
    least: Vec<f64>,
    greatest: Vec<f64>,
}

/// A sensor dropped a frame if it gave nothing but zeros and NaN.
fn is_dropped(values: &[f64]) -> bool {
    !values.iter().any(|value| value.is_finite() && *value != 0.0)
}

impl Tally {
    fn new(values: Range<usize>) -> Self {
        let filled = |value: f64| vec![value; values.len()];
        Self {
            present: filled(0.0),
            sums: filled(0.0),
            least: filled(f64::INFINITY),
            greatest: filled(f64::NEG_INFINITY),
            frames: 0,
            values,
        }
    }

    /// Adds a frame, and says whether the sensor delivered in it.
    fn add(&mut self, frame: &[f64]) -> bool {
        let own = &frame[self.values.clone()];
        if is_dropped(own) {
            return false;
        }
        self.frames += 1;
        let totals =
            self.present.iter_mut().zip(&mut self.sums).zip(self.least.iter_mut().zip(&mut self.greatest));
        for (((present, sum), (least, greatest)), &value) in totals.zip(own) {
            let is_there = value.abs() < f64::INFINITY;
            *present += f64::from(is_there);
            *sum += if is_there { value } else { 0.0 };
            *least = if is_there & (value < *least) { value } else { *least };
            *greatest = if is_there & (value > *greatest) { value } else { *greatest };
        }
        true
    }

    fn is_live(&self, index: usize) -> bool {
        self.greatest[index] > self.least[index]
            && self.present[index] >= (1.0 - MOST_MISSING) * self.frames as f64
    }
}

impl Survey {
    pub fn new(system: &System, record: &Record, frames: Range<usize>, context: Context) -> Result<Self> {
        require(frames.len() > 1, || {
            format!(
                "{}: a profile needs at least two frames; for one, use `solve`",
                record.name(frames.start)
            )
        })?;
        let mut tallies: Vec<Tally> = ranges(&system.optics.guides).into_iter().map(Tally::new).collect();
        // How many frames had each pattern of delivering sensors: which of them count is known only later.
        let mut patterns = std::collections::HashMap::<Vec<bool>, usize>::new();
        record.read(frames.clone(), context, |Block { sensed, mirror, .. }| {
            let usable: Vec<usize> =
                (0..sensed.ncols()).filter(|&frame| has_commands(mirror.as_ref(), frame)).collect();
            let add_all = |tally: &mut Tally| {
                usable.iter().map(|&frame| tally.add(sensed.col_as_slice(frame))).collect()
            };
            let delivered: Vec<Vec<bool>> = tallies.par_iter_mut().map(add_all).collect();
            (0..usable.len()).for_each(|frame| {
                *patterns.entry(delivered.iter().map(|sensor| sensor[frame]).collect()).or_default() += 1
            });
            Ok(())
        })?;
        let name = record.name(frames.start);
        let largest = tallies
            .iter()
            .flat_map(|tally| tally.greatest.iter().copied().chain(tally.least.iter().map(|x| -x)))
            .fold(0.0, f64::max);
        require(largest <= LARGEST_VALUE, || {
            format!(
                "{name}: some values are far beyond any real wavefront; check `scale` and the file's byte order"
            )
        })?;

        let mut survey = Self::of_live(system, &tallies);
        let is_whole = |pattern: &&Vec<bool>| survey.stars.iter().all(|&star| pattern[star]);
        survey.frames = patterns.keys().filter(is_whole).map(|pattern| patterns[pattern]).sum();
        if survey.stars.is_empty() || survey.frames == 0 {
            return Err(Error::Input(format!(
                "{name}: no sensor gives values that change from frame to frame; they are all NaN, zero or constant"
            )));
        }
        Ok(survey)
    }

    fn of_live(system: &System, tallies: &[Tally]) -> Self {
        let live = tomography::System { guides: vec![], noise: vec![], ..system.optics.clone() };
        let mut survey = Self {
            live,
            stars: vec![],
            values: vec![],
            means: vec![],
            sensors: vec![],
            frames: 0,
            dead_samples: 0,
        };
        let most_frames = tallies.iter().map(|tally| tally.frames).max().unwrap_or(0);
        for (star, (guide, tally)) in system.optics.guides.iter().zip(tallies).enumerate() {
            let (mask, channels) = (guide.sensor.mask(), guide.sensor.channels());
            let count = mask.cells().len();
            let is_live = |cell: usize| (0..channels).all(|channel| tally.is_live(channel * count + cell));
            let lit =
                Mask::from_fn(mask.across(), |column, row| mask.position([column, row]).is_some_and(is_live));
            let sensor = guide.sensor.clone().with_mask(lit);
            if sensor.values() <= sensor.blind_basis().len() || 2 * tally.frames < most_frames {
                survey.dead_samples += count;
                continue;
            }
            survey.dead_samples += count - sensor.mask().cells().len();
            for index in (0..channels * count).filter(|index| is_live(index % count)) {
                survey.values.push(tally.values.start + index);
                survey.means.push(tally.sums[index] / tally.present[index]);
            }
            survey.live.guides.push(altomo_geometry::Probe { sensor, source: guide.source });
            survey.live.noise.push(system.optics.noise[star]);
            survey.stars.push(star);
            survey.sensors.push(tally.values.clone());
        }
        survey
    }

    /// A block's live values in its whole frames, in open loop.
    pub fn clean(&self, Block { sensed, mirror, .. }: &Block) -> Matrix {
        let delivered = |frame: usize| {
            self.sensors.iter().all(|values| !is_dropped(&sensed.col_as_slice(frame)[values.clone()]))
        };
        let whole: Vec<usize> = (0..sensed.ncols())
            .filter(|&frame| has_commands(mirror.as_ref(), frame) && delivered(frame))
            .collect();
        let mut frames = Matrix::zeros(self.values.len(), whole.len());
        dense::columns_mut(frames.as_mut()).into_par_iter().zip(whole).for_each(|(out, frame)| {
            let sensed = sensed.col_as_slice(frame);
            for ((out, &value), &mean) in out.iter_mut().zip(&self.values).zip(&self.means) {
                *out = if sensed[value].is_finite() { sensed[value] } else { mean };
            }
            if let Some(mirror) = mirror {
                out.iter_mut().zip(&self.values).for_each(|(out, &value)| *out -= mirror[(value, frame)]);
            }
        });
        frames
    }
}

fn has_commands(mirror: Option<&Matrix>, frame: usize) -> bool {
    mirror.is_none_or(|mirror| mirror.col_as_slice(frame).iter().all(|value| value.abs() <= LARGEST_VALUE))
}
