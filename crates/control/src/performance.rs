//! The error that a loop leaves on simulated turbulence.

use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::{Loop, Sky, Telemetry};

/// Independent atmospheres that show how much one frame's error scatters.
const SCATTER_DRAWS: usize = 32;
/// Runs of consecutive frames whose means are compared.
const BLOCKS: usize = 8;

/// Variances in m², without the modes that the science points leave out, once the loop has settled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Performance {
    /// In each direction.
    pub by_direction: Vec<f64>,
    /// In each direction, the Strehl ratio of the long exposure, at the system's wavelength.
    pub strehls: Vec<f64>,
    /// The field's mean with flat mirrors, over the same frames.
    pub uncorrected: f64,
    /// The field's mean in every frame, from the very first.
    pub by_frame: Vec<f64>,
    /// The standard error of the field's mean.
    pub uncertainty: f64,
    /// The rms of each command.
    pub command_rms: Vec<f64>,
    /// The largest size of each command.
    pub command_peak: Vec<f64>,
}

impl Performance {
    /// Runs a loop for so many `frames`, which must be more than it takes to settle, and visits its telemetry.
    ///
    /// `store` turns the sky's measurements into those that the loop takes.
    pub fn new<Error: From<Failure>>(
        closed: &mut Loop,
        sky: Sky,
        frames: usize,
        store: impl Fn(View) -> Matrix,
        context: Context,
        mut visit: impl FnMut(&Telemetry) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let settled = closed.settling_frames();
        assert!(frames > settled, "the loop has time to settle");
        let share = 1.0 / (frames - settled) as f64;
        let zeros = vec![0.0; closed.control().nrows()];
        let by_direction = vec![0.0; sky.directions()];
        let mut found = Self {
            strehls: by_direction.clone(),
            by_direction,
            uncorrected: 0.0,
            by_frame: vec![],
            uncertainty: 0.0,
            command_rms: zeros.clone(),
            command_peak: zeros,
        };
        sky.draw(frames, context, |drawn| {
            let telemetry = closed.advance(store(drawn.measurements.as_ref()));
            let [variances, strehls] = sky.measured(
                drawn.science.as_ref(),
                telemetry.applied.as_ref(),
                [Sky::variance, Sky::strehl],
            );
            for frame in settled.saturating_sub(found.by_frame.len())..variances.ncols() {
                let by_direction =
                    drawn.science.col_as_slice(frame).chunks(drawn.science.nrows() / sky.directions());
                found.uncorrected +=
                    share * sky.field_mean(&Vec::from_iter(by_direction.map(|own| sky.variance(own))));
                add_scaled(&mut found.strehls, share, strehls.col_as_slice(frame));
                found.count(share, variances.col_as_slice(frame), telemetry.commands.col_as_slice(frame));
            }
            found.by_frame.extend(sky.over_field(&variances));
            visit(&telemetry)
        })?;
        found.command_rms.iter_mut().for_each(|square| *square = square.sqrt());
        // A few seconds hold too little of the slow, large scales to show their scatter by themselves.
        let of_one = scatter_of_one_frame(closed, sky, store, context)?;
        let of_record = of_one / sky.independent_frames(frames - settled).sqrt();
        found.uncertainty = of_record.max(error_from_blocks(&found.by_frame[settled..]));
        Ok(found)
    }

    fn count(&mut self, share: f64, variances: &[f64], commands: &[f64]) {
        add_scaled(&mut self.by_direction, share, variances);
        for ((square, peak), command) in self.command_rms.iter_mut().zip(&mut self.command_peak).zip(commands)
        {
            *square += share * command * command;
            *peak = peak.max(command.abs());
        }
    }
}

/// The standard deviation, over atmospheres, of the variance that the control matrix leaves at once.
fn scatter_of_one_frame(
    closed: &Loop,
    sky: Sky,
    store: impl Fn(View) -> Matrix,
    context: Context,
) -> Result<f64> {
    let mut samples = vec![];
    sky.without_flow().draw(SCATTER_DRAWS, context.quiet(), |drawn| {
        let frames = store(drawn.measurements.as_ref());
        let mut commands = Matrix::zeros(closed.control().nrows(), frames.ncols());
        for first in (0..closed.control().ncols()).step_by(frames.nrows()) {
            dense::add_product(
                commands.as_mut(),
                closed.control().subcols(first, frames.nrows()),
                frames.as_ref(),
                1.0,
            );
        }
        samples.extend(sky.over_field(&sky.variances(drawn.science.as_ref(), commands.as_ref())));
        Ok::<_, Failure>(())
    })?;
    Ok(deviation(&samples))
}

fn error_from_blocks(series: &[f64]) -> f64 {
    let means: Vec<f64> = series.chunks_exact((series.len() / BLOCKS).max(1)).map(mean).collect();
    deviation(&means) / (means.len() as f64).sqrt()
}

fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

fn deviation(samples: &[f64]) -> f64 {
    let centre = mean(samples);
    (samples.iter().map(|sample| (sample - centre).powi(2)).sum::<f64>() / (samples.len() - 1).max(1) as f64)
        .sqrt()
}
