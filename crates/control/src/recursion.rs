//! The commands of a loop, frame after frame, with what a wrong interaction matrix feeds back.

use altomo_numerics::dense::{self, Cholesky, add_scaled, column};
use altomo_numerics::{Failure, Matrix, Result, View};

use crate::Law;
use crate::history::History;

pub(crate) struct Recursion {
    pub law: Law,
    /// `control · (true − assumed interaction)`, for each age.
    pub feedback: Matrix,
    /// `(I − gain · share · feedback)⁻¹`, if a share of each command acts within its own frame.
    implicit: Option<Matrix>,
    pub history: History,
}

impl Recursion {
    pub fn new(law: Law, feedback: Matrix) -> Result<Self> {
        let commands = feedback.nrows();
        let [(delay, share), _] = law.taps();
        let newest = law.ages().iter().position(|&age| age == 0).expect("a law takes the newest frame");
        let at_once = || implicit(feedback.subcols(newest * commands, commands), law.gain() * share);
        Ok(Self {
            implicit: (delay == 0).then(at_once).transpose()?,
            history: History::new(&law, commands),
            feedback,
            law,
        })
    }

    /// Adds the command for a frame whose turbulence and noise `call` for this one.
    pub fn step(&mut self, call: &[f64]) -> &mut Vec<f64> {
        // The new command counts as zero until it is known; `implicit` then adds what it does to itself.
        self.history.start_frame();
        let applied: Vec<f64> = self.law.ages().iter().flat_map(|&age| self.history.applied(age)).collect();
        let mut wanted = times(&self.feedback, &applied);
        add_scaled(&mut wanted, 1.0, call);
        self.history.follow(&wanted);
        let command = self.history.newest();
        if let Some(implicit) = &self.implicit {
            *command = times(implicit, command);
        }
        command
    }
}

fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    column(dense::product(matrix.as_ref(), dense::view(vector, vector.len())).as_ref(), 0).to_vec()
}

/// `(I − factor · feedback)⁻¹`, by its normal equations.
fn implicit(feedback: View, factor: f64) -> Result<Matrix> {
    let mut matrix = Matrix::identity(feedback.nrows(), feedback.nrows());
    dense::add_matrix(matrix.as_mut(), -factor, feedback);
    let cause = "with under a frame of delay, this loop has no command that answers its own effect; lengthen the delay";
    let normal = Cholesky::new(dense::gram(matrix.as_ref())).map_err(|_| Failure::Invalid(cause.into()))?;
    let mut inverse = matrix.transpose().to_owned();
    normal.solve(inverse.as_mut());
    Ok(inverse)
}
