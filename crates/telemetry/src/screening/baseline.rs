//! A sensor's median values and their robust spreads, against which a frame shows its outliers.

use altomo_geometry::Sensor;
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::statistics::median;
use altomo_numerics::vectorised;

/// A Gaussian value exceeds this many standard deviations with a probability of 1e-10.
const OUTLIER_SIGMAS: f64 = 6.5;
/// A Gaussian's standard deviation divided by its median absolute value, and by its mean absolute value.
pub(super) const PER_MEDIAN: f64 = 1.483;
const PER_MEAN: f64 = 1.253;
/// Fewer frames do not show the usual spread, so no value is called an outlier.
const MIN_FRAMES: usize = 8;
/// A value whose spread is this many times the sensor's is garbage throughout, as under a hot pixel.
const GARBAGE: f64 = 10.0;
/// Each round rejects the values within a factor of four of the worst.
const MAX_ROUNDS: usize = 12;
const MAX_SWEEPS: usize = 30;

#[derive(Clone)]
pub(super) struct Baseline {
    /// An orthonormal basis of the sensor's blind modes.
    modes: Vec<Vec<f64>>,
    pub centres: Vec<f64>,
    /// One over each value's spread; zero if that is unknown.
    inverse_spreads: Vec<f64>,
    /// The values whose spread is far beyond the others'.
    pub garbage: Vec<usize>,
}

/// A frame less its baseline and its blind modes.
#[derive(Clone, Default)]
pub(super) struct Deviations {
    /// Where a value is missing, the centre is taken in its place.
    pub values: Vec<f64>,
    /// One for each value that is valid, and zero for the rest.
    pub valid: Vec<f64>,
    pub missing: usize,
    pub outliers: usize,
    /// The frame's spread over the usual one.
    pub level: f64,
}

impl Baseline {
    /// From some frames of a sensor, with NaN where values are missing.
    pub fn new(sensor: &Sensor, frames: &[Vec<f64>]) -> Self {
        let size = sensor.values();
        let modes = sensor.blind_basis().to_vec();
        let mut baseline =
            Self { modes, centres: medians(frames, size), inverse_spreads: vec![0.0; size], garbage: vec![] };
        if frames.len() < MIN_FRAMES {
            return baseline;
        }
        // Tip-tilt jitter makes these spreads too wide, but they show the very worst outliers.
        let rough = frames.iter().flat_map(|frame| frame.iter().zip(&baseline.centres));
        let sizes = rough.map(|(value, centre)| (value - centre).abs()).step_by(7);
        let spread = median(sizes.filter(|size| size.is_finite()));
        baseline.inverse_spreads.fill(inverse(PER_MEDIAN * spread.unwrap_or(0.0)));

        let mut deviations: Vec<Vec<f64>> = frames.iter().map(|frame| baseline.with_gaps(frame)).collect();
        let shifts = medians(&deviations, size);
        add_scaled(&mut baseline.centres, 1.0, &shifts);
        for (value, shift) in deviations.iter_mut().flat_map(|frame| frame.iter_mut().zip(&shifts)) {
            *value = PER_MEDIAN * (*value - shift).abs();
        }
        let spreads = medians(&deviations, size);
        // A few frames often understate one value's spread, but never that of them all.
        let usual = median(spreads.iter().copied().filter(|&spread| spread > 0.0)).unwrap_or(0.0);
        baseline.inverse_spreads = spreads.iter().map(|spread| inverse(spread.max(usual))).collect();
        baseline.garbage = (0..size).filter(|&value| spreads[value] > GARBAGE * usual).collect();
        baseline
    }

    fn with_gaps(&self, frame: &[f64]) -> Vec<f64> {
        let mut deviations = Deviations::default();
        self.compare(frame, &mut deviations);
        let pairs = deviations.values.iter().zip(frame);
        pairs.map(|(&deviation, value)| if value.is_nan() { f64::NAN } else { deviation }).collect()
    }

    /// Finds the deviations of a frame that has NaN where values are missing.
    pub fn compare(&self, frame: &[f64], deviations: &mut Deviations) {
        vectorised(
            #[inline(always)]
            || {
                deviations.start(frame, &self.centres);
                for _ in 0..MAX_ROUNDS {
                    deviations.remove(&self.modes);
                    if !deviations.reject_worst(&self.inverse_spreads) {
                        break;
                    }
                }
            },
        );
    }
}

impl Deviations {
    #[inline(always)]
    fn start(&mut self, frame: &[f64], centres: &[f64]) {
        self.values.resize(frame.len(), 0.0);
        self.valid.resize(frame.len(), 0.0);
        self.missing = 0;
        self.outliers = 0;
        let outputs = self.values.iter_mut().zip(&mut self.valid);
        for ((deviation, valid), (value, centre)) in outputs.zip(frame.iter().zip(centres)) {
            *deviation = if value.is_nan() { 0.0 } else { value - centre };
            *valid = if value.is_nan() { 0.0 } else { 1.0 };
            self.missing += usize::from(value.is_nan());
        }
    }

    pub fn is_complete(&self) -> bool {
        self.missing + self.outliers == 0
    }

    /// Takes out the modes, as fitted to the valid values by least squares.
    #[inline(always)]
    fn remove(&mut self, modes: &[Vec<f64>]) {
        if !self.is_complete() {
            return self.remove_with_gaps(modes);
        }
        for mode in modes {
            let amount = dot(mode, &self.values);
            add_scaled(&mut self.values, -amount, mode);
        }
    }

    /// The modes are not orthogonal over some of the values, so each is taken out again until all are gone.
    fn remove_with_gaps(&mut self, modes: &[Vec<f64>]) {
        let seen: Vec<Vec<f64>> = modes.iter().map(|mode| masked(mode, &self.valid)).collect();
        for _ in 0..MAX_SWEEPS {
            let mut removed = 0.0;
            for (mode, seen) in modes.iter().zip(&seen) {
                let overlap = dot(seen, &self.values);
                let amount = overlap * inverse(dot(seen, mode));
                add_scaled(&mut self.values, -amount, mode);
                removed += amount * overlap;
            }
            if removed <= 1e-3 * dot(&self.masked(), &self.values) {
                break;
            }
        }
    }

    /// Rejects the worst outliers, which may have biased the fit of the modes, and says whether there were any.
    #[inline(always)]
    fn reject_worst(&mut self, inverse_spreads: &[f64]) -> bool {
        let size =
            |((value, valid), inverse_spreads): ((&f64, &f64), &f64)| value.abs() * valid * inverse_spreads;
        let mut sums = [0.0; 8];
        let mut greatest = [0.0; 8];
        let chunks = self.values.chunks(8).zip(self.valid.chunks(8)).zip(inverse_spreads.chunks(8));
        for ((values, valid), inverse_spreads) in chunks {
            let sizes = values.iter().zip(valid).zip(inverse_spreads).map(size);
            for ((sum, greatest), own) in sums.iter_mut().zip(&mut greatest).zip(sizes) {
                *sum += own;
                *greatest = if own > *greatest { own } else { *greatest };
            }
        }
        let count = self.values.len() - self.missing - self.outliers;
        self.level = PER_MEAN * sums.iter().sum::<f64>() * inverse(count as f64);
        let greatest = greatest.into_iter().fold(0.0, f64::max);
        // When the seeing worsens every value grows, and none is an outlier.
        let limit = OUTLIER_SIGMAS * self.level.max(1.0);
        if greatest <= limit {
            return false;
        }
        for ((value, valid), inverse_spreads) in self.values.iter().zip(&mut self.valid).zip(inverse_spreads)
        {
            if size(((value, valid), inverse_spreads)) > limit.max(greatest / 4.0) {
                *valid = 0.0;
                self.outliers += 1;
            }
        }
        true
    }

    /// The deviations, with zeros where they are not valid.
    pub fn masked(&self) -> Vec<f64> {
        masked(&self.values, &self.valid)
    }
}

fn masked(values: &[f64], mask: &[f64]) -> Vec<f64> {
    values.iter().zip(mask).map(|(value, mask)| value * mask).collect()
}

/// One over a positive number, and else zero.
pub(super) fn inverse(value: f64) -> f64 {
    if value > 0.0 { value.recip() } else { 0.0 }
}

/// Each value's median over the frames that have it, or zero.
fn medians(frames: &[Vec<f64>], size: usize) -> Vec<f64> {
    let of_value = |value: usize| {
        let mut present = Vec::with_capacity(frames.len());
        present.extend(frames.iter().map(|frame| frame[value]).filter(|value| !value.is_nan()));
        median(present).unwrap_or(0.0)
    };
    (0..size).map(of_value).collect()
}

#[cfg(test)]
mod tests {
    use altomo_geometry::Pupil;
    use altomo_numerics::Random;

    use super::*;

    #[test]
    fn outliers_are_found_under_offsets_jitter_and_gaps() {
        let sensor = Sensor::slopes(Pupil { diameter: 4.0, obscuration: 0.0 }, 8)
            .blind_to(altomo_geometry::Modes::Tilt);
        let mut random = Random::new(0);
        let offsets: Vec<f64> = (0..sensor.values()).map(|_| 20.0 * random.normal()).collect();
        let mut frame = || {
            let tilt = [1e3 * random.normal(), 1e3 * random.normal()];
            offsets
                .iter()
                .enumerate()
                .map(|(value, offset)| offset + tilt[value / 52] + random.normal())
                .collect::<Vec<f64>>()
        };
        let baseline = Baseline::new(&sensor, &(0..64).map(|_| frame()).collect::<Vec<_>>());
        let mut corrupted = frame();
        corrupted[..20].fill(f64::NAN);
        corrupted[30] += 1e9;
        corrupted[31] += 15.0;

        let mut deviations = Deviations::default();
        baseline.compare(&corrupted, &mut deviations);
        assert_eq!((deviations.missing, deviations.outliers), (20, 2));
        assert_eq!(deviations.valid[29..33], [1.0, 0.0, 0.0, 1.0]);
        assert!((deviations.level - 1.0).abs() < 0.3, "{}", deviations.level);
    }
}
