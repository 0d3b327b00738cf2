//! The last few commands and frames of a law. Before the first, all are zero.

use std::collections::VecDeque;

use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Matrix, View};

use crate::Law;

pub(crate) struct History {
    law: Law,
    /// The newest first.
    commands: VecDeque<Vec<f64>>,
}

impl History {
    /// Flat mirrors with so many commands.
    pub fn new(law: &Law, commands: usize) -> Self {
        Self {
            law: law.clone(),
            commands: vec![vec![0.0; commands]; law.oldest() + law.taps()[1].0 + 1].into(),
        }
    }

    /// Starts a frame, whose command is zero until it is [set](Self::newest).
    pub fn start_frame(&mut self) {
        self.commands.rotate_right(1);
        self.commands[0].fill(0.0);
    }

    /// Sets this frame's command to `(1 − gain) c[t − 1] + gain · call`.
    pub fn follow(&mut self, call: &[f64]) {
        let gain = self.law.gain();
        let pairs = self.commands[1].iter().zip(call);
        self.commands[0] = pairs.map(|(last, call)| (1.0 - gain) * last + gain * call).collect();
    }

    /// This frame's command.
    pub fn newest(&mut self) -> &mut Vec<f64> {
        &mut self.commands[0]
    }

    /// What was on the mirrors so many frames ago.
    pub fn applied(&self, age: usize) -> Vec<f64> {
        let mut applied = vec![0.0; self.commands[0].len()];
        for (delay, share) in self.law.taps() {
            add_scaled(&mut applied, share, &self.commands[age + delay]);
        }
        applied
    }
}

/// Gives each frame with those of a law's other ages, as its matrix takes them.
pub struct DelayLine {
    ages: Vec<usize>,
    /// The newest first.
    frames: VecDeque<Vec<f64>>,
}

impl DelayLine {
    /// For frames of so many values.
    pub fn new(law: &Law, values: usize) -> Self {
        Self { ages: law.ages().to_vec(), frames: vec![vec![0.0; values]; law.oldest() + 1].into() }
    }

    /// Takes the next frames, one a column.
    pub fn stacked(&mut self, frames: View) -> Matrix {
        let mut stacked = Matrix::zeros(self.ages.len() * frames.nrows(), frames.ncols());
        for (frame, out) in dense::columns_mut(stacked.as_mut()).into_iter().enumerate() {
            self.frames.rotate_right(1);
            self.frames[0].copy_from_slice(dense::column(frames, frame));
            out.chunks_mut(frames.nrows())
                .zip(&self.ages)
                .for_each(|(out, &age)| out.copy_from_slice(&self.frames[age]));
        }
        stacked
    }
}
