//! The error that a loop leaves on simulated turbulence.

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Complex, Context, Failure, Matrix, Random, Result, View};
use altomo_tomography::{Frames, MirrorFit, Simulator, System, Truth};
use altomo_turbulence::Flow;

use crate::{Loop, Telemetry};

/// Values of measurements and wavefronts that are drawn together.
const BATCH_VALUES: usize = 4 << 20;
/// Independent atmospheres that show how much one frame's error scatters.
const SCATTER_DRAWS: usize = 32;
/// Runs of consecutive frames whose means are compared.
const BLOCKS: usize = 8;

/// A true telescope under moving turbulence.
#[derive(Clone, Copy)]
pub struct Sky<'a> {
    system: &'a System,
    mirrors: &'a MirrorFit,
    flows: Option<&'a [Flow]>,
    seed: u64,
    /// The variance that the screens lack, if the points stand for the whole pupil.
    missed: f64,
}

impl<'a> Sky<'a> {
    /// `flows` are the layers', for one frame. Without them, every frame has turbulence of its own.
    pub fn new(system: &'a System, mirrors: &'a MirrorFit, flows: Option<&'a [Flow]>, seed: u64) -> Self {
        assert!(
            flows.is_none_or(|flows| flows.len() == system.profile.layers().len()),
            "each layer has a flow"
        );
        let missed =
            if *system == system.over_whole_pupil() { Simulator::missed_variance(system) } else { 0.0 };
        Self { system, mirrors, flows, seed, missed }
    }

    /// Visits so many frames, a batch at a time.
    pub(crate) fn draw<Error: From<Failure>>(
        &self,
        frames: usize,
        context: Context,
        mut visit: impl FnMut(Frames) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let simulator = Simulator::flowing(
            self.system,
            Truth::Continuous,
            self.flows,
            frames,
            Random::new(self.seed),
            context,
        )?;
        let values = self.system.measurements() + self.system.science_points() * self.system.targets.len();
        let batch = (BATCH_VALUES / values).clamp(1, 128);
        for first in (0..frames).step_by(batch) {
            context.report("simulating the loop", first, frames)?;
            visit(simulator.try_draw(first..frames.min(first + batch), context)?)?;
        }
        Ok(())
    }

    /// Each direction's variance (rows) in each frame (columns), with these commands on the mirrors.
    pub(crate) fn variances(&self, science: View, applied: View) -> Matrix {
        let [variances] = self.measured(science, applied, [Self::variance]);
        variances
    }

    fn variance(&self, left: &[f64]) -> f64 {
        dot(left, left) / left.len() as f64 + self.missed
    }

    /// The peak of a wavefront's image, over that with no error.
    fn strehl(&self, left: &[f64]) -> f64 {
        let wavenumber = std::f64::consts::TAU / self.system.wavelength;
        let field: Complex = left.iter().map(|path| Complex::cis(wavenumber * path)).sum();
        (field / left.len() as f64).norm_sqr() * (-wavenumber * wavenumber * self.missed).exp()
    }

    /// Some `measures` of what is left in each direction (rows) in each frame (columns).
    fn measured<const N: usize>(
        &self,
        science: View,
        applied: View,
        measures: [fn(&Self, &[f64]) -> f64; N],
    ) -> [Matrix; N] {
        let points = self.system.science_points();
        let directions = self.system.targets.len();
        let mut all = measures.map(|_| Matrix::zeros(directions, science.ncols()));
        for direction in 0..directions {
            let mut left = self.mirrors.wavefronts(direction, applied);
            dense::add_matrix(left.as_mut(), 1.0, science.subrows(direction * points, points));
            for (values, measure) in all.iter_mut().zip(measures) {
                let own = values.as_mut().subrows_mut(direction, 1);
                dense::map_columns(own, left.as_ref(), |value, left| value[0] = measure(self, left));
            }
        }
        all
    }

    /// The field's mean in each frame.
    pub(crate) fn over_field(&self, variances: &Matrix) -> impl Iterator<Item = f64> {
        (0..variances.ncols()).map(|frame| dot(variances.col_as_slice(frame), &self.system.weights))
    }

    /// How many independent atmospheres so many frames are worth: one for each pupil that the wind crosses.
    fn independent_frames(&self, frames: usize) -> f64 {
        let Some(flows) = self.flows else { return frames as f64 };
        let speeds: Vec<f64> = flows.iter().map(Flow::rms_speed).collect();
        let travel = dot(&speeds, &self.system.profile.fractions()) * frames as f64;
        (1.0 + travel / self.system.finest().pupil().diameter).min(frames as f64)
    }
}

/// Variances in m², without the modes that the science points leave out, once the loop has settled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Performance {
    /// In each direction.
    pub by_direction: Vec<f64>,
    /// In each direction, the Strehl ratio of the long exposure, at the system's wavelength.
    pub strehls: Vec<f64>,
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
        let settled = closed.law().settling_frames();
        assert!(frames > settled, "the loop has time to settle");
        let share = 1.0 / (frames - settled) as f64;
        let zeros = vec![0.0; sky.mirrors.commands()];
        let by_direction = vec![0.0; sky.system.targets.len()];
        let mut found = Self {
            strehls: by_direction.clone(),
            by_direction,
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
    Sky { flows: None, ..sky }.draw(SCATTER_DRAWS, context.quiet(), |drawn| {
        let commands =
            closed.law().for_still_air(closed.control(), store(drawn.measurements.as_ref()).as_ref());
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
