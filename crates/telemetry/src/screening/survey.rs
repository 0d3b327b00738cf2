//! The first pass over some frames, which finds the spoiled ones and the sensors that are at fault.

use std::ops::Range;

use altomo_geometry::Kind;
use altomo_numerics::Context;
use rayon::prelude::*;

use super::agreement::Agreement;
use super::copies::Copies;
use super::darkness::Coherence;
use super::lag::Lags;
use super::runs::Runs;
use super::tally::Tally;
use super::watch::Watch;
use super::{Defect, FaultySensor};
use crate::block::LARGEST_VALUE;
use crate::{Fault, FrameBlock, Instrument, Record, Result};

/// Values that the watches hold at a time, and the frames of a stretch that this may come to.
const STRETCH_VALUES: usize = 1 << 20;
const STRETCH_FRAMES: Range<usize> = 256..1024;
/// Lags are sought in at most so many stretches, evenly through the record.
const LAG_STRETCHES: usize = 4;
/// Values of the whole frames that are kept, evenly through the record, and the frames that this may come to.
const SAMPLE_VALUES: usize = 1 << 19;
const SAMPLE_FRAMES: Range<usize> = 24..200;
/// A stretch is dark if its coherence is no more than this and chance, and a small share of its sensor's best.
const DARK_COHERENCE: f64 = 0.02;
const DARK_SHARE: f64 = 0.2;
/// Fewer subapertures show too little turbulence to tell it from noise.
const MIN_FOR_DARKNESS: usize = 12;
/// If more than this share of a sensor's values are absurd, the file is being misread.
const MAX_ABSURD: f64 = 0.1;

/// What is spoiled in some frames of a record.
pub struct Survey {
    pub(super) instrument: Instrument,
    pub(super) name: String,
    pub(super) frames: Range<usize>,
    pub(super) sensors: Vec<SensorSurvey>,
    /// The runs of frames whose commands are not known.
    pub(super) unpaired: Runs,
    /// Whole frames from all through the record: their places, their values, and what the mirrors added.
    pub(super) sample: Vec<(usize, Vec<f64>, Option<Vec<f64>>)>,
    agreement: Agreement,
    copies: Copies,
    lags: Lags,
    is_dark: bool,
}

pub(super) struct SensorSurvey {
    pub values: Range<usize>,
    pub tally: Tally,
    pub spoiled: Runs,
    /// `None` for a sensor that sees little but tilt and focus: it takes no part in a profile.
    watch: Option<Watch>,
    /// What became of each frame of the stretch so far.
    pending: Vec<Option<Defect>>,
    stretches: Vec<(Range<usize>, Coherence)>,
}

impl Survey {
    /// Reads these frames of a record.
    pub fn new(record: &Record, frames: Range<usize>, context: Context) -> Result<Self> {
        let mut survey = Self::empty(record, frames.clone());
        if frames.len() < 2 {
            return Err(Fault::OneFrame { name: survey.name });
        }
        let watched: usize =
            survey.sensors.iter().filter_map(|sensor| sensor.watch.as_ref()).map(Watch::size).sum();
        let stretches = frames
            .len()
            .div_ceil((STRETCH_VALUES / watched.max(1)).clamp(STRETCH_FRAMES.start, STRETCH_FRAMES.end));
        let edge = |stretch: usize| frames.start + stretch * frames.len() / stretches;
        let mut stretch = 0;
        record.read(frames.clone(), context, |block| {
            survey.take_sample(&block);
            let mut start = 0;
            while start < block.sensed.ncols() {
                let end = block.sensed.ncols().min(edge(stretch + 1) - block.first);
                survey.add(&block, start..end);
                if block.first + end == edge(stretch + 1) {
                    survey.end_stretch(
                        edge(stretch)..edge(stretch + 1),
                        stretch % stretches.div_ceil(LAG_STRETCHES) == 0,
                    );
                    stretch += 1;
                }
                start = end;
            }
            Ok::<(), Fault>(())
        })?;
        let is_absurd = |sensor: &SensorSurvey| {
            sensor.tally.absurd as f64 > MAX_ABSURD * (sensor.tally.frames * sensor.values.len()) as f64
        };
        if survey.sensors.iter().all(|sensor| is_absurd(sensor) || sensor.tally.frames == 0)
            && survey.sensors.iter().any(is_absurd)
        {
            return Err(Fault::AbsurdValues { name: survey.name });
        }
        survey.mark_dark_stretches();
        Ok(survey)
    }

    fn empty(record: &Record, frames: Range<usize>) -> Self {
        let instrument = record.instrument.clone();
        let sensor = |(guide, values): (&altomo_geometry::Probe, Range<usize>)| {
            let watch = guide.sees_turbulence().then(|| Watch::new(guide));
            SensorSurvey {
                tally: Tally::new(values.len()),
                values,
                spoiled: Runs::default(),
                watch,
                pending: vec![],
                stretches: vec![],
            }
        };
        let sensors: Vec<SensorSurvey> =
            instrument.guides.par_iter().zip(instrument.ranges()).map(sensor).collect();
        let watched: Vec<usize> = (0..sensors.len()).filter(|&star| sensors[star].is_watched()).collect();
        Self {
            name: record.name(frames.start),
            agreement: Agreement::new(sensors.len(), frames.len()),
            copies: Copies::new(&watched),
            lags: Lags::new(&watched),
            unpaired: Runs::default(),
            sample: vec![],
            is_dark: false,
            instrument,
            frames,
            sensors,
        }
    }

    fn take_sample(&mut self, block: &FrameBlock) {
        let all = self.frames.len();
        let count =
            (SAMPLE_VALUES / block.sensed.nrows()).clamp(SAMPLE_FRAMES.start, SAMPLE_FRAMES.end).min(all);
        // The golden ratio scatters them within their shares, so that no fault with a period can hit them all.
        let wanted = (0..count).map(|index| {
            let share = index * all / count..(index + 1) * all / count;
            self.frames.start
                + share.start
                + ((0.618_034 * index as f64).fract() * share.len() as f64) as usize
        });
        for place in wanted.filter(|place| (block.first..block.first + block.sensed.ncols()).contains(place))
        {
            let frame = place - block.first;
            self.sample.push((
                place,
                block.sensed.col_as_slice(frame).to_vec(),
                block.mirror_in(frame).map(<[_]>::to_vec),
            ));
        }
    }

    fn add(&mut self, block: &FrameBlock, frames: Range<usize>) {
        let is_number =
            |mirror: &[f64]| mirror.iter().fold(true, |all, value| all & (value.abs() <= LARGEST_VALUE));
        let paired: Vec<bool> =
            frames.clone().map(|frame| block.mirror_in(frame).is_none_or(is_number)).collect();
        for (frame, _) in frames.clone().zip(&paired).filter(|(_, is_paired)| !**is_paired) {
            self.unpaired.add(block.first + frame, Defect::Unpaired);
        }
        self.sensors.par_iter_mut().for_each(|sensor| {
            for (frame, &is_paired) in frames.clone().zip(&paired) {
                let sensed = &block.sensed.col_as_slice(frame)[sensor.values.clone()];
                let defect = if is_paired { sensor.tally.add(sensed) } else { None };
                if let Some(watch) = sensor.watch.as_mut().filter(|_| is_paired && defect.is_none()) {
                    watch.add(
                        sensor.pending.len(),
                        sensed,
                        block.mirror_in(frame).map(|mirror| &mirror[sensor.values.clone()]),
                    );
                }
                sensor.pending.push(defect);
            }
        });
        for frame in frames.clone() {
            let values = |star: usize| {
                let SensorSurvey { pending, values, .. } = &self.sensors[star];
                pending[pending.len() - (frames.end - frame)].is_none().then(|| values.clone())
            };
            self.copies.add(block.sensed.col_as_slice(frame), values);
        }
    }

    fn end_stretch(&mut self, stretch: Range<usize>, seeks_lags: bool) {
        let signatures: Vec<Vec<f64>> =
            self.sensors.par_iter_mut().map(|sensor| sensor.end_stretch(stretch.clone())).collect();
        self.agreement.add(&signatures, stretch.start - self.frames.start..stretch.end - self.frames.start);
        if seeks_lags {
            self.lags.add(&signatures, stretch.len());
        }
    }

    /// A stretch that is dark from end to end has no lit frames of its own to be told from.
    fn mark_dark_stretches(&mut self) {
        let instrument = &self.instrument;
        let is_large = |star: usize| instrument.sensor(star).mask().cells().len() >= MIN_FOR_DARKNESS;
        let large = self
            .sensors
            .iter_mut()
            .enumerate()
            .filter(|(star, sensor)| is_large(*star) && sensor.is_watched());
        let mut large: Vec<&mut SensorSurvey> = large.map(|(_, sensor)| sensor).collect();
        let all = || large.iter().flat_map(|sensor| &sensor.stretches).map(|(_, coherence)| *coherence);
        let is_white = |own: Coherence| own.value < DARK_COHERENCE + 3.0 * own.chance;
        self.is_dark = all().any(|own| own.chance < DARK_COHERENCE) && all().all(is_white);
        for sensor in &mut large {
            // A sensor that is white throughout may only be faint, which a fit can tell.
            let best =
                sensor.stretches.iter().map(|(_, own)| own.value - 3.0 * own.chance).fold(0.0, f64::max);
            let is_dark = |own: Coherence| is_white(own) && own.value + 3.0 * own.chance < DARK_SHARE * best;
            let dark = sensor
                .stretches
                .iter()
                .filter(|(_, own)| is_dark(*own))
                .map(|(frames, _)| (frames.clone(), Defect::Dark));
            sensor.spoiled = Runs::union([&sensor.spoiled, &Runs(dark.collect())]);
        }
    }

    /// Whether every sensor gives what looks like noise alone, from first to last.
    pub fn is_dark(&self) -> bool {
        self.is_dark
    }

    /// One of some stars that is plainly a copy of another of them, or unsteady.
    pub fn faulty(&self, stars: &[usize]) -> Option<FaultySensor> {
        self.by_kind(stars).find_map(|stars| {
            self.copies
                .twin(&stars)
                .or_else(|| self.agreement.twin(&stars, |star| self.noise_share(star)))
                .or_else(|| self.agreement.unsteady(&stars))
        })
    }

    /// Those of some stars that may be late or misread, though unusual turbulence could explain it too.
    pub fn suspects(&self, stars: &[usize]) -> Vec<FaultySensor> {
        self.by_kind(stars)
            .flat_map(|stars| [self.agreement.odd_one(&stars), self.lags.late(&stars)])
            .flatten()
            .collect()
    }

    /// Those of some stars whose values can be compared: slopes with slopes, and wavefronts with wavefronts.
    fn by_kind(&self, stars: &[usize]) -> impl Iterator<Item = Vec<usize>> {
        let is_of = |star: usize, kind| {
            self.sensors[star].is_watched() && self.instrument.sensor(star).kind() == kind
        };
        let groups = [Kind::Slopes, Kind::Wavefront]
            .map(|kind| stars.iter().copied().filter(|&star| is_of(star, kind)).collect::<Vec<_>>());
        groups.into_iter().filter(|group| group.len() > 1)
    }

    /// What a star's stated noise is of its power, roughly.
    fn noise_share(&self, star: usize) -> f64 {
        let noise = self.instrument.stars[star].noise() * self.instrument.stars[star].unit();
        let values = self.sensors[star].watch.as_ref().map_or(0, Watch::anchored_values)
            * self.sensors[star].tally.frames;
        noise.powi(2) * values as f64 / self.agreement.power(star)
    }
}

impl SensorSurvey {
    pub fn is_watched(&self) -> bool {
        self.watch.is_some()
    }

    /// Ends a stretch, and gives its signatures.
    fn end_stretch(&mut self, stretch: Range<usize>) -> Vec<f64> {
        let mut defects = std::mem::take(&mut self.pending);
        let Some(watch) = &mut self.watch else { return vec![] };
        let ended = watch.end_stretch(stretch.len());
        ended.spoiled.into_iter().for_each(|(place, defect)| defects[place] = Some(defect));
        for (frame, defect) in stretch.clone().zip(defects) {
            defect.into_iter().for_each(|defect| self.spoiled.add(frame, defect));
        }
        self.stretches.push((stretch, ended.coherence));
        ended.signature
    }
}
