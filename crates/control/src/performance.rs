//! The error that a loop leaves on simulated turbulence.

use altomo_numerics::{Context, Failure, Matrix, Result, View, dense};

use crate::sky::{add_to_mean, add_to_rms};
use crate::{LoopTelemetry, SimulatedLoop, Sky};

/// Independent atmospheres that show how much one frame's error scatters.
const SCATTER_DRAWS: usize = 32;
/// Blocks of consecutive frames, whose means give a standard error.
const BLOCKS: usize = 8;

/// A settled loop's performance. Variances are in m², without the modes that the science points leave out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Performance {
    /// The residual variance in each science direction.
    pub by_direction: Vec<f64>,
    /// The long-exposure Strehl ratio in each direction, at the system's wavelength.
    pub strehls: Vec<f64>,
    /// The field's mean variance with flat mirrors, over the same frames.
    pub uncorrected: f64,
    /// The field's mean variance in every frame, including those before the loop has settled.
    pub by_frame: Vec<f64>,
    /// The standard error of the field's mean variance.
    pub uncertainty: f64,
    /// The rms of each command.
    pub command_rms: Vec<f64>,
}

impl Performance {
    /// Runs a loop for so many `frames`, which must be more than it takes to settle, and visits its telemetry.
    ///
    /// `store` converts the sky's measurements into the units and order that the loop takes.
    pub fn new<Error: From<Failure>>(
        closed: &mut dyn SimulatedLoop,
        sky: Sky,
        frames: usize,
        store: impl Fn(Matrix) -> Matrix,
        context: Context,
        mut visit: impl FnMut(&LoopTelemetry) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let settled = closed.settling_frames();
        assert!(frames > settled, "the loop has time to settle");
        let scored = frames - settled;
        let mut by_direction = vec![0.0; sky.directions()];
        let mut strehls = by_direction.clone();
        let mut command_rms = vec![0.0; closed.commands()];
        let mut by_frame = vec![];
        let mut uncorrected = 0.0;
        sky.draw(settled..frames, context, |drawn, first| {
            let telemetry = closed.advance(store(drawn.measurements));
            let science = drawn.science;
            let measures = [Sky::variance, Sky::strehl];
            let [variances, ratios] = sky.measured(science.as_ref(), telemetry.applied.as_ref(), measures);
            by_frame.extend(sky.over_field(&variances));
            add_to_mean(&mut by_direction, variances.get(.., first..), scored);
            add_to_mean(&mut strehls, ratios.get(.., first..), scored);
            add_to_rms(&mut command_rms, telemetry.commands.get(.., first..), scored);
            for frame in first..science.ncols() {
                let wavefronts = science.col_as_slice(frame).chunks(science.nrows() / sky.directions());
                let variances = Vec::from_iter(wavefronts.map(|wavefront| sky.variance(wavefront)));
                uncorrected += sky.field_mean(&variances) / scored as f64;
            }
            visit(&telemetry)
        })?;
        // A few seconds hold too little of the slow, large scales to show their scatter by themselves.
        let scatter = |control| scatter_of_one_frame(control, sky.clone().without_flow(), store, context);
        let scatter =
            closed.control().map(scatter).transpose()?.unwrap_or_else(|| deviation(&by_frame[settled..]));
        let blocks = Vec::from_iter(by_frame[settled..].chunks_exact((scored / BLOCKS).max(1)).map(mean));
        let block_error = deviation(&blocks) / (blocks.len() as f64).sqrt();
        let uncertainty = block_error.max(scatter / sky.independent_frames(scored).sqrt());
        Ok(Self { by_direction, strehls, uncorrected, by_frame, uncertainty, command_rms })
    }
}

/// The standard deviation of the variance that a control matrix leaves with no servo lag, on a sky with no flow.
fn scatter_of_one_frame(
    control: View,
    sky: Sky,
    store: impl Fn(Matrix) -> Matrix,
    context: Context,
) -> Result<f64> {
    let mut samples = vec![];
    sky.draw(0..SCATTER_DRAWS, context.quiet(), |drawn, _| {
        let frames = store(drawn.measurements);
        let at_every_age = |row: usize, frame| frames[(row % frames.nrows(), frame)];
        let stacked = Matrix::from_fn(control.ncols(), frames.ncols(), at_every_age);
        let commands = dense::product(control, stacked.as_ref());
        samples.extend(sky.over_field(&sky.variances(drawn.science.as_ref(), commands.as_ref())));
        Ok::<_, Failure>(())
    })?;
    Ok(deviation(&samples))
}

fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

fn deviation(samples: &[f64]) -> f64 {
    let centre = mean(samples);
    let squares: f64 = samples.iter().map(|sample| (sample - centre).powi(2)).sum();
    (squares / (samples.len() - 1).max(1) as f64).sqrt()
}
