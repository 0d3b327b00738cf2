//! The error that Kalman filters leave on simulated turbulence.
//!
//! A filter's error depends on the pupil's edge and on every past frame, so it has no closed form. With a right
//! interaction matrix the loop is the filter on open-loop frames, and several filters can share those.

use altomo_eval::Exposure;
use altomo_kalman::Readout;
use altomo_numerics::{Context, Failure, Matrix, Result, View, dense};
use altomo_tomography::{Errors, System};
use rayon::prelude::*;

use super::{FilterLoop, Kalman, Pipeline};
use crate::delay_lines::SampleAndHold;
use crate::sky::add_to_mean;
use crate::{Controller, Plant, Sky};

/// The frames that are scored under each atmosphere, after the filter has settled.
const SCORED: usize = 200;
/// Atmospheres times subapertures that give the error to 2 or 3%, and the fewest and the most atmospheres. A few slow
/// modes hold much of the error, so more atmospheres are worth more than longer ones.
const CELLS: usize = 6000;
const ATMOSPHERES: [usize; 2] = [5, 16];
/// One frame in so many goes into a long exposure.
const EXPOSED: usize = 8;

/// What a filter leaves under one atmosphere.
#[non_exhaustive]
pub struct FilterErrors {
    /// The residual variances.
    pub errors: Errors,
    /// The long exposure in each direction, if any wavelengths were asked for.
    pub exposures: Vec<Exposure>,
}

/// A filter on one record.
struct Run {
    kalman: Kalman,
    /// Without mirrors, each direction has a perfect corrector, whose commands are these wavefronts.
    readout: Option<Readout>,
    pipeline: Pipeline,
    variances: Vec<f64>,
}

impl Plant {
    /// The errors over the whole pupil of some of this plant's Kalman `controllers`, under a `truth`.
    ///
    /// The first controller also gives long exposures at any `wavelengths`.
    pub fn filter_errors(
        &self,
        controllers: &[&Controller],
        truth: &System,
        wavelengths: &[f64],
        context: Context,
    ) -> Result<Vec<FilterErrors>> {
        let law = &self.servo().expect("a filter runs in a loop").law;
        let whole = self.over_whole_pupil(truth);
        let [_, settled] = FilterLoop::settling_frames_of(law);
        let atmospheres =
            (CELLS / truth.finest().mask().across().pow(2)).clamp(ATMOSPHERES[0], ATMOSPHERES[1]);
        let points = &whole.targets[0].sensor;
        let exposed = if wavelengths.is_empty() { 0 } else { whole.targets.len() };
        context.reserve("the images", exposed as f64 * Exposure::max_values(points, wavelengths))?;
        let mut exposures = Vec::from_iter((0..exposed).map(|_| Exposure::new(points, wavelengths)));
        let mut records = vec![vec![]; controllers.len()];
        for seed in 0..atmospheres {
            let sky = Sky::new(self, truth, seed as u64, context)?;
            let start = |controller: &&Controller| {
                let kalman = controller.kalman(context)?.clone().in_open_loop().without_limits();
                let readout = || Readout::of_wavefronts(&kalman.filter, &whole.targets, law.delay(), context);
                let readout = self.mirrors().is_none().then(readout).transpose()?;
                let commands =
                    if readout.is_some() { whole.targets.len() * points.values() } else { self.commands() };
                let pipeline = Pipeline::new(commands, law.delay());
                Ok(Run { kalman, readout, pipeline, variances: vec![0.0; whole.targets.len()] })
            };
            let mut runs: Vec<Run> = controllers.iter().map(start).collect::<Result<_>>()?;
            let mut sensors = SampleAndHold::new(law, truth.measurements());
            let mut done = 0;
            sky.draw(settled..settled + SCORED, context.quiet(), |drawn, first| {
                context.report(
                    "simulating the filter",
                    seed * (settled + SCORED) + done,
                    atmospheres * (settled + SCORED),
                )?;
                done += drawn.science.ncols();
                let frames = sensors.expose(drawn.measurements);
                let applied: Vec<Matrix> =
                    runs.par_iter_mut().map(|run| run.advance(frames.as_ref(), law.delay())).collect();
                let science = drawn.science.get(.., first..);
                for (run, applied) in runs.iter_mut().zip(&applied).filter(|_| science.ncols() > 0) {
                    add_to_mean(
                        &mut run.variances,
                        sky.variances(science, applied.get(.., first..)).as_ref(),
                        SCORED,
                    );
                }
                for (direction, exposure) in exposures.iter_mut().enumerate().filter(|_| science.ncols() > 0)
                {
                    let few = |frames: View| dense::spread_columns(frames, science.ncols().div_ceil(EXPOSED));
                    let residuals = sky.residuals(
                        direction,
                        few(science).as_ref(),
                        few(applied[0].get(.., first..)).as_ref(),
                    );
                    exposure.add_frames(residuals.as_ref(), sky.missed());
                }
                Ok::<_, Failure>(())
            })?;
            records.iter_mut().zip(runs).for_each(|(own, run)| own.push(run.variances));
        }
        let errors = |records: Vec<Vec<f64>>| FilterErrors {
            errors: Errors::of_records(&records, &whole.weights),
            exposures: std::mem::take(&mut exposures),
        };
        Ok(records.into_iter().map(errors).collect())
    }
}

impl Controller<'_> {
    /// The [simulated errors](Plant::filter_errors) of the controller's Kalman filter under a `truth`.
    pub fn filter_errors(&self, truth: &System, context: Context) -> Result<Errors> {
        Ok(self.plant.filter_errors(&[self], truth, &[], context)?.remove(0).errors)
    }
}

impl Run {
    /// Takes the next open-loop frames, and returns the commands that are on the mirrors during each.
    fn advance(&mut self, frames: View, delay: f64) -> Matrix {
        let mut applied = Matrix::zeros(self.pipeline.newest().len(), frames.ncols());
        for (frame, out) in dense::columns_mut(applied.as_mut()).into_iter().enumerate() {
            let next = self.pipeline.next();
            next.iter_mut()
                .zip(self.kalman.step(dense::column(frames, frame)))
                .for_each(|(out, &own)| *out = own as f32);
            if let Some(readout) = &mut self.readout {
                next.iter_mut().zip(readout.read(&self.kalman.filter)).for_each(|(out, path)| *out = -*path);
            }
            out.iter_mut().zip(self.pipeline.before(delay)).for_each(|(out, &own)| *out = own.into());
        }
        applied
    }
}
