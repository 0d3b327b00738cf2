//! The search for the best layers: widely with the Fourier (spectral) error, then closely with the exact one.

use std::sync::OnceLock;

use altomo_numerics::{Context, Failure, Matrix, Result};
use altomo_solvers::Status;
use altomo_tomography::{ExactError, Form, Planner, System, get_or_try_init};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use crate::assuming;
use crate::descent::{Descent, Minimum, Objective};
use crate::spectral::SpectralError;
use crate::starts::{FAINT, ModelShape, NEGLIGIBLE, Search};

/// Below so many operations in a step, the second-best start is descended too.
const CHEAP_WORK: f64 = 1e10;
/// The share of the variance below which a step is not worth taking.
const TOLERANCE: f64 = 2e-5;
/// [`TOLERANCE`] for a descent on a sample of the spectral error's frequencies.
const ROUGH_TOLERANCE: f64 = 5e-5;
/// Random starts in a thorough search, beside the compressions.
const DRAWN_STARTS: u64 = 8;

/// The layers that a search found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reduction {
    /// The layers, from the ground up.
    pub layers: Vec<Layer>,
    /// Why the last descent to them stopped.
    pub status: Status,
}

/// Chooses the few layers of least tomographic error for one telescope and true profile. Mirrors play no part.
pub struct Reducer<'a> {
    truth: &'a System,
    context: Context<'a>,
    is_exact: bool,
    spectral: OnceLock<Option<SpectralError>>,
    exact: OnceLock<ExactError<'a>>,
}

impl<'a> Reducer<'a> {
    /// Decides from the memory of `context` whether the exact error is used. Covariances are computed on first use.
    pub fn new(truth: &'a System, context: Context<'a>) -> Self {
        let is_exact = Planner::new(truth, context).searching() == Form::Dense;
        Self { truth, context, is_exact, spectral: OnceLock::new(), exact: OnceLock::new() }
    }

    fn spectral(&self, context: Context) -> Result<Option<&SpectralError>> {
        Ok(get_or_try_init(&self.spectral, || SpectralError::new(self.truth, context))?.as_ref())
    }

    fn exact(&self, context: Context) -> Result<&ExactError<'a>> {
        get_or_try_init(&self.exact, || ExactError::new(self.truth, context))
    }

    /// The mean residual variance in m² that a model leaves, if the system is small enough for that to be quick.
    pub fn variance(&self, model: &System) -> Result<Option<f64>> {
        self.is_exact.then(|| self.exact(self.context)?.variance(model, self.context)).transpose()
    }

    /// Whether a search ends on the exact error, and not on the Fourier model's.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// The `count` layers of least error, from the ground up, with one at each `pinned` height, in metres.
    ///
    /// Where [`variance`](Self::variance) is known, a thorough search is, to 1e-5 of it, no worse than
    /// `starts` or any compression that has the pinned heights.
    pub fn search(
        &self,
        count: usize,
        pinned: &[f64],
        starts: &[Vec<Layer>],
        search: Search,
        context: Context,
    ) -> Result<Reduction> {
        if count == 0 || pinned.len() > count {
            let fixed = pinned.len();
            let cause =
                format!("{count} layers cannot hold {fixed} fixed heights, and one at least is needed");
            return Err(Failure::Invalid(cause));
        }
        let shape = ModelShape { profile: &self.truth.profile, count, pinned };
        let plain = [starts, &shape.compressions(search)?].concat();
        let drawn =
            (0..if search == Search::Thorough { DRAWN_STARTS } else { 0 }).map(|seed| shape.drawn(seed));
        let all: Vec<_> =
            plain.iter().cloned().chain(drawn).map(|start| shape.fitted(&start, FAINT)).collect();

        let kept = if search == Search::Thorough { 3 } else { 1 };
        let mut candidates = self.spectral_minima(&all, kept, pinned.len(), context)?;
        let unimproved = |layers| Minimum { layers, variance: f64::INFINITY, status: Status::Stalled };
        candidates.extend(all[..plain.len()].iter().cloned().map(unimproved));
        // Even a faint layer can do more harm than a descent undoes, so short starts also compete unchanged.
        let short = plain.iter().filter(|start| start.len() < count);
        let unchanged = short.map(|start| shape.fitted(start, NEGLIGIBLE)).collect();
        let Minimum { mut layers, status, .. } =
            self.refined(candidates, unchanged, pinned.len(), search, context)?;
        layers.sort_by(|a, b| a.height.total_cmp(&b.height));
        Ok(Reduction { layers, status })
    }

    /// A descent whose layers may go a little above the highest turbulence.
    fn descent<'b>(&self, objective: &'b dyn Objective, pinned: usize) -> Descent<'b> {
        let highest = self.truth.occupied_layers().iter().map(|layer| layer.height).fold(1000.0, f64::max);
        Descent { objective, pinned, top: 1.2 * highest }
    }

    /// Up to `kept` distinct minima of the spectral error that some starts lead to, the best first.
    fn spectral_minima(
        &self,
        starts: &[Vec<Layer>],
        kept: usize,
        pinned: usize,
        context: Context,
    ) -> Result<Vec<Minimum>> {
        let Some(spectral) = self.spectral(context)? else { return Ok(vec![]) };
        context.report("searching for layers", 0, 0)?;
        let sample = spectral.sample(&starts[0]);
        let full = spectral.in_full();
        let [rough, fine] = [&sample, &full].map(|objective| self.descent(objective, pinned));
        // A Hessian need only be rough, so the sample gives it for both.
        let descend = |descent: &Descent, start: &[Layer], tolerance| {
            descent.run(start, rough.hessian(start, context)?, 80, tolerance, context.quiet())
        };
        // The sample finds the minima, the full error ranks them, and only the best are then refined.
        let found = distinct(starts.par_iter().map(|start| descend(&rough, start, ROUGH_TOLERANCE)));
        let mut best = distinct(found.into_par_iter().map(|minimum| {
            Ok(Minimum { variance: full.evaluate(&minimum.layers, context)?.variance, ..minimum })
        }));
        best.truncate(kept);
        let minima = distinct(best.par_iter().map(|minimum| descend(&fine, &minimum.layers, TOLERANCE)));
        context.poll().map(|()| minima)
    }

    /// The exact minimum from the best of some candidates, unless one of the `rivals` is better as it
    /// stands; with no exact error or no wish for it, the first candidate.
    fn refined(
        &self,
        mut candidates: Vec<Minimum>,
        rivals: Vec<Vec<Layer>>,
        pinned: usize,
        search: Search,
        context: Context,
    ) -> Result<Minimum> {
        if !self.is_exact || search == Search::Rough {
            return Ok(candidates.swap_remove(0));
        }
        let exact = self.exact(context)?;
        let score = |layers: Vec<Layer>| {
            context.poll()?;
            let variance = exact.rough_variance(&assuming(self.truth, &layers)?, context)?;
            Ok(Minimum { layers, variance, status: Status::Stalled })
        };
        let mut scored =
            candidates.into_iter().map(|start| score(start.layers)).collect::<Result<Vec<_>>>()?;
        scored.sort_by(|a, b| a.variance.total_cmp(&b.variance));
        let (tries, evaluations) = match search {
            Search::Quick | Search::Rough => (1, 6),
            Search::Thorough if Planner::new(self.truth, context).operations_of_step() < CHEAP_WORK => {
                (2, 30)
            }
            Search::Thorough => (1, 20),
        };
        let descent = self.descent(exact, pinned);
        let mut best = scored[0].clone();
        for (index, Minimum { layers: start, .. }) in scored.iter().take(tries).enumerate() {
            let hessian = self.first_hessian(start, pinned, context)?;
            // A model with next to no error leaves only rounding to descend on.
            match descent.run(start, hessian, evaluations, TOLERANCE, context) {
                Ok(minimum) if minimum.variance < best.variance => best = minimum,
                Ok(minimum) if index == 0 => best.status = minimum.status,
                Err(stop @ (Failure::Cancelled | Failure::Memory { .. })) => return Err(stop),
                _ => {}
            }
        }
        for rival in rivals {
            let rival = score(rival)?;
            if rival.variance < best.variance {
                best = Minimum { status: best.status, ..rival };
            }
        }
        Ok(best)
    }

    /// The spectral error's Hessian, or else a curvature typical of it.
    fn first_hessian(&self, start: &[Layer], pinned: usize, context: Context) -> Result<Matrix> {
        let spectral =
            |error: &SpectralError| self.descent(&error.sample(start), pinned).hessian(start, context).ok();
        let typical = || Matrix::from_fn(2 * start.len(), 2 * start.len(), |a, b| 0.02 * f64::from(a == b));
        Ok(self.spectral(context)?.and_then(spectral).unwrap_or_else(typical))
    }
}

/// The minima of the descents that succeeded, the best first, without those that repeat a variance.
fn distinct(descents: impl ParallelIterator<Item = Result<Minimum>>) -> Vec<Minimum> {
    let mut minima: Vec<Minimum> = descents.filter_map(Result::ok).collect();
    minima.sort_by(|a, b| a.variance.total_cmp(&b.variance));
    minima.dedup_by(|worse, better| worse.variance < better.variance * (1.0 + 25.0 * TOLERANCE));
    minima
}
