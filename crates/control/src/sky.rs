//! Simulated turbulence above a true telescope, and what commands leave of it.

use std::ops::Range;

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Complex, Context, Failure, Matrix, Random, Result, View};
use altomo_tomography::{Frames, MirrorFit, Simulator, System, Truth};
use altomo_turbulence::Flow;

use crate::Law;
use crate::history::{DelayLine, Shutters};
use crate::recursion::Recursion;

/// Values of measurements and wavefronts that are drawn together.
const BATCH_VALUES: usize = 4 << 20;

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
        // The sodium changes too slowly for a record to average over it, so it is one rms off throughout.
        let focus = self.system.sodium_focus();
        for first in (0..frames).step_by(batch) {
            context.report("simulating the loop", first, frames)?;
            let mut drawn = simulator.draw(first..frames.min(first + batch), context)?;
            for frame in dense::columns_mut(drawn.measurements.as_mut()) {
                focus.iter().for_each(|focus| add_scaled(frame, [1.0, -1.0][self.seed as usize % 2], focus));
            }
            visit(drawn)?;
        }
        Ok(())
    }

    /// Each direction's variance (rows) in each frame (columns), with these commands on the mirrors.
    pub(crate) fn variances(&self, science: View, applied: View) -> Matrix {
        let [variances] = self.measured(science, applied, [Self::variance]);
        variances
    }

    pub(crate) fn variance(&self, left: &[f64]) -> f64 {
        dot(left, left) / left.len() as f64 + self.missed
    }

    /// The peak of a wavefront's image, over that with no error.
    pub(crate) fn strehl(&self, left: &[f64]) -> f64 {
        let wavenumber = std::f64::consts::TAU / self.system.wavelength;
        let field: Complex = left.iter().map(|path| Complex::cis(wavenumber * path)).sum();
        (field / left.len() as f64).norm_sqr() * (-wavenumber * wavenumber * self.missed).exp()
    }

    /// Some `measures` of what is left in each direction (rows) in each frame (columns).
    pub(crate) fn measured<const N: usize>(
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

    pub(crate) fn directions(&self) -> usize {
        self.system.targets.len()
    }

    pub(crate) fn field_mean(&self, by_direction: &[f64]) -> f64 {
        dot(by_direction, &self.system.weights)
    }

    /// The same sky with turbulence of its own in every frame.
    pub(crate) fn without_flow(self) -> Self {
        Self { flows: None, ..self }
    }

    /// Runs some `recursions` side by side on what the frames call for through `control`, with a law's ages,
    /// cadences and delay.
    ///
    /// It gives each one's variance in each direction over the `scored` frames, and the rms of the calls.
    pub(crate) fn compare(
        &self,
        control: View,
        law: &Law,
        recursions: &mut [Recursion],
        scored: Range<usize>,
        context: Context,
    ) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
        let mut shutters = Shutters::new(law, self.system.measurements());
        let mut frames = DelayLine::new(law, self.system.measurements());
        let mut variances = vec![vec![0.0; self.directions()]; recursions.len()];
        let mut squares = vec![0.0; control.nrows()];
        let mut done = 0;
        self.draw(scored.end, context, |drawn| {
            let calls = frames.calls(control, shutters.expose(drawn.measurements).as_ref());
            let whole = calls[1..].iter().fold(calls[0].clone(), |sum, own| sum + own);
            for (square, row) in squares.iter_mut().zip(whole.row_iter()) {
                *square += row.squared_norm_l2() / scored.end as f64;
            }
            let first = scored.start.saturating_sub(done).min(whole.ncols());
            done += whole.ncols();
            for (recursion, sums) in recursions.iter_mut().zip(&mut variances) {
                context.poll()?;
                let mut applied = whole.clone();
                for (frame, out) in dense::columns_mut(applied.as_mut()).into_iter().enumerate() {
                    recursion.step(&calls, frame, f64::INFINITY);
                    out.copy_from_slice(&recursion.applied(law.delay()));
                }
                if first < whole.ncols() {
                    let own = self.variances(drawn.science.get(.., first..), applied.get(.., first..));
                    (0..own.ncols()).for_each(|frame| {
                        add_scaled(sums, 1.0 / scored.len() as f64, own.col_as_slice(frame))
                    });
                }
            }
            Ok::<_, Failure>(())
        })?;
        Ok((variances, squares.into_iter().map(f64::sqrt).collect()))
    }

    /// The field's mean in each frame.
    pub(crate) fn over_field(&self, variances: &Matrix) -> impl Iterator<Item = f64> {
        (0..variances.ncols()).map(|frame| dot(variances.col_as_slice(frame), &self.system.weights))
    }

    /// How many independent atmospheres so many frames are worth: one for each pupil that the wind crosses.
    pub(crate) fn independent_frames(&self, frames: usize) -> f64 {
        let Some(flows) = self.flows else { return frames as f64 };
        let speeds: Vec<f64> = flows.iter().map(Flow::rms_speed).collect();
        let travel = dot(&speeds, &self.system.profile.fractions()) * frames as f64;
        (1.0 + travel / self.system.finest().pupil().diameter).min(frames as f64)
    }
}
