//! Narrow lines in the spectra of the low-order modes, and their removal.
//!
//! The wind gives each mode a broad spectrum. A peak that stands far above its surroundings is a vibration, which
//! has one shape. All that is fast in that shape is taken out: the line with its wings, and a trace of the turbulence.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use altomo_numerics::statistics::median;
use altomo_numerics::{Complex, Matrix, ViewMut, dense, fast_length, periodograms};
use altomo_telemetry::CleanBlock;

use super::modes::{ModalSeries, Modes};

/// The highest degree of the modes in which lines are sought.
pub(super) const DEGREE: usize = 6;
/// A peak is a line at this many times the median around it. Noise gives that once in a thousand million bins.
const CONTRAST: f64 = 30.0;
/// A peak with less of the variance of its mode, and of that mode's changes from frame to frame, would move no fit.
const MIN_SHARE: f64 = 0.04;
/// The surroundings reach this fraction of the frequency to either side, and at least this many bins.
const REACH: (f64, usize) = (0.4, 8);
/// Below this many cycles in the series, a line cannot be told from what the wind carries past.
const MIN_CYCLES: usize = 16;
const MAX_SHAPES: usize = 8;
/// What is slow is a Gaussian mean over this many of the line's periods, which keeps a thousandth of the line.
/// A line's shape is taken from a band that is a mean over the second number of them.
const PERIODS: [f64; 2] = [0.6, 6.0];
/// Lines whose frequencies differ by less than this fraction are one.
const LINE_WIDTH: f64 = 0.1;

#[derive(Clone)]
struct Line {
    /// In cycles a frame.
    frequency: f64,
    /// For each sensor, its shape among the modes, and how much of that each frame of the series has.
    shapes: Vec<(Vec<f64>, Vec<f64>)>,
}

/// The lines in one series.
#[derive(Clone)]
pub(super) struct Vibrations {
    indices: Range<usize>,
    first_number: i64,
    lines: Vec<Line>,
}

impl Vibrations {
    /// The vibration lines in a series, if it has any.
    pub fn of(modes: &Modes, series: &ModalSeries) -> Option<Self> {
        let present = &series.is_present;
        if present.len() < 4 * MIN_CYCLES {
            return None;
        }
        let mut rest = dense::view(&series.open_loop, modes.width()).to_owned();
        let count = present.iter().filter(|&&is_present| is_present).count() as f64;
        let means = Vec::from_iter(rest.row_iter().map(|row| row.sum() / count));
        for time in (0..present.len()).filter(|&time| present[time]) {
            dense::add_scaled(rest.col_as_slice_mut(time), -1.0, &means);
        }
        let mut lines = vec![];
        while lines.len() < MAX_SHAPES {
            let summed =
                Vec::from_iter((0..rest.ncols()).flat_map(|time| modes.summed(rest.col_as_slice(time))));
            let Some((mode, frequency)) = strongest_line(&summed, modes.count, present) else { break };
            let of_sensor = |sensor: usize| {
                take_out(rest.subrows_mut(sensor * modes.count, modes.count), present, mode, frequency)
            };
            lines.push(Line { frequency, shapes: (0..modes.sensors()).map(of_sensor).collect() });
        }
        let ModalSeries { first_number, indices, .. } = series;
        (!lines.is_empty()).then(|| Self { indices: indices.clone(), first_number: *first_number, lines })
    }

    /// Subtracts the vibrations from those of a batch's frames that belong to their series.
    pub fn remove(&self, modes: &Modes, batch: &mut CleanBlock) {
        if !batch.indices.iter().any(|index| self.indices.contains(index)) {
            return;
        }
        let mut found = Matrix::zeros(modes.width(), batch.indices.len());
        let frames = dense::columns_mut(found.as_mut()).into_iter().zip(&batch.numbers).zip(&batch.indices);
        for ((sum, number), _) in frames.filter(|(_, index)| self.indices.contains(index)) {
            let time = number.abs_diff(self.first_number) as usize;
            for line in &self.lines {
                for (own, (shape, amplitudes)) in sum.chunks_mut(modes.count).zip(&line.shapes) {
                    dense::add_scaled(own, *amplitudes.get(time).unwrap_or(&0.0), shape);
                }
            }
        }
        modes.subtract(&mut batch.frames, &found);
    }

    /// Each line's shape, in each sensor's modes in turn.
    pub fn shapes(&self) -> Matrix {
        let shapes = self.lines.iter().flat_map(|line| &line.shapes);
        let all = Vec::from_iter(shapes.flat_map(|(shape, _)| shape).copied());
        dense::view(&all, all.len() / self.lines.len()).to_owned()
    }

    /// The frequency of each line in some series, the most significant first.
    pub fn frequencies(all: &[Self]) -> Vec<f64> {
        let mut frequencies: Vec<f64> = vec![];
        for own in all.iter().flat_map(|own| &own.lines) {
            if frequencies.iter().all(|known| (own.frequency / known - 1.0).abs() > LINE_WIDTH) {
                frequencies.push(own.frequency);
            }
        }
        frequencies
    }
}

/// The Gaussian mean, of this `width` in frames, of the values that are present around each frame.
fn smoothed(values: &[Complex], present: &[bool], width: f64) -> Vec<Complex> {
    let reach = (4.0 * width).ceil() as usize;
    let weights = Vec::from_iter((0..=reach).map(|lag| (-0.5 * (lag as f64 / width).powi(2)).exp()));
    let mean = |time: usize| {
        let mut sum = Complex::ZERO;
        let mut total = 0.0;
        for other in
            (time.saturating_sub(reach)..values.len().min(time + reach + 1)).filter(|&other| present[other])
        {
            sum += values[other] * weights[time.abs_diff(other)];
            total += weights[time.abs_diff(other)];
        }
        sum / total
    };
    (0..values.len()).map(|time| if present[time] { mean(time) } else { Complex::ZERO }).collect()
}

/// Takes a line out of one sensor's `modes`, and gives its shape and its amplitudes. It is strongest in this `mode`.
fn take_out(mut modes: ViewMut, present: &[bool], mode: usize, frequency: f64) -> (Vec<f64>, Vec<f64>) {
    let phase = |time: usize| Complex::cis(TAU * frequency * time as f64);
    let demodulated = Vec::from_iter((0..present.len()).map(|time| phase(time).conj() * modes[(mode, time)]));
    let envelope = smoothed(&demodulated, present, PERIODS[1] / frequency);
    let band = Vec::from_iter(envelope.iter().enumerate().map(|(time, own)| (own * phase(time)).re));
    let mut shape = dense::product(modes.as_ref(), dense::view(&band, band.len()));
    let size = shape.norm_l2().max(f64::MIN_POSITIVE);
    dense::scale(shape.as_mut(), size.recip());
    let whole = dense::product(modes.as_ref().transpose(), shape.as_ref());
    let whole = Vec::from_iter(whole.col_as_slice(0).iter().map(Complex::from));
    // A narrower mean would keep what the frames alias of a line near their own limit.
    let slow = smoothed(&whole, present, (PERIODS[0] / frequency).max(1.5));
    let fast = Vec::from_iter(whole.iter().zip(slow).map(|(whole, slow)| whole.re - slow.re));
    dense::add_product(modes.as_mut(), shape.as_ref(), dense::view(&fast, 1), -1.0);
    (shape.col_as_slice(0).to_vec(), fast)
}

/// The one of `count` modes in which a line has the largest share, and that line's frequency.
fn strongest_line(series: &[f64], count: usize, present: &[bool]) -> Option<(usize, f64)> {
    let length = fast_length(present.len());
    // Gaps are bridged, since regular ones would copy the slow turbulence to their own frequency.
    let times = Vec::from_iter((0..present.len()).filter(|&time| present[time]));
    let mut tapered = vec![0.0; count * length];
    for pair in times.windows(2) {
        for time in pair[0]..pair[1] {
            let later = (time - pair[0]) as f64 / (pair[1] - pair[0]) as f64;
            let taper = (PI * (time as f64 + 0.5) / present.len() as f64).sin();
            for mode in 0..count {
                let [before, after] = [pair[0], pair[1]].map(|own| series[own * count + mode]);
                tapered[mode * length + time] = taper * (before + later * (after - before));
            }
        }
    }
    let spectra = periodograms(&mut tapered, length);
    let peaks = spectra.iter().enumerate().flat_map(|(mode, powers)| {
        let of_change = move |bin: usize| powers[bin] * (PI * bin as f64 / length as f64).sin().powi(2);
        let totals = [powers.iter().sum::<f64>(), (0..powers.len()).map(of_change).sum()];
        let share = move |bin: usize| (powers[bin] / totals[0]).max(of_change(bin) / totals[1]);
        let is_line = move |&bin: &usize| {
            let reach = REACH.1.max((REACH.0 * bin as f64) as usize);
            let sides = [bin - reach..bin, bin + 1..powers.len().min(bin + reach + 1)];
            // A side that the line itself fills says nothing of its surroundings.
            let wide = sides.into_iter().filter(|side| 2 * side.len() > reach);
            share(bin) > MIN_SHARE
                && powers[bin]
                    > CONTRAST * wide.flat_map(|side| median(powers[side].to_vec())).fold(0.0, f64::max)
        };
        (MIN_CYCLES..powers.len()).filter(is_line).map(move |bin| (share(bin), mode, bin))
    });
    peaks.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, mode, bin)| (mode, bin as f64 / length as f64))
}
