//! Delay lines for a law's recent commands and frames. They start full of zeros.

use std::collections::VecDeque;

use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Matrix, View};

use crate::Law;
use crate::law::{RateGroup, taps};

/// Vectors of one length, the newest first.
#[derive(Clone)]
pub(crate) struct History(VecDeque<Vec<f64>>);

impl History {
    /// For vectors up to this `oldest` age.
    pub fn new(length: usize, oldest: usize) -> Self {
        Self(vec![vec![0.0; length]; oldest + 1].into())
    }

    /// Makes room for a new vector, which is zero until it is set.
    pub fn start_frame(&mut self) -> &mut Vec<f64> {
        self.0.rotate_right(1);
        self.0[0].fill(0.0);
        &mut self.0[0]
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(|vector| vector.fill(0.0));
    }

    pub fn newest(&mut self) -> &mut Vec<f64> {
        &mut self.0[0]
    }

    /// The mean of the vectors of some ages, after a delay that may be fractional.
    pub fn mean(&self, ages: std::ops::Range<usize>, delay: f64) -> Vec<f64> {
        let mut mean = vec![0.0; self.0[0].len()];
        for (delay, weight) in taps(delay).into_iter().filter(|(_, weight)| *weight > 0.0) {
            ages.clone()
                .for_each(|age| add_scaled(&mut mean, weight / ages.len() as f64, &self.0[age + delay]));
        }
        mean
    }
}

/// Stacks each frame with the frames of a law's other ages, as the control matrix takes them.
pub(crate) struct DelayLine {
    ages: Vec<usize>,
    groups: Vec<RateGroup>,
    frames: History,
}

impl DelayLine {
    /// For frames of so many values.
    pub fn new(law: &Law, values: usize) -> Self {
        let frames = History::new(values, law.oldest());
        Self { ages: law.ages().to_vec(), groups: law.groups(values), frames }
    }

    /// Takes the next frames, one a column. A slow star's ages are counted in its own frames.
    pub fn stacked(&mut self, frames: View) -> Matrix {
        let mut stacked = Matrix::zeros(self.ages.len() * frames.nrows(), frames.ncols());
        for (frame, out) in dense::columns_mut(stacked.as_mut()).into_iter().enumerate() {
            self.frames.start_frame().copy_from_slice(dense::column(frames, frame));
            for (out, &age) in out.chunks_mut(frames.nrows()).zip(&self.ages) {
                for RateGroup { cadence, values, .. } in &self.groups {
                    let then = &self.frames.0[age * cadence.period];
                    values.iter().for_each(|own| out[own.clone()].copy_from_slice(&then[own.clone()]));
                }
            }
        }
        stacked
    }

    /// The demands of the next frames, `control · stacked frames`, separately for each group of stars.
    pub fn demands(&mut self, control: View, frames: View) -> Vec<Matrix> {
        let stacked = self.stacked(frames);
        let of_group = |group: &RateGroup| {
            let mut demands = Matrix::zeros(control.nrows(), frames.ncols());
            for first in (0..stacked.nrows()).step_by(frames.nrows()) {
                for rows in group.values.iter().map(|own| first + own.start..first + own.end) {
                    let columns = control.get(.., rows.clone());
                    dense::add_product(demands.as_mut(), columns, stacked.get(rows, ..), 1.0);
                }
            }
            demands
        };
        self.groups.iter().map(of_group).collect()
    }
}

/// Simulates slow sensors, which average the loop's frames over an exposure and hold the result until the next.
#[derive(Clone)]
pub(crate) struct SampleAndHold {
    slow: Vec<RateGroup>,
    seen: History,
    held: Vec<f64>,
    frame: usize,
}

impl SampleAndHold {
    /// For frames of so many values.
    pub fn new(law: &Law, values: usize) -> Self {
        let reach = |group: &RateGroup| group.cadence.period + group.cadence.readout - 1;
        let slow = Vec::from_iter(law.groups(values).into_iter().filter(|group| reach(group) > 0));
        let seen = History::new(values, slow.iter().map(reach).max().unwrap_or(0));
        Self { slow, seen, held: vec![0.0; values], frame: 0 }
    }

    /// Takes the next frames, one a column.
    pub fn expose(&mut self, mut frames: Matrix) -> Matrix {
        dense::columns_mut(frames.as_mut()).into_iter().for_each(|frame| self.expose_one(frame));
        frames
    }

    /// Replaces the slow sensors' values in the next frame by those that they deliver or hold.
    pub fn expose_one(&mut self, frame: &mut [f64]) {
        if self.slow.is_empty() {
            return;
        }
        self.seen.start_frame().copy_from_slice(frame);
        for RateGroup { cadence, values, .. } in &self.slow {
            let exposure = cadence.readout..cadence.readout + cadence.period;
            let mean = cadence.is_due(self.frame).then(|| self.seen.mean(exposure, 0.0));
            for own in values {
                mean.iter().for_each(|mean| self.held[own.clone()].copy_from_slice(&mean[own.clone()]));
                frame[own.clone()].copy_from_slice(&self.held[own.clone()]);
            }
        }
        self.frame += 1;
    }
}
