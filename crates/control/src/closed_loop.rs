//! A simulated closed loop, whose true interaction matrix and delay may differ from the law's.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::delay_lines::{DelayLine, SampleAndHold};
use crate::poles::Poles;
use crate::recursion::{Feedback, Recursion};
use crate::{Law, Sky};

/// A loop has diverged once a command is so many times the largest demand of the turbulence.
/// Commands saturate there, so that every value stays finite.
pub(crate) const RUNAWAY: f64 = 1e3;
/// Frames over which two loops are compared. They share them, so the difference needs few.
const COMPARED_FRAMES: usize = 1500;

/// The true response of the sensors to the commands.
pub struct TrueResponse {
    /// The true interaction matrix: measurements by commands.
    pub interaction: Matrix,
    /// Frames from a measurement to its command being on the mirrors.
    pub delay: f64,
}

/// A simulated loop that starts from flat mirrors. Measurements may be in any units, and in any order for each star.
pub struct Loop {
    law: Law,
    control: Matrix,
    truth: TrueResponse,
    recursion: Recursion,
    frames: DelayLine,
    /// For the open-loop frames, and for the residual frames.
    sensors: [SampleAndHold; 2],
    max_demand: f64,
    frame: usize,
    diverged_at: Option<usize>,
}

/// A simulated loop's telemetry, with one frame in each column.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoopTelemetry {
    /// The residual measurements. A slow sensor's values are held until its next readout.
    pub measurements: Matrix,
    /// The commands, `c[t]`.
    pub commands: Matrix,
    /// The commands on the mirrors, `c[t − delay]`.
    pub applied: Matrix,
}

/// A loop that is simulated from flat mirrors, around either reconstructor.
pub trait SimulatedLoop {
    /// The control law.
    fn law(&self) -> &Law;

    /// The number of commands.
    fn commands(&self) -> usize;

    /// The control matrix, if there is one: commands by the measurements of each age.
    fn control(&self) -> Option<View<'_>> {
        None
    }

    /// The frames that the transient from flat mirrors lasts, if the interaction matrix is right.
    fn settling_frames(&self) -> usize;

    /// The modulus of the outermost closed-loop pole. The loop is stable if this is below one.
    fn pole_radius(&self, context: Context) -> Result<f64>;

    /// The frame at which the commands diverged, if they have.
    fn diverged_at(&self) -> Option<usize>;

    /// Runs the loop through the next open-loop frames, which are what the sensors would see with flat mirrors.
    fn advance(&mut self, measurements: Matrix) -> LoopTelemetry;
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
            sensors: [(); 2].map(|()| SampleAndHold::new(&law, values)),
            recursion: Recursion::new(&law, commands, feedbacks, truth.delay.max(law.delay()))?,
            law,
            control,
            truth,
            max_demand: 0.0,
            frame: 0,
            diverged_at: None,
        })
    }

    /// Clips each command to plus or minus its limit. The law knows what was clipped.
    pub fn with_stroke_limits(mut self, limits: Vec<f64>) -> Self {
        self.recursion.stroke_limits = limits;
        self
    }

    /// This loop's residual variance less another's on the same sky, in m², for each direction.
    pub fn excess_over(self, other: Self, sky: Sky, context: Context) -> Result<Vec<f64>> {
        let settled = 2 * self.settling_frames().max(other.settling_frames());
        let variances = |Self { law, control, truth, recursion, .. }: Self| {
            let law = law.with_delay(truth.delay);
            let scored = settled..settled + COMPARED_FRAMES;
            sky.compare(control.as_ref(), &law, &mut [recursion], scored, context)
                .map(|found| found.0.concat())
        };
        Ok(variances(self)?.iter().zip(variances(other)?).map(|(own, other)| own - other).collect())
    }
}

impl SimulatedLoop for Loop {
    fn law(&self) -> &Law {
        &self.law
    }

    fn commands(&self) -> usize {
        self.control.nrows()
    }

    fn control(&self) -> Option<View<'_>> {
        Some(self.control.as_ref())
    }

    fn settling_frames(&self) -> usize {
        self.law.clone().with_delay(self.truth.delay.max(self.law.delay())).settling_frames()
    }

    fn pole_radius(&self, context: Context) -> Result<f64> {
        Poles::new(&self.law, &self.recursion.feedbacks, context)?.radius()
    }

    fn diverged_at(&self) -> Option<usize> {
        self.diverged_at
    }

    fn advance(&mut self, mut measurements: Matrix) -> LoopTelemetry {
        // The law is linear, so only the commands need go one frame at a time.
        let open = self.sensors[0].expose(measurements.clone());
        let demands = self.frames.demands(self.control.as_ref(), open.as_ref());
        let mut commands = Matrix::zeros(self.control.nrows(), measurements.ncols());
        let mut applied = commands.clone();
        for frame in 0..commands.ncols() {
            self.max_demand =
                demands.iter().map(|own| own.col(frame).norm_max()).fold(self.max_demand, f64::max);
            let limit = RUNAWAY * self.max_demand;
            let command = self.recursion.step(&demands, frame, limit);
            if limit > 0.0 && command.iter().any(|command| command.abs() >= limit / 2.0) {
                self.diverged_at.get_or_insert(self.frame);
            }
            commands.col_as_slice_mut(frame).copy_from_slice(command);
            applied.col_as_slice_mut(frame).copy_from_slice(&self.recursion.applied(self.truth.delay));
            self.frame += 1;
        }
        dense::add_product(measurements.as_mut(), self.truth.interaction.as_ref(), applied.as_ref(), 1.0);
        LoopTelemetry { measurements: self.sensors[1].expose(measurements), commands, applied }
    }
}
