//! The last few commands of a law.

use std::collections::VecDeque;

use altomo_numerics::dense::add_scaled;

use crate::Law;

pub(crate) struct History {
    law: Law,
    /// The newest first.
    commands: VecDeque<Vec<f64>>,
}

impl History {
    /// Flat mirrors with so many commands.
    pub fn new(law: Law, commands: usize) -> Self {
        Self { law, commands: vec![vec![0.0; commands]; law.taps()[1].0 + 1].into() }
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

    /// What is on the mirrors during this frame.
    pub fn applied(&self) -> Vec<f64> {
        let mut applied = vec![0.0; self.commands[0].len()];
        self.law
            .taps()
            .into_iter()
            .for_each(|(age, share)| add_scaled(&mut applied, share, &self.commands[age]));
        applied
    }
}
