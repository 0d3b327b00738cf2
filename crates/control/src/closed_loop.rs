//! The law, run frame after frame against mirrors that may not be what it assumes.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::poles::Poles;
use crate::recursion::Recursion;
use crate::{DelayLine, Law};

/// A loop has diverged once a command is so many times the largest that the turbulence has called for.
/// Commands are held to that, as by a mirror's stops, so that every value stays finite.
const RUNAWAY: f64 = 1e3;

/// A loop that starts from flat mirrors. Its measurements may be in any units and order.
pub struct Loop {
    control: Matrix,
    /// What the mirrors truly do to the measurements.
    interaction: Matrix,
    recursion: Recursion,
    frames: DelayLine,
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
    /// `control` is commands by the measurements of each age, and both interaction matrices are measurements by commands.
    pub fn new(law: Law, control: Matrix, assumed: View, actual: Matrix, context: Context) -> Result<Self> {
        assert_eq!(control.nrows(), actual.ncols(), "every command acts");
        let mut error = actual.clone();
        dense::add_matrix(error.as_mut(), -1.0, assumed);
        let feedback = law.by_age(control.as_ref(), error.as_ref(), context)?;
        Ok(Self {
            frames: DelayLine::new(&law, actual.nrows()),
            recursion: Recursion::new(law, feedback)?,
            control,
            interaction: actual,
            largest_call: 0.0,
            frame: 0,
            diverged_at: None,
        })
    }

    /// Its law.
    pub fn law(&self) -> &Law {
        &self.recursion.law
    }

    /// Its control matrix.
    pub fn control(&self) -> View<'_> {
        self.control.as_ref()
    }

    /// The modulus of its outermost pole. It is stable below one.
    pub fn pole_radius(&self, context: Context) -> Result<f64> {
        Poles::new(self.law(), self.recursion.feedback.as_ref(), context)?.radius()
    }

    /// The frame at which the commands ran away, if they have.
    pub fn diverged_at(&self) -> Option<usize> {
        self.diverged_at
    }

    /// Runs through the next frames, given as the sensors would see them with flat mirrors.
    pub fn advance(&mut self, mut measurements: Matrix) -> Telemetry {
        // The law is linear, so only the commands need go one frame at a time.
        let mut commands =
            dense::product(self.control.as_ref(), self.frames.stacked(measurements.as_ref()).as_ref());
        let mut applied = Matrix::zeros(commands.nrows(), commands.ncols());
        for frame in 0..commands.ncols() {
            self.step(commands.col_as_slice(frame));
            commands.col_as_slice_mut(frame).copy_from_slice(self.recursion.history.newest());
            applied.col_as_slice_mut(frame).copy_from_slice(&self.recursion.history.applied(0));
        }
        dense::add_product(measurements.as_mut(), self.interaction.as_ref(), applied.as_ref(), 1.0);
        Telemetry { measurements, commands, applied }
    }

    /// Adds the command for a frame whose turbulence and noise `call` for this one.
    fn step(&mut self, call: &[f64]) {
        let command = self.recursion.step(call);
        self.largest_call = call.iter().fold(self.largest_call, |largest, call| largest.max(call.abs()));
        let stop = RUNAWAY * self.largest_call;
        if command.iter().any(|command| command.abs() > stop) {
            self.diverged_at.get_or_insert(self.frame);
        }
        command.iter_mut().for_each(|command| *command = command.max(-stop).min(stop));
        self.frame += 1;
    }
}
