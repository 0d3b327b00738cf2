//! The law, run frame after frame against mirrors that may not be what it assumes.

use altomo_numerics::dense::{self, Cholesky, add_scaled, column, stepwise};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::Law;
use crate::history::History;
use crate::poles::{feedbacks, radius};

/// A loop has diverged once a command is so many times the largest that the turbulence has called for.
/// Commands are held to that, as by a mirror's stops, so that every value stays finite.
const RUNAWAY: f64 = 1e3;

/// A loop that starts from flat mirrors. Its measurements may be in any units and order.
pub struct Loop {
    law: Law,
    control: Matrix,
    /// What the mirrors truly do to the measurements.
    interaction: Matrix,
    /// `control · (true − assumed interaction)`.
    feedback: Matrix,
    /// `(I − gain · share · feedback)⁻¹`, if a share of each command acts within its own frame.
    implicit: Option<Matrix>,
    history: History,
    largest_call: f64,
    frame: usize,
    diverged_at: Option<usize>,
}

/// Some frames of a loop, one a column.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Telemetry {
    /// What the sensors gave.
    pub measurements: Matrix,
    /// `c[t]`.
    pub commands: Matrix,
    /// `c[t − delay]`: what was on the mirrors.
    pub applied: Matrix,
}

impl Loop {
    /// `control` is commands by measurements, and both interaction matrices are measurements by commands.
    pub fn new(law: Law, control: Matrix, assumed: View, actual: Matrix, context: Context) -> Result<Self> {
        assert_eq!(control.transpose().shape(), actual.shape());
        let mut error = actual.clone();
        dense::add_matrix(error.as_mut(), -1.0, assumed);
        let feedback = stepwise::product(control.as_ref(), error.as_ref(), context)?;
        let [(age, share), _] = law.taps();
        Ok(Self {
            implicit: (age == 0).then(|| implicit(&feedback, law.gain() * share)).transpose()?,
            history: History::new(law, control.nrows()),
            law,
            control,
            interaction: actual,
            feedback,
            largest_call: 0.0,
            frame: 0,
            diverged_at: None,
        })
    }

    /// Its law.
    pub fn law(&self) -> Law {
        self.law
    }

    /// Its control matrix.
    pub fn control(&self) -> View<'_> {
        self.control.as_ref()
    }

    /// The modulus of its outermost pole. It is stable below one.
    pub fn pole_radius(&self, context: Context) -> Result<f64> {
        Ok(radius(self.law, &feedbacks(self.feedback.as_ref(), context)?))
    }

    /// The frame at which the commands ran away, if they have.
    pub fn diverged_at(&self) -> Option<usize> {
        self.diverged_at
    }

    /// Runs through the next frames, given as the sensors would see them with flat mirrors.
    pub fn advance(&mut self, mut measurements: Matrix) -> Telemetry {
        // The law is linear, so only the commands need go one frame at a time.
        let mut commands = dense::product(self.control.as_ref(), measurements.as_ref());
        let mut applied = Matrix::zeros(commands.nrows(), commands.ncols());
        for frame in 0..commands.ncols() {
            self.step(commands.col_as_slice(frame));
            commands.col_as_slice_mut(frame).copy_from_slice(self.history.newest());
            applied.col_as_slice_mut(frame).copy_from_slice(&self.history.applied());
        }
        dense::add_product(measurements.as_mut(), self.interaction.as_ref(), applied.as_ref(), 1.0);
        Telemetry { measurements, commands, applied }
    }

    /// Adds the command for a frame whose turbulence and noise `call` for this one.
    fn step(&mut self, call: &[f64]) {
        // The new command counts as zero until it is known; `implicit` then adds what it does to itself.
        self.history.start_frame();
        let mut wanted = times(&self.feedback, &self.history.applied());
        add_scaled(&mut wanted, 1.0, call);
        self.history.follow(&wanted);
        let command = self.history.newest();
        if let Some(implicit) = &self.implicit {
            *command = times(implicit, command);
        }
        self.largest_call = call.iter().fold(self.largest_call, |largest, call| largest.max(call.abs()));
        let stop = RUNAWAY * self.largest_call;
        if command.iter().any(|command| command.abs() > stop) {
            self.diverged_at.get_or_insert(self.frame);
        }
        command.iter_mut().for_each(|command| *command = command.max(-stop).min(stop));
        self.frame += 1;
    }
}

fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    column(dense::product(matrix.as_ref(), dense::view(vector, vector.len())).as_ref(), 0).to_vec()
}

/// `(I − factor · feedback)⁻¹`, by its normal equations.
fn implicit(feedback: &Matrix, factor: f64) -> Result<Matrix> {
    let mut matrix = Matrix::identity(feedback.nrows(), feedback.nrows());
    dense::add_matrix(matrix.as_mut(), -factor, feedback.as_ref());
    let cause = "with under a frame of delay, this loop has no command that answers its own effect; lengthen the delay";
    let normal = Cholesky::new(dense::gram(matrix.as_ref())).map_err(|_| Failure::Invalid(cause.into()))?;
    let mut inverse = matrix.transpose().to_owned();
    normal.solve(inverse.as_mut());
    Ok(inverse)
}
