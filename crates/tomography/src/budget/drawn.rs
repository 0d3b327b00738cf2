//! What a correction leaves of drawn atmospheres.
//!
//! Every step is linear. So the noise, the fine turbulence and the timely values of one atmosphere can each
//! go through by themselves, and their differences hold little of the draws' scatter.

use std::ops::Range;

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Context, Matrix, Random, Result, View};

use super::Breakdown;
use super::corrector::{Corrector, Estimate};
use crate::probes::{count, remove_blind_modes};
use crate::simulation::Snapshots;
use crate::{MirrorFit, Simulator, System};

pub(super) struct Atmospheres<'a> {
    truth: &'a System,
    /// The guides as they would be with no latency.
    still: &'a [Probe],
    mirrors: Option<&'a MirrorFit>,
    /// The directions in which those are fitted.
    fitted: Vec<Probe>,
    snapshots: Snapshots,
    /// The variance that the screens lack.
    pub missed: f64,
}

/// Some atmospheres, one a column.
pub(super) struct Draws {
    /// What the guides give, without their noise.
    pub signal: Matrix,
    pub noise: Matrix,
    science: Matrix,
    /// For a breakdown: what the guides would give with no latency, and the wavefronts that are fitted.
    still: Matrix,
    fitted: Matrix,
}

impl Draws {
    /// What an estimate leaves in one direction.
    pub fn left(&self, estimate: &Estimate, direction: usize, points: usize) -> Matrix {
        self.science.subrows(direction * points, points) - estimate.wavefronts(direction, points)
    }
}

/// The mean square of each column.
pub(super) fn variances(frames: View) -> Vec<f64> {
    let variance =
        |frame| dot(dense::column(frames, frame), dense::column(frames, frame)) / frames.nrows() as f64;
    (0..frames.ncols()).map(variance).collect()
}

impl<'a> Atmospheres<'a> {
    pub fn new(
        truth: &'a System,
        still: &'a [Probe],
        mirrors: Option<&'a MirrorFit>,
        context: Context,
    ) -> Result<Self> {
        let fitted = mirrors.map(|fit| fit.as_fitted(truth).targets).unwrap_or_default();
        let snapshots = Snapshots::new(truth, &[still, &fitted].concat(), Random::new(0), context)?;
        Ok(Self { truth, still, mirrors, fitted, snapshots, missed: Simulator::missed_variance(truth) })
    }

    /// Values that one atmosphere takes while it is broken down.
    pub fn values(&self) -> usize {
        12 * self.truth.measurements() + 6 * (count(&self.truth.targets) + count(&self.fitted))
    }

    /// The atmospheres of these numbers, with what a breakdown needs if `is_for_terms`.
    pub fn draw(&self, numbers: Range<usize>, is_for_terms: bool, context: Context) -> Result<Draws> {
        let System { guides, targets, .. } = self.truth;
        let more = if is_for_terms { [self.still, &self.fitted] } else { [&[][..]; 2] };
        let mut draws = self.look([guides, targets, more[0], more[1]], numbers.clone(), None, context)?;
        let focus = self.truth.sodium_focus();
        for (frame, number) in dense::columns_mut(draws.noise.as_mut()).into_iter().zip(numbers) {
            self.truth.noise_operator().add_draw(frame, &mut Random::new(1).branch(number));
            remove_blind_modes(guides, frame);
            // One rms either way has the sodium's variance, and none of the scatter of a single mode.
            focus.iter().for_each(|focus| dense::add_scaled(frame, [1.0, -1.0][number % 2], focus));
        }
        Ok(draws)
    }

    fn look(
        &self,
        groups: [&[Probe]; 4],
        numbers: Range<usize>,
        cutoff: Option<f64>,
        context: Context,
    ) -> Result<Draws> {
        let all = self.snapshots.look(&groups.concat(), numbers, cutoff, context)?;
        let mut end = 0;
        let [signal, science, still, fitted] = groups.map(|probes| {
            end += count(probes);
            all.get(end - count(probes)..end, ..).to_owned()
        });
        Ok(Draws { noise: Matrix::zeros(signal.nrows(), signal.ncols()), signal, science, still, fitted })
    }

    /// For each direction, each atmosphere's breakdown under the best correction, and that with no latency.
    pub fn terms(
        &self,
        draws: &Draws,
        numbers: Range<usize>,
        [best, still]: [&Corrector; 2],
        context: Context,
    ) -> Result<Vec<Vec<Breakdown>>> {
        let nyquist = 0.5 / self.truth.finest().pitch();
        let fine = self.look(
            [&[], &self.truth.targets, self.still, &self.fitted],
            numbers.clone(),
            Some(nyquist),
            context,
        )?;
        let known = self.known([draws, &fine], numbers, context)?;
        let noisy = best.estimate(draws.noise.as_ref(), context)?;
        let late =
            (!self.truth.is_timeless()).then(|| best.estimate(draws.signal.as_ref(), context)).transpose()?;
        let sensed =
            [still.estimate(draws.still.as_ref(), context)?, still.estimate(fine.still.as_ref(), context)?];

        let points = self.truth.science_points();
        let in_direction = |direction: usize| {
            context.poll()?;
            // Of all the turbulence, of the fine, and of the rest.
            let by_scale = |[whole, part]: &[Estimate; 2]| {
                let [whole, part] =
                    [draws.left(whole, direction, points), fine.left(part, direction, points)];
                [&whole, &part, &(&whole - &part)].map(|left| variances(left.as_ref()))
            };
            let [at_once, of_fine, of_coarse] = by_scale(&sensed);
            let unfitted = known.as_ref().map(by_scale);
            let noise = variances(noisy.wavefronts(direction, points).as_ref());
            let late = late.as_ref().map(|late| variances(draws.left(late, direction, points).as_ref()));
            let breakdown = |draw: usize| {
                let [fine_fit, coarse_fit] = unfitted
                    .as_ref()
                    .map_or([0.0; 2], |[_, fine, coarse]| [fine[draw] + self.missed, coarse[draw]]);
                Breakdown {
                    fitting: fine_fit + coarse_fit,
                    aliasing: of_fine[draw] + self.missed - fine_fit,
                    tomography: of_coarse[draw] - coarse_fit,
                    noise: noise[draw],
                    lag: late.as_ref().map_or(0.0, |late| late[draw] - at_once[draw]),
                    model: 0.0,
                }
            };
            Ok((0..noise.len()).map(breakdown).collect())
        };
        (0..self.truth.targets.len()).map(in_direction).collect()
    }

    /// The fit of mirrors that know the wavefronts, but for what is too fine for their points, and would alias.
    fn known(
        &self,
        draws: [&Draws; 2],
        numbers: Range<usize>,
        context: Context,
    ) -> Result<Option<[Estimate<'a>; 2]>> {
        let Some(mirrors) = self.mirrors else { return Ok(None) };
        let nyquist = 0.5 / self.fitted[0].sensor.pitch();
        let aliased = self.snapshots.look(&self.fitted, numbers, Some(nyquist), context)?;
        Ok(Some(draws.map(|draws| Estimate::of_known((&draws.fitted - &aliased).as_ref(), mirrors))))
    }
}
