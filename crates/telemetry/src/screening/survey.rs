//! The first pass over some frames, which finds the corrupted ones and the sensors that are at fault.

use std::ops::Range;

use altomo_geometry::{Kind, Probe};
use altomo_numerics::Context;
use rayon::prelude::*;

use super::agreement::Agreement;
use super::classifier::Classifier;
use super::copies::Copies;
use super::darkness::Coherence;
use super::lag::Lags;
use super::value_statistics::ValueStatistics;
use crate::block::MAX_VALUE;
use crate::runs::Runs;
use crate::{Defect, Fault, FaultySensor, FrameBlock, Instrument, Record, Result};

/// The values that the classifiers hold at a time, and the limits on an interval's length in frames.
const INTERVAL_VALUES: usize = 1 << 20;
const INTERVAL_FRAMES: Range<usize> = 256..1024;
/// Lags are sought in at most this many intervals, evenly through the record.
const LAG_INTERVALS: usize = 4;
/// The values in the sample of whole frames, and the limits on its number of frames.
const SAMPLE_VALUES: usize = 1 << 19;
const SAMPLE_FRAMES: Range<usize> = 24..200;
/// An interval is dark if its coherence is no more than this and chance, and a small fraction of its sensor's best.
const DARK_COHERENCE: f64 = 0.02;
const DARK_SHARE: f64 = 0.2;
/// Fewer subapertures show too little turbulence to tell it from noise.
const MIN_FOR_DARKNESS: usize = 12;
/// If more than this fraction of a sensor's values are absurd, the file is being misread.
const MAX_ABSURD: f64 = 0.1;

/// The corrupted frames and the faulty sensors that one pass over some frames of a record finds.
pub struct Survey {
    pub(super) instrument: Instrument,
    pub(super) name: String,
    pub(super) frames: Range<usize>,
    pub(super) sensors: Vec<SensorSurvey>,
    /// The runs of frames whose commands are not known.
    pub(super) unpaired: Runs,
    /// Whole frames from all through the record: their indices, their values, and what the mirrors added.
    pub(super) sample: Vec<(usize, Vec<f64>, Option<Vec<f64>>)>,
    agreement: Agreement,
    copies: Copies,
    lags: Lags,
    is_dark: bool,
}

pub(super) struct SensorSurvey {
    pub values: Range<usize>,
    pub statistics: ValueStatistics,
    pub corrupted: Runs,
    /// `None` for a sensor that sees little but tilt and focus: it takes no part in a profile.
    pub classifier: Option<Classifier>,
    /// What became of each frame of the interval so far.
    pending: Vec<Option<Defect>>,
    intervals: Vec<(Range<usize>, Coherence)>,
}

impl Survey {
    /// Surveys these frames of a record.
    pub fn new(record: &Record, frames: Range<usize>, context: Context) -> Result<Self> {
        let mut survey = Self::empty(record, frames.clone());
        if frames.len() < 2 {
            return Err(Fault::OneFrame { name: survey.name });
        }
        let classified: usize =
            survey.sensors.iter().filter_map(|sensor| sensor.classifier.as_ref()).map(Classifier::size).sum();
        let length = (INTERVAL_VALUES / classified.max(1)).clamp(INTERVAL_FRAMES.start, INTERVAL_FRAMES.end);
        let intervals = frames.len().div_ceil(length);
        let edge = |interval: usize| frames.start + interval * frames.len() / intervals;
        let mut interval = 0;
        record.read(frames.clone(), context, |block| {
            survey.take_sample(&block);
            let mut start = 0;
            while start < block.sensed.ncols() {
                let end = block.sensed.ncols().min(edge(interval + 1) - block.first);
                survey.add(&block, start..end);
                if block.first + end == edge(interval + 1) {
                    let seeks_lags = interval % intervals.div_ceil(LAG_INTERVALS) == 0;
                    survey.end_interval(edge(interval)..edge(interval + 1), seeks_lags);
                    interval += 1;
                }
                start = end;
            }
            Ok::<(), Fault>(())
        })?;
        let is_absurd = |sensor: &SensorSurvey| {
            sensor.statistics.absurd as f64
                > MAX_ABSURD * (sensor.statistics.frames * sensor.values.len()) as f64
        };
        if survey.sensors.iter().all(|sensor| is_absurd(sensor) || sensor.statistics.frames == 0)
            && survey.sensors.iter().any(is_absurd)
        {
            return Err(Fault::AbsurdValues { name: survey.name });
        }
        survey.mark_dark_intervals();
        Ok(survey)
    }

    fn empty(record: &Record, frames: Range<usize>) -> Self {
        let instrument = record.instrument.clone();
        let sensor = |(guide, values): (&Probe, Range<usize>)| SensorSurvey {
            statistics: ValueStatistics::new(values.len()),
            values,
            corrupted: Runs::default(),
            classifier: guide.sees_turbulence().then(|| Classifier::new(guide)),
            pending: vec![],
            intervals: vec![],
        };
        let sensors: Vec<SensorSurvey> =
            instrument.guides.par_iter().zip(instrument.ranges()).map(sensor).collect();
        let classified: Vec<usize> =
            (0..sensors.len()).filter(|&star| sensors[star].classifier.is_some()).collect();
        Self {
            name: record.name(frames.start),
            agreement: Agreement::new(sensors.len(), frames.len()),
            copies: Copies::new(&classified),
            lags: Lags::new(&classified),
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
        // The golden ratio scatters the samples, one in each interval, so that no periodic fault can hit them all.
        let wanted = (0..count).map(|index| {
            let share = index * all / count..(index + 1) * all / count;
            let offset = (0.618_034 * index as f64).fract() * share.len() as f64;
            self.frames.start + share.start + offset as usize
        });
        let in_block = wanted.filter_map(|index| index.checked_sub(block.first));
        for frame in in_block.filter(|&frame| frame < block.sensed.ncols()) {
            let mirror = block.mirror_in(frame).map(<[_]>::to_vec);
            self.sample.push((block.first + frame, block.sensed.col_as_slice(frame).to_vec(), mirror));
        }
    }

    fn add(&mut self, block: &FrameBlock, frames: Range<usize>) {
        let is_number =
            |mirror: &[f64]| mirror.iter().fold(true, |all, value| all & (value.abs() <= MAX_VALUE));
        let paired: Vec<bool> =
            frames.clone().map(|frame| block.mirror_in(frame).is_none_or(is_number)).collect();
        for (frame, _) in frames.clone().zip(&paired).filter(|(_, is_paired)| !**is_paired) {
            self.unpaired.add(block.first + frame, Defect::Unpaired);
        }
        self.sensors.par_iter_mut().for_each(|sensor| {
            for (frame, &is_paired) in frames.clone().zip(&paired) {
                let sensed = &block.sensed.col_as_slice(frame)[sensor.values.clone()];
                let defect = if is_paired { sensor.statistics.add(sensed) } else { None };
                if let Some(classifier) = sensor.classifier.as_mut().filter(|_| is_paired && defect.is_none())
                {
                    let mirror = block.mirror_in(frame).map(|mirror| &mirror[sensor.values.clone()]);
                    classifier.add(sensor.pending.len(), sensed, mirror);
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

    fn end_interval(&mut self, interval: Range<usize>, seeks_lags: bool) {
        let signatures: Vec<Vec<f64>> =
            self.sensors.par_iter_mut().map(|sensor| sensor.end_interval(interval.clone())).collect();
        self.agreement.add(&signatures, interval.start - self.frames.start..interval.end - self.frames.start);
        if seeks_lags {
            self.lags.add(&signatures, interval.len());
        }
    }

    /// An interval that is dark from end to end has no illuminated frames of its own to be compared with.
    fn mark_dark_intervals(&mut self) {
        let is_large = |guide: &Probe| guide.sensor.mask().cells().len() >= MIN_FOR_DARKNESS;
        let sensors = self.sensors.iter_mut().zip(&self.instrument.guides);
        let large = sensors.filter(|(sensor, guide)| is_large(guide) && sensor.classifier.is_some());
        let mut large: Vec<&mut SensorSurvey> = large.map(|(sensor, _)| sensor).collect();
        let all = || large.iter().flat_map(|sensor| &sensor.intervals).map(|(_, coherence)| *coherence);
        let is_white = |own: Coherence| own.value < DARK_COHERENCE + 3.0 * own.chance;
        self.is_dark = all().any(|own| own.chance < DARK_COHERENCE) && all().all(is_white);
        for sensor in &mut large {
            // A sensor that is white throughout may only be faint, which a fit can tell.
            let best =
                sensor.intervals.iter().map(|(_, own)| own.value - 3.0 * own.chance).fold(0.0, f64::max);
            let is_dark = |own: Coherence| is_white(own) && own.value + 3.0 * own.chance < DARK_SHARE * best;
            let dark = sensor.intervals.iter().filter(|(_, own)| is_dark(*own));
            let dark = Runs(dark.map(|(frames, _)| (frames.clone(), Defect::Dark)).collect());
            sensor.corrupted = Runs::union([&sensor.corrupted, &dark]);
        }
    }

    /// Whether every sensor gives what looks like noise alone, from first to last.
    pub fn is_dark(&self) -> bool {
        self.is_dark
    }

    /// A star among `stars` that clearly duplicates another, or whose sign or gain changes during the record.
    pub fn faulty(&self, stars: &[usize]) -> Option<FaultySensor> {
        self.by_kind(stars).find_map(|stars| {
            self.copies
                .duplicate(&stars)
                .or_else(|| self.agreement.duplicate(&stars, |star| self.noise_share(star)))
                .or_else(|| self.agreement.unsteady(&stars))
        })
    }

    /// The stars among `stars` that may be late or have a wrong convention, though unusual turbulence can look the same.
    pub fn suspects(&self, stars: &[usize]) -> Vec<FaultySensor> {
        let suspects = |stars: Vec<usize>| [self.agreement.odd_one(&stars), self.lags.late(&stars)];
        self.by_kind(stars).flat_map(suspects).flatten().collect()
    }

    /// Groups the stars whose values can be compared: slopes with slopes, and wavefronts with wavefronts.
    fn by_kind(&self, stars: &[usize]) -> impl Iterator<Item = Vec<usize>> {
        let is_of = |star: usize, kind| {
            self.sensors[star].classifier.is_some() && self.instrument.sensor(star).kind() == kind
        };
        let groups = [Kind::Slopes, Kind::Wavefront]
            .map(|kind| stars.iter().copied().filter(|&star| is_of(star, kind)).collect::<Vec<_>>());
        groups.into_iter().filter(|group| group.len() > 1)
    }

    /// The approximate fraction of a star's power that its stated noise accounts for.
    fn noise_share(&self, star: usize) -> f64 {
        let noise = self.instrument.stars[star].noise() * self.instrument.stars[star].unit();
        let values = self.sensors[star].classifier.as_ref().map_or(0, Classifier::anchored_values)
            * self.sensors[star].statistics.frames;
        noise.powi(2) * values as f64 / self.agreement.power(star)
    }
}

impl SensorSurvey {
    /// Ends an interval, and gives its signatures.
    fn end_interval(&mut self, interval: Range<usize>) -> Vec<f64> {
        let mut defects = std::mem::take(&mut self.pending);
        let Some(classifier) = &mut self.classifier else { return vec![] };
        let (coherence, signature) = classifier.end_interval(&mut defects);
        for (frame, defect) in interval.clone().zip(defects) {
            defect.into_iter().for_each(|defect| self.corrupted.add(frame, defect));
        }
        self.intervals.push((interval, coherence));
        signature
    }
}
