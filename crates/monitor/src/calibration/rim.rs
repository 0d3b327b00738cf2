//! The gains of the subapertures at the rim, which are partly illuminated.
//!
//! Turbulence changes the slopes by as much everywhere. The product of two changes that share no frame holds
//! none of the noise, so it shows each subaperture's gain against those inside.

use std::ops::Range;

use altomo_geometry::{Kind, Modes, Probe, Sensor};
use altomo_numerics::dense;
use altomo_profiling::{Calibration, Prior, jackknife_error};
use altomo_telemetry::CleanBlock;
use altomo_tomography::{System, ranges};

use super::modes::centres;
use super::window::Window;

const BLOCKS: usize = 5;
/// The changes are over this many frames, and the second starts one frame after the first.
const SPAN: i64 = 4;
/// This many products are enough.
const MAX_PRODUCTS: usize = 1000;
/// A subaperture is at the rim if its centre is within this many of its widths of an edge of the pupil.
const DEPTH: f64 = 1.2;
/// A sensor needs this many subapertures inside.
const MIN_INSIDE: usize = 9;
/// Taking out tilt and focus leaves the rim this fraction more or less of the changes.
const UNEVENNESS: f64 = 0.03;
/// A subaperture that is partly illuminated averages over less turbulence, so at the same gain it changes by about this fraction more.
const LESS_AVERAGED: f64 = 0.15;
/// The prior of the logarithm of the rim's power.
const PRIOR: Prior = Prior { chance: 0.3, spread: 0.5, range: [-1e3, 1e3] };
/// The changes inside must stand clear of this many error bars.
const CLEAR: f64 = 3.0;
/// No subaperture is scaled up from a smaller gain.
const MIN_GAIN: f64 = 0.25;

#[derive(Clone)]
pub(super) struct Rim {
    /// The rms gain over the rim.
    pub gain: Calibration,
    /// The gain of each live value.
    pub gains: Vec<f64>,
    pub power_error: f64,
}

impl Rim {
    /// Divides each value, and the mirrors' part in it, by its gain.
    pub fn undo(&self, batch: &mut CleanBlock) {
        for frames in [&mut batch.frames].into_iter().chain(&mut batch.mirror) {
            for frame in dense::columns_mut(frames.as_mut()) {
                frame.iter_mut().zip(&self.gains).for_each(|(value, gain)| *value /= gain);
            }
        }
    }
}

/// A sensor's values, and whether each of its subapertures is at the rim.
type RimMask = (Range<usize>, Vec<bool>);

/// The products of each value's changes, summed over each block of a record.
pub(super) struct RimPower {
    sensors: Vec<RimMask>,
    /// Every sensor without tilt and focus, which hold the jitter and the changes in sodium altitude, and its values.
    steady: Vec<(Sensor, Range<usize>)>,
    sums: Vec<Vec<f64>>,
    window: Window<Vec<f64>>,
    frames: usize,
    seen: usize,
}

impl RimPower {
    /// For so many `frames` of the `live` telescope.
    pub fn new(live: &System, frames: usize) -> Self {
        let pupil = live.targets[0].sensor.pupil();
        let hole = pupil.obscuration * pupil.diameter / 2.0;
        let guides = || live.guides.iter().zip(ranges(&live.guides));
        let rim_mask = |(Probe { sensor, .. }, range): (&Probe, Range<usize>)| {
            let depth = DEPTH * sensor.pitch();
            let inside = (hole + depth.min(hole))..pupil.diameter / 2.0 - depth;
            let rim = Vec::from_iter(centres(sensor).map(|[x, y]| !inside.contains(&x.hypot(y))));
            let has_both = rim.contains(&true) && rim.iter().filter(|&&is_rim| !is_rim).count() >= MIN_INSIDE;
            (sensor.kind() == Kind::Slopes && has_both).then_some((range, rim))
        };
        let steady = guides().map(|(guide, range)| (guide.sensor.clone().blind_to(Modes::Focus), range));
        Self {
            sensors: guides().filter_map(rim_mask).collect(),
            steady: steady.collect(),
            sums: vec![vec![0.0; live.measurements()]; BLOCKS],
            window: Window::new(vec![0, 1, SPAN, SPAN + 1]),
            frames,
            seen: 0,
        }
    }

    pub fn add(&mut self, batch: &CleanBlock) {
        // A long record gives runs of frames from all through it.
        let run = 16 * SPAN as usize;
        let stride = (self.frames / MAX_PRODUCTS).max(1);
        let is_used = |(frame, _): &(usize, &i64)| ((self.seen + frame) / run).is_multiple_of(stride);
        for (frame, &number) in batch.numbers.iter().enumerate().filter(is_used) {
            let mut values = batch.frames.col_as_slice(frame).to_vec();
            self.steady.iter().for_each(|(sensor, own)| sensor.remove_blind_modes(&mut values[own.clone()]));
            let Some((_, four)) = self.window.push(number, values) else { continue };
            let sums = &mut self.sums[((self.seen + frame) * BLOCKS / self.frames).min(BLOCKS - 1)];
            for (value, sum) in sums.iter_mut().enumerate() {
                *sum += (four[2][value] - four[0][value]) * (four[3][value] - four[1][value]);
            }
        }
        self.seen += batch.numbers.len();
    }

    /// Each subaperture's power over the mean of those inside, without one block; and that mean.
    fn powers(&self, (values, rim): &RimMask, left_out: usize) -> (Vec<f64>, f64) {
        let blocks =
            || (0..BLOCKS).filter(|&block| block != left_out).map(|block| &self.sums[block][values.clone()]);
        let power = |cell: usize| blocks().map(|sums| sums[cell] + sums[rim.len() + cell]).sum::<f64>();
        let powers = Vec::from_iter((0..rim.len()).map(power));
        let inside =
            Vec::from_iter(powers.iter().zip(rim).filter(|(_, is_rim)| !**is_rim).map(|(power, _)| *power));
        let usual = inside.iter().sum::<f64>() / inside.len() as f64;
        (powers.iter().map(|power| power / usual).collect(), usual)
    }

    /// `None` if the frames are too far apart in time, or too noisy, to tell.
    pub fn rim(&self) -> Option<Rim> {
        let at_rim = self.sensors.iter().flat_map(|(_, rim)| rim).filter(|&&is_rim| is_rim).count() as f64;
        let mean = |left_out: usize| {
            let of_sensor = |sensor: &RimMask| {
                let (powers, _) = self.powers(sensor, left_out);
                powers.iter().zip(&sensor.1).map(|(own, &is_rim)| own * f64::from(is_rim)).sum::<f64>()
            };
            self.sensors.iter().map(of_sensor).sum::<f64>() / at_rim
        };
        let is_clear = |sensor: &RimMask| {
            let usual = Vec::from_iter((0..BLOCKS).map(|block| self.powers(sensor, block).1));
            usual.iter().sum::<f64>() / BLOCKS as f64 > CLEAR * jackknife_error(&usual)
        };
        let power = Some(mean(BLOCKS)).filter(|&power| power > 0.0 && self.sensors.iter().all(is_clear))?;
        let unknown = if power > 1.0 { LESS_AVERAGED } else { UNEVENNESS };
        let error = jackknife_error(&Vec::from_iter((0..BLOCKS).map(mean))).hypot(unknown * power);
        let (is_applied, left) = PRIOR.weigh(power.ln(), error / power);
        let mut gains = vec![1.0; self.sums[0].len()];
        for sensor @ (values, rim) in &self.sensors {
            let (powers, _) = self.powers(sensor, BLOCKS);
            let gain = |(power, &is_rim): (&f64, &bool)| {
                if is_rim { power.max(0.0).sqrt().max(MIN_GAIN) } else { 1.0 }
            };
            gains[values.clone()]
                .copy_from_slice(&Vec::from_iter(powers.iter().zip(rim).map(gain)).repeat(2));
        }
        let share = at_rim / self.sensors.iter().map(|(_, rim)| rim.len()).sum::<usize>() as f64;
        let gain = Calibration::new(power.sqrt(), error / power.sqrt() / 2.0, is_applied);
        Some(Rim { gain, gains, power_error: share * left })
    }
}
