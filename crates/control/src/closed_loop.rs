//! The law, run frame after frame against mirrors that may not be what it assumes.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::history::{DelayLine, Shutters};
use crate::poles::Poles;
use crate::recursion::{Feedback, Recursion};
use crate::{Law, Sky};

/// A loop has diverged once a command is so many times the largest that the turbulence has called for.
/// Commands are held to that, as by a mirror's stops, so that every value stays finite.
const RUNAWAY: f64 = 1e3;
/// Frames over which two loops are compared. They share them, so the difference needs few.
const COMPARED_FRAMES: usize = 1500;

/// What the mirrors truly do to the measurements.
pub struct TrueResponse {
    /// Measurements by commands.
    pub interaction: Matrix,
    /// Frames from a measurement to its command being on the mirrors.
    pub delay: f64,
}

/// A loop that starts from flat mirrors. Its measurements may be in any units, and in any order within a star's.
pub struct Loop {
    law: Law,
    control: Matrix,
    truth: TrueResponse,
    recursion: Recursion,
    frames: DelayLine,
    /// For the frames with flat mirrors, and for those with the mirrors as they are.
    shutters: [Shutters; 2],
    largest_call: f64,
    frame: usize,
    diverged_at: Option<usize>,
}

/// Some frames of a loop, one a column.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Telemetry {
    /// What the sensors gave. A slow one's values are held until its next.
    pub measurements: Matrix,
    /// `c[t]`.
    pub commands: Matrix,
    /// `c[t − delay]`: what was on the mirrors.
    pub applied: Matrix,
}

impl Loop {
    /// `control` is commands by the measurements of each age, and `assumed` is the law's interaction matrix.
    pub fn new(
        law: Law,
        control: Matrix,
        assumed: View,
        truth: TrueResponse,
        context: Context,
    ) -> Result<Self> {
        let (values, commands) = truth.interaction.shape();
        assert_eq!(control.nrows(), commands, "every command acts");
        let feedback =
            |interaction: View, delay| Feedback::new(&law, control.as_ref(), interaction, delay, context);
        let feedbacks = match truth.delay == law.delay() {
            true if truth.interaction == assumed => vec![],
            true => vec![feedback((&truth.interaction - assumed).as_ref(), truth.delay)?],
            false => vec![
                feedback(truth.interaction.as_ref(), truth.delay)?,
                feedback(assumed, law.delay())?.scaled(-1.0),
            ],
        };
        Ok(Self {
            frames: DelayLine::new(&law, values),
            shutters: [(); 2].map(|()| Shutters::new(&law, values)),
            recursion: Recursion::new(&law, commands, feedbacks, truth.delay.max(law.delay()))?,
            law,
            control,
            truth,
            largest_call: 0.0,
            frame: 0,
            diverged_at: None,
        })
    }

    /// Its law.
    pub fn law(&self) -> &Law {
        &self.law
    }

    /// Its control matrix.
    pub fn control(&self) -> View<'_> {
        self.control.as_ref()
    }

    /// Frames after which its flat start is forgotten.
    pub fn settling_frames(&self) -> usize {
        self.law.clone().with_delay(self.truth.delay.max(self.law.delay())).settling_frames()
    }

    /// The modulus of its outermost pole. It is stable below one.
    pub fn pole_radius(&self, context: Context) -> Result<f64> {
        Poles::new(&self.law, &self.recursion.feedbacks, context)?.radius()
    }

    /// The frame at which the commands ran away, if they have.
    pub fn diverged_at(&self) -> Option<usize> {
        self.diverged_at
    }

    /// In each direction, the variance that it leaves beyond another loop on the same sky.
    pub fn excess_over(self, other: Self, sky: Sky, context: Context) -> Result<Vec<f64>> {
        let settled = 2 * self.settling_frames().max(other.settling_frames());
        let variances = |Self { law, control, truth, recursion, .. }: Self| {
            let frames = settled..settled + COMPARED_FRAMES;
            let found = sky.compare(
                control.as_ref(),
                &law.with_delay(truth.delay),
                &mut [recursion],
                frames,
                context,
            )?;
            Result::Ok(found.0.concat())
        };
        Ok(variances(self)?.iter().zip(variances(other)?).map(|(own, other)| own - other).collect())
    }

    /// Runs through the next frames, given as the sensors would see them with flat mirrors.
    pub fn advance(&mut self, mut measurements: Matrix) -> Telemetry {
        // The law is linear, so only the commands need go one frame at a time.
        let calls =
            self.frames.calls(self.control.as_ref(), self.shutters[0].expose(measurements.clone()).as_ref());
        let mut commands = Matrix::zeros(self.control.nrows(), measurements.ncols());
        let mut applied = commands.clone();
        for frame in 0..commands.ncols() {
            self.largest_call =
                calls.iter().map(|own| own.col(frame).norm_max()).fold(self.largest_call, f64::max);
            let stop = RUNAWAY * self.largest_call;
            let command = self.recursion.step(&calls, frame, stop);
            if stop > 0.0 && command.iter().any(|command| command.abs() >= stop / 2.0) {
                self.diverged_at.get_or_insert(self.frame);
            }
            commands.col_as_slice_mut(frame).copy_from_slice(command);
            applied.col_as_slice_mut(frame).copy_from_slice(&self.recursion.applied(self.truth.delay));
            self.frame += 1;
        }
        dense::add_product(measurements.as_mut(), self.truth.interaction.as_ref(), applied.as_ref(), 1.0);
        Telemetry { measurements: self.shutters[1].expose(measurements), commands, applied }
    }
}
