//! The last few commands and frames of a law. Before the first, all are zero.

use std::collections::VecDeque;

use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Matrix, View};

use crate::Law;
use crate::law::{Group, taps};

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

    pub fn newest(&mut self) -> &mut Vec<f64> {
        &mut self.0[0]
    }

    /// Their mean over some ages, after a delay that may be fractional.
    pub fn mean(&self, ages: std::ops::Range<usize>, delay: f64) -> Vec<f64> {
        let mut mean = vec![0.0; self.0[0].len()];
        for (delay, share) in taps(delay).into_iter().filter(|(_, share)| *share > 0.0) {
            ages.clone()
                .for_each(|age| add_scaled(&mut mean, share / ages.len() as f64, &self.0[age + delay]));
        }
        mean
    }
}

/// Gives each frame with those of a law's other ages, as its matrix takes them.
pub(crate) struct DelayLine {
    ages: Vec<usize>,
    groups: Vec<Group>,
    frames: History,
}

impl DelayLine {
    /// For frames of so many values.
    pub fn new(law: &Law, values: usize) -> Self {
        Self {
            ages: law.ages().to_vec(),
            groups: law.groups(values),
            frames: History::new(values, law.oldest()),
        }
    }

    /// Takes the next frames, one a column. A slow star's ages are counted in its own frames.
    pub fn stacked(&mut self, frames: View) -> Matrix {
        let mut stacked = Matrix::zeros(self.ages.len() * frames.nrows(), frames.ncols());
        for (frame, out) in dense::columns_mut(stacked.as_mut()).into_iter().enumerate() {
            self.frames.start_frame().copy_from_slice(dense::column(frames, frame));
            for (out, &age) in out.chunks_mut(frames.nrows()).zip(&self.ages) {
                for Group { cadence, values, .. } in &self.groups {
                    let then = &self.frames.0[age * cadence.period];
                    values.iter().for_each(|own| out[own.clone()].copy_from_slice(&then[own.clone()]));
                }
            }
        }
        stacked
    }

    /// What the next frames call for from each group, through a `control` matrix.
    pub fn calls(&mut self, control: View, frames: View) -> Vec<Matrix> {
        let stacked = self.stacked(frames);
        let of_group = |group: &Group| {
            let mut calls = Matrix::zeros(control.nrows(), frames.ncols());
            for first in (0..stacked.nrows()).step_by(frames.nrows()) {
                for own in group.values.iter().map(|own| first + own.start..first + own.end) {
                    dense::add_product(
                        calls.as_mut(),
                        control.get(.., own.clone()),
                        stacked.get(own, ..),
                        1.0,
                    );
                }
            }
            calls
        };
        self.groups.iter().map(of_group).collect()
    }
}

/// Turns what slow sensors see in each of the loop's frames into what they give: their last exposure's mean.
pub(crate) struct Shutters {
    slow: Vec<Group>,
    seen: History,
    held: Vec<f64>,
    frame: usize,
}

impl Shutters {
    /// For frames of so many values.
    pub fn new(law: &Law, values: usize) -> Self {
        let reach = |group: &Group| group.cadence.period + group.cadence.readout - 1;
        let slow = Vec::from_iter(law.groups(values).into_iter().filter(|group| reach(group) > 0));
        let seen = History::new(values, slow.iter().map(reach).max().unwrap_or(0));
        Self { slow, seen, held: vec![0.0; values], frame: 0 }
    }

    /// Takes the next frames, one a column.
    pub fn expose(&mut self, mut frames: Matrix) -> Matrix {
        for frame in dense::columns_mut(frames.as_mut()).into_iter().filter(|_| !self.slow.is_empty()) {
            self.seen.start_frame().copy_from_slice(frame);
            for Group { cadence, values, .. } in &self.slow {
                let exposure = cadence.readout..cadence.readout + cadence.period;
                let mean = cadence.is_due(self.frame).then(|| self.seen.mean(exposure, 0.0));
                for own in values {
                    mean.iter().for_each(|mean| self.held[own.clone()].copy_from_slice(&mean[own.clone()]));
                    frame[own.clone()].copy_from_slice(&self.held[own.clone()]);
                }
            }
            self.frame += 1;
        }
        frames
    }
}
