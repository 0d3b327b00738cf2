//! The residuals of a correction on independent draws of the phase screens.
//!
//! Every step is linear. So the noise, the fine turbulence and the lag-free measurements of one draw can each
//! go through by themselves, and their differences hold little of the draws' scatter.

use std::ops::Range;

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Context, Matrix, Random, Result, View};

use crate::budget::correction::Gain;
use crate::planner::CrossUse;
use crate::probes::{count, remove_blind_modes};
use crate::simulation::Snapshots;
use crate::{Breakdown, Correction, MirrorFit, Planner, Reconstructor, Scratch, Simulator, System};

/// A correction that is ready for frames.
pub(super) enum Corrector<'a> {
    Model(Box<Reconstructor<'a>>, Option<&'a MirrorFit>),
    Matrix(View<'a>, Option<&'a MirrorFit>),
}

impl<'a> Corrector<'a> {
    /// Prepares to correct about so many frames.
    pub fn new(correction: Correction<'a>, frames: usize, context: Context) -> Result<Self> {
        let model = match correction.gain {
            Gain::Matrix(control) => return Ok(Self::Matrix(control, correction.mirrors)),
            Gain::Model(model) => correction.as_fitted(model),
        };
        let reconstructor =
            correction.reconstructor(&model, frames, |own, _| own.correcting(frames), context)?;
        let form = Planner::new(&model, context).cross_covariance(&model.targets, CrossUse::Draws);
        Ok(Self::Model(Box::new(reconstructor.keeping_science(form, context)?), correction.mirrors))
    }

    /// The estimate from frames that hold no blind mode.
    pub fn estimate(&self, frames: View, context: Context) -> Result<WavefrontEstimate<'a>> {
        Ok(match *self {
            Self::Matrix(control, mirrors) => {
                WavefrontEstimate { values: -dense::product(control.transpose(), frames), mirrors }
            }
            Self::Model(ref reconstructor, mirrors) => WavefrontEstimate::new(
                reconstructor.wavefronts(frames, &mut Scratch::default(), context.quiet())?,
                mirrors,
            ),
        })
    }
}

/// For some frames: the mirrors' commands or, with no mirrors, every direction's wavefront.
pub(super) struct WavefrontEstimate<'a> {
    values: Matrix,
    mirrors: Option<&'a MirrorFit>,
}

impl<'a> WavefrontEstimate<'a> {
    /// These wavefronts, or the fit of any mirrors to them.
    fn new(wavefronts: Matrix, mirrors: Option<&'a MirrorFit>) -> Self {
        Self { values: mirrors.map(|fit| fit.fit(wavefronts.as_ref())).unwrap_or(wavefronts), mirrors }
    }

    /// The wavefronts in one direction, of so many points.
    fn wavefronts(&self, direction: usize, points: usize) -> Matrix {
        match self.mirrors {
            Some(fit) => fit.wavefronts(direction, self.values.as_ref()),
            None => self.values.subrows(direction * points, points).to_owned(),
        }
    }
}

/// Draws atmospheres, and projects them onto the guide stars and the science directions.
pub(super) struct Atmospheres<'a> {
    truth: &'a System,
    /// The guides as they would be with no servo lag.
    lag_free: &'a [Probe],
    mirrors: Option<&'a MirrorFit>,
    /// The directions in which the mirrors are fitted.
    fitted: Vec<Probe>,
    snapshots: Snapshots,
    /// The variance that the screens lack.
    pub missed: f64,
}

/// Some atmospheres, one a column.
pub(super) struct Draws {
    /// What the guides give, without their noise.
    signal: Matrix,
    noise: Matrix,
    science: Matrix,
    /// For a breakdown: what the guides would give with no servo lag, and the wavefronts that are fitted.
    lag_free: Matrix,
    fitted: Matrix,
}

impl Draws {
    /// What the guides give, noise included.
    pub fn measured(&self) -> Matrix {
        &self.signal + &self.noise
    }

    /// The residual wavefronts of an estimate in one direction.
    pub fn residual(&self, estimate: &WavefrontEstimate, direction: usize, points: usize) -> Matrix {
        self.science.subrows(direction * points, points) - estimate.wavefronts(direction, points)
    }
}

/// The mean square of each column.
pub(super) fn variances(frames: View) -> Vec<f64> {
    (0..frames.ncols())
        .map(|frame| dense::column(frames, frame))
        .map(|own| dot(own, own) / own.len() as f64)
        .collect()
}

impl<'a> Atmospheres<'a> {
    pub fn new(
        truth: &'a System,
        lag_free: &'a [Probe],
        mirrors: Option<&'a MirrorFit>,
        context: Context,
    ) -> Result<Self> {
        let fitted = mirrors.map(|fit| fit.as_fitted(truth).targets).unwrap_or_default();
        let snapshots = Snapshots::new(truth, &[lag_free, &fitted].concat(), context)?;
        Ok(Self { truth, lag_free, mirrors, fitted, snapshots, missed: Simulator::missed_variance(truth) })
    }

    /// The memory, in `f64` values, that one atmosphere takes while it is broken down.
    pub fn values(&self) -> usize {
        12 * self.truth.measurements() + 6 * (count(&self.truth.targets) + count(&self.fitted))
    }

    /// The atmospheres of these numbers, with what a breakdown needs if `is_for_terms`.
    pub fn draw(&self, numbers: Range<usize>, is_for_terms: bool, context: Context) -> Result<Draws> {
        let System { guides, targets, .. } = self.truth;
        let more = if is_for_terms { [self.lag_free, &self.fitted] } else { [&[][..]; 2] };
        let mut draws = self.measure([guides, targets, more[0], more[1]], numbers.clone(), None, context)?;
        let focus = self.truth.sodium_focus();
        for (frame, number) in dense::columns_mut(draws.noise.as_mut()).into_iter().zip(numbers) {
            self.truth.noise_operator().add_draw(frame, &mut Random::new(1).branch(number));
            remove_blind_modes(guides, frame);
            // One rms either way has the sodium's variance, and none of the scatter of a single mode.
            focus.iter().for_each(|focus| dense::add_scaled(frame, [1.0, -1.0][number % 2], focus));
        }
        Ok(draws)
    }

    fn measure(
        &self,
        groups: [&[Probe]; 4],
        numbers: Range<usize>,
        cutoff: Option<f64>,
        context: Context,
    ) -> Result<Draws> {
        let all = self.snapshots.measure(&groups.concat(), numbers, cutoff, context)?;
        let mut end = 0;
        let [signal, science, lag_free, fitted] = groups.map(|probes| {
            end += count(probes);
            all.get(end - count(probes)..end, ..).to_owned()
        });
        Ok(Draws { noise: Matrix::zeros(signal.nrows(), signal.ncols()), signal, science, lag_free, fitted })
    }

    /// For each direction, each draw's error terms, given the `best` corrector and its twin with no servo lag.
    pub fn terms(
        &self,
        draws: &Draws,
        numbers: Range<usize>,
        [best, lag_free]: [&Corrector; 2],
        context: Context,
    ) -> Result<Vec<Vec<Breakdown>>> {
        let nyquist = 0.5 / self.truth.finest().pitch();
        let probes = [&[], &self.truth.targets[..], self.lag_free, &self.fitted];
        let fine = self.measure(probes, numbers.clone(), Some(nyquist), context)?;
        let ideal = self.ideal_fit([draws, &fine], numbers, context)?;
        let noisy = best.estimate(draws.noise.as_ref(), context)?;
        let late = (!self.truth.has_no_latency())
            .then(|| best.estimate(draws.signal.as_ref(), context))
            .transpose()?;
        let sensed = [
            lag_free.estimate(draws.lag_free.as_ref(), context)?,
            lag_free.estimate(fine.lag_free.as_ref(), context)?,
        ];

        let points = self.truth.science_points();
        let in_direction = |direction: usize| {
            context.poll()?;
            // The variances from all the turbulence, from the fine scales, and from the rest.
            let by_scale = |[total, part]: &[WavefrontEstimate; 2]| {
                let total = draws.residual(total, direction, points);
                let part = fine.residual(part, direction, points);
                [&total, &part, &(&total - &part)].map(|left| variances(left.as_ref()))
            };
            let [at_once, of_fine, of_coarse] = by_scale(&sensed);
            let unfitted = ideal.as_ref().map(by_scale);
            let noise = variances(noisy.wavefronts(direction, points).as_ref());
            let late = late.as_ref().map(|late| variances(draws.residual(late, direction, points).as_ref()));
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

    /// The mirrors' fit to the true wavefronts, without the scales that would alias on the fit's points.
    fn ideal_fit(
        &self,
        draws: [&Draws; 2],
        numbers: Range<usize>,
        context: Context,
    ) -> Result<Option<[WavefrontEstimate<'a>; 2]>> {
        let Some(points) = self.fitted.first() else { return Ok(None) };
        let aliased =
            self.snapshots.measure(&self.fitted, numbers, Some(0.5 / points.sensor.pitch()), context)?;
        Ok(Some(draws.map(|draws| WavefrontEstimate::new(&draws.fitted - &aliased, self.mirrors))))
    }
}
