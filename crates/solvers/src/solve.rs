//! The entry point of every method.

use altomo_numerics::{Context, Failure, Result, View, dense};

use crate::alternating::Alternating;
use crate::iterate::Iterate;
use crate::iteration::run;
use crate::newton::Reduced;
use crate::shrinkage::Shrinkage;
use crate::{InnerSolve, Method, Problem, Settings, Solution};

impl Problem<'_> {
    /// Minimises `G` for frames, the columns of `data`, that share one set of fractions.
    ///
    /// `warm` is a solution for the same data and method at another `alpha`, to start from.
    pub fn solve(
        &self,
        data: View,
        settings: &Settings,
        warm: Option<&Solution>,
        context: Context,
    ) -> Result<Solution> {
        Ok(self.solve_columns(data, data.ncols(), settings, warm, context)?.remove(0))
    }

    /// Solves separately for each realisation: each run of `frames` columns of `data`.
    ///
    /// Gradient and shrinkage steps advance them all together, as matrix products.
    pub fn solve_each(
        &self,
        data: View,
        frames: usize,
        settings: &Settings,
        context: Context,
    ) -> Result<Vec<Solution>> {
        self.solve_columns(data, frames, settings, None, context)
    }

    fn solve_columns(
        &self,
        data: View,
        frames: usize,
        settings: &Settings,
        warm: Option<&Solution>,
        context: Context,
    ) -> Result<Vec<Solution>> {
        self.check(data, frames, settings)?;
        let equal = vec![1.0; self.kernels.layers()];
        let mut start = self.clusters.fractions(settings.start.as_ref().unwrap_or(&equal));
        // The share of a warm start that is kept. AMA never refills an empty layer, so it gets a little in each.
        let kept = match settings.method {
            Method::Newton => 1.0,
            Method::Ama => 0.9,
            _ => 0.0,
        };
        for (fresh, earlier) in start.iter_mut().zip(warm.iter().flat_map(|warm| &warm.fractions)) {
            *fresh = kept * earlier + (1.0 - kept) * *fresh;
        }
        let iterate = || Iterate::new(*self, data, frames, settings.needs_nodes(), warm, context);
        match (settings.method, settings.inner_solve) {
            (Method::Ista | Method::Fista, _) => {
                run(Shrinkage::new(iterate()?, settings, start)?, settings, context)
            }
            (Method::Newton, _) | (_, InnerSolve::Direct) => {
                let solve = |first: usize| {
                    let solver =
                        Reduced::new(*self, data.subcols(first, frames), settings, &start, warm, context)?;
                    Ok(run(solver, settings, context)?.remove(0))
                };
                (0..data.ncols()).step_by(frames).map(solve).collect()
            }
            _ => run(Alternating::new(iterate()?, settings, start), settings, context),
        }
    }

    fn check(&self, data: View, frames: usize, settings: &Settings) -> Result<()> {
        let measurements = self.kernels.measurements();
        let layers = self.kernels.layers();
        settings.check(layers)?;
        let cause = if !(self.alpha.is_normal() && self.alpha > 0.0) {
            format!("alpha must be a positive number, not {}", self.alpha)
        } else if layers == 0 || self.clusters.layers() != layers {
            format!("the clusters hold {} layers, but there are {layers}", self.clusters.layers())
        } else if data.nrows() != measurements {
            format!("a frame has {} values, but the layers give {measurements}", data.nrows())
        } else if data.ncols() == 0 || !data.ncols().is_multiple_of(frames) {
            format!("{} frames do not make whole realisations of {frames}", data.ncols())
        } else if data.row_stride() != 1 && measurements > 1 {
            "the data must be stored column by column".into()
        } else if !dense::inner(data, data).is_finite() {
            "the data hold a value that is NaN, infinite or too large to square".into()
        } else if settings.needs_nodes() && self.nodes.is_none_or(|nodes| nodes.len() != layers) {
            "this variant works on the layers' nodes, and needs them for every layer".into()
        } else {
            return Ok(());
        };
        Err(Failure::Invalid(cause))
    }
}
