//! Realigns frames in time, to correct for a late sensor or for an error in the loop's delay.

use std::ops::Range;

use altomo_numerics::{Matrix, dense};
use altomo_telemetry::CleanBlock;

use super::window::Window;

/// A frame's index in the record, its values, the mirrors' part, and its weights. The last two may be empty.
type Frame = (usize, [Vec<f64>; 3]);

pub(super) struct Retiming {
    sensors: Vec<Range<usize>>,
    /// The fraction of the older of the two frames whose commands were on the mirrors.
    older_share: f64,
    window: Window<Frame>,
}

/// The offsets of the frames that one realigned frame needs: its own, two for the mirrors' part, and each sensor's.
pub(super) fn offsets(extra_delay: f64, lags: &[isize]) -> Vec<i64> {
    let mirror = [extra_delay.floor(), extra_delay.ceil()].map(|delay| -delay as i64);
    [0].into_iter().chain(mirror).chain(lags.iter().map(|&lag| lag as i64)).collect()
}

impl Retiming {
    /// For commands that act an `extra_delay` later than they were taken to, and `sensors` with these `lags`.
    pub fn new(extra_delay: f64, lags: &[isize], sensors: Vec<Range<usize>>) -> Self {
        let window = Window::new(offsets(extra_delay, lags));
        Self { sensors, older_share: extra_delay - extra_delay.floor(), window }
    }

    /// Takes the next frames, and gives those that they complete.
    pub fn retimed(&mut self, batch: CleanBlock) -> CleanBlock {
        let size = batch.frames.nrows();
        let [mut values, mut mirror, mut weights] = [vec![], vec![], vec![]];
        let mut numbers = vec![];
        let mut indices = vec![];
        for (frame, (&number, &index)) in batch.numbers.iter().zip(&batch.indices).enumerate() {
            let parts = [Some(&batch.frames), batch.mirror.as_ref(), batch.weights.as_ref()];
            let parts = parts.map(|part| part.map_or_else(Vec::new, |all| all.col_as_slice(frame).to_vec()));
            let Some((number, frames)) = self.window.push(number, (index, parts)) else { continue };
            let start = values.len();
            mirror.resize(start + size, 0.0);
            let shares = [1.0 - self.older_share, self.older_share];
            for ((_, [_, own, _]), share) in frames[1..3].iter().zip(shares) {
                mirror[start..].iter_mut().zip(own).for_each(|(sum, own)| *sum += share * own);
            }
            for (range, (_, [open_loop, taken_off, own_weights])) in self.sensors.iter().zip(&frames[3..]) {
                let sensed = |value: usize| open_loop[value] + taken_off.get(value).unwrap_or(&0.0);
                values.extend(range.clone().map(|value| sensed(value) - mirror[start + value]));
                weights.extend(range.clone().map(|value| own_weights.get(value).unwrap_or(&1.0)));
            }
            numbers.push(number);
            indices.push(frames[0].0);
        }
        let matrix = |values: &[f64]| -> Matrix { dense::view(values, size).to_owned() };
        CleanBlock {
            frames: matrix(&values),
            mirror: batch.mirror.map(|_| matrix(&mirror)),
            weights: weights.iter().any(|&weight| weight != 1.0).then(|| matrix(&weights)),
            numbers,
            indices,
        }
    }
}
