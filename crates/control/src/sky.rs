//! Simulated turbulence above a true telescope, and the residual wavefront that commands leave.

use std::ops::Range;

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Complex, Context, Failure, Matrix, Random, Result, View};
use altomo_tomography::{Frames, MirrorFit, Motion, Simulator, System, Truth};
use altomo_turbulence::{Flow, Profile};

use crate::delay_lines::{DelayLine, SampleAndHold};
use crate::recursion::Recursion;
use crate::{Law, Plant};

/// Values of measurements and wavefronts that are drawn together.
const BATCH_VALUES: usize = 4 << 20;

/// A plant's true telescope and mirrors, under simulated turbulence.
#[derive(Clone)]
pub struct Sky<'a> {
    system: System,
    /// Without mirrors, the commands are a perfect corrector's wavefronts in every direction.
    mirrors: Option<&'a MirrorFit>,
    /// Each layer's motion in one frame. Without it, the frames are statistically independent.
    flows: Option<Vec<Flow>>,
    seed: u64,
    /// The variance that is too fine for the phase screens, in m².
    missed: f64,
}

/// Each layer's flow in one frame at a `rate` in Hz, if the profile has winds. Directions that it lacks are drawn.
pub fn frame_flows(profile: &Profile, rate: f64, random: &Random) -> Option<Vec<Flow>> {
    let drawn = |layer| Some(random.branch(3).branch(layer).uniform(0.0, std::f64::consts::TAU));
    Some(profile.flows_towards(drawn)?.iter().map(|flow| flow.per_frame(rate)).collect())
}

impl<'a> Sky<'a> {
    /// The `plant` must have a loop. Winds with no direction get one from the `seed`.
    pub fn new(plant: &'a Plant, truth: &System, seed: u64, context: Context) -> Result<Self> {
        let servo = plant.servo().expect("a simulated loop has a law");
        let mirrors = plant.fit(context)?;
        let flows = frame_flows(&plant.with_winds(&truth.profile), servo.rate, &Random::new(seed));
        let system = servo.law.at_loop_rate(&plant.over_whole_pupil(truth));
        let missed =
            if system == system.over_whole_pupil() { Simulator::missed_variance(&system) } else { 0.0 };
        Ok(Self { system, mirrors, flows, seed, missed })
    }

    /// Visits all frames up to the end of `scored` in batches, each with the index of its first scored frame.
    pub(crate) fn draw<Error: From<Failure>>(
        &self,
        scored: Range<usize>,
        context: Context,
        mut visit: impl FnMut(Frames, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { system, flows, seed, .. } = self;
        let frames = scored.end;
        let motion = flows.clone().map_or(Motion::Independent, |flows| Motion::Flowing { flows, frames });
        let simulator = Simulator::new(system, Truth::Continuous, &motion, Random::new(*seed), context)?;
        let values = system.measurements() + system.science_points() * system.targets.len();
        let batch = (BATCH_VALUES / values).clamp(1, 128);
        // The sodium layer's altitude drifts too slowly to average out, so it is one rms off throughout.
        let focus = system.sodium_focus();
        for first in (0..frames).step_by(batch) {
            context.report("simulating the loop", first, frames)?;
            let mut drawn = simulator.draw(first..frames.min(first + batch), context)?;
            for frame in dense::columns_mut(drawn.measurements.as_mut()) {
                focus.iter().for_each(|focus| add_scaled(frame, [1.0, -1.0][*seed as usize % 2], focus));
            }
            let unscored = scored.start.saturating_sub(first).min(drawn.science.ncols());
            visit(drawn, unscored)?;
        }
        Ok(())
    }

    /// Each direction's variance (rows) in each frame (columns), with these commands on the mirrors.
    pub(crate) fn variances(&self, science: View, applied: View) -> Matrix {
        let [variances] = self.measured(science, applied, [Self::variance]);
        variances
    }

    /// One direction's residual wavefront in each frame, with these commands on the mirrors.
    pub(crate) fn residuals(&self, direction: usize, science: View, applied: View) -> Matrix {
        let sensor = &self.system.targets[direction].sensor;
        let own = direction * sensor.values()..(direction + 1) * sensor.values();
        let mut residuals =
            self.mirrors.map(|mirrors| mirrors.wavefronts(direction, applied)).unwrap_or_else(|| {
                let mut wavefronts = applied.get(own.clone(), ..).to_owned();
                dense::columns_mut(wavefronts.as_mut())
                    .into_iter()
                    .for_each(|own| sensor.remove_blind_modes(own));
                wavefronts
            });
        dense::add_matrix(residuals.as_mut(), 1.0, science.get(own, ..));
        residuals
    }

    /// The variance that is too fine for the phase screens, in m².
    pub(crate) fn missed(&self) -> f64 {
        self.missed
    }

    pub(crate) fn variance(&self, residual: &[f64]) -> f64 {
        dot(residual, residual) / residual.len() as f64 + self.missed
    }

    /// The Strehl ratio of a residual wavefront, on the axis of its image.
    pub(crate) fn strehl(&self, residual: &[f64]) -> f64 {
        let wavenumber = std::f64::consts::TAU / self.system.wavelength;
        let field: Complex = residual.iter().map(|path| Complex::cis(wavenumber * path)).sum();
        (field / residual.len() as f64).norm_sqr() * (-wavenumber * wavenumber * self.missed).exp()
    }

    /// Some `measures` of the residual wavefront in each direction (rows) in each frame (columns).
    pub(crate) fn measured<const N: usize>(
        &self,
        science: View,
        applied: View,
        measures: [fn(&Self, &[f64]) -> f64; N],
    ) -> [Matrix; N] {
        let mut all = measures.map(|_| Matrix::zeros(self.directions(), science.ncols()));
        for direction in 0..self.directions() {
            let residual = self.residuals(direction, science, applied);
            for (values, measure) in all.iter_mut().zip(measures) {
                let own = values.as_mut().subrows_mut(direction, 1);
                dense::map_columns(own, residual.as_ref(), |out, own| out[0] = measure(self, own));
            }
        }
        all
    }

    pub(crate) fn directions(&self) -> usize {
        self.system.targets.len()
    }

    pub(crate) fn field_mean(&self, by_direction: &[f64]) -> f64 {
        dot(by_direction, &self.system.weights)
    }

    /// The sky with statistically independent frames.
    pub fn without_flow(self) -> Self {
        Self { flows: None, ..self }
    }

    /// Runs `recursions` side by side on the same demands from `control`, with a law's ages, cadences and delay.
    ///
    /// Returns each one's variance in each direction over the `scored` frames, and the rms of the demands.
    pub(crate) fn compare(
        &self,
        control: View,
        law: &Law,
        recursions: &mut [Recursion],
        scored: Range<usize>,
        context: Context,
    ) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
        let mut sensors = SampleAndHold::new(law, self.system.measurements());
        let mut frames = DelayLine::new(law, self.system.measurements());
        let mut variances = vec![vec![0.0; self.directions()]; recursions.len()];
        let mut rms = vec![0.0; control.nrows()];
        self.draw(scored.clone(), context, |drawn, first| {
            let demands = frames.demands(control, sensors.expose(drawn.measurements).as_ref());
            let total = demands[1..].iter().fold(demands[0].clone(), |sum, own| sum + own);
            add_to_rms(&mut rms, total.as_ref(), scored.end);
            let mut applied = total;
            for (recursion, means) in recursions.iter_mut().zip(&mut variances) {
                context.poll()?;
                for (frame, out) in dense::columns_mut(applied.as_mut()).into_iter().enumerate() {
                    recursion.step(&demands, frame, f64::INFINITY);
                    out.copy_from_slice(&recursion.applied(law.delay()));
                }
                if first < applied.ncols() {
                    let own = self.variances(drawn.science.get(.., first..), applied.get(.., first..));
                    add_to_mean(means, own.as_ref(), scored.len());
                }
            }
            Ok::<_, Failure>(())
        })?;
        Ok((variances, rms))
    }

    /// The field's mean of values by direction (rows), in each frame (columns).
    pub(crate) fn over_field(&self, values: &Matrix) -> impl Iterator<Item = f64> {
        (0..values.ncols()).map(|frame| self.field_mean(values.col_as_slice(frame)))
    }

    /// How many independent atmospheres so many frames are worth: one for each pupil that the wind crosses.
    pub(crate) fn independent_frames(&self, frames: usize) -> f64 {
        let Some(flows) = &self.flows else { return frames as f64 };
        let speeds: Vec<f64> = flows.iter().map(Flow::rms_speed).collect();
        let travel = dot(&speeds, &self.system.profile.fractions()) * frames as f64;
        (1.0 + travel / self.system.finest().pupil().diameter).min(frames as f64)
    }
}

/// Adds a batch of frames, one a column, to each row's mean over `count` frames in total.
pub(crate) fn add_to_mean(means: &mut [f64], batch: View, count: usize) {
    means.iter_mut().zip(batch.row_iter()).for_each(|(mean, row)| *mean += row.sum() / count as f64);
}

/// Adds a batch of frames, one a column, to each row's rms over `count` frames in total.
pub(crate) fn add_to_rms(rms: &mut [f64], batch: View, count: usize) {
    for (rms, row) in rms.iter_mut().zip(batch.row_iter()) {
        *rms = rms.hypot(row.norm_l2() / (count as f64).sqrt());
    }
}
