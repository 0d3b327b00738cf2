//! The one loop that watches, stops and reports every method.

use altomo_numerics::{Context, Failure, Result};

use crate::{Checkpoint, Estimate, Settings, Solution, Status};

/// An objective this many times its starting value will not come back.
const RUNAWAY: f64 = 1e4;

/// A method that only steps. It advances one realisation or several together.
pub(crate) trait Iteration {
    /// Makes one outer iteration. `Ok(false)` says that no further one can help.
    fn step(&mut self) -> Result<bool>;

    /// Each realisation's objective.
    fn objectives(&self) -> Vec<f64>;

    /// Each realisation's relative gap.
    fn gaps(&self) -> Vec<f64>;

    /// Whether the gap costs a product with every layer, and so is not taken at every step.
    fn gap_is_costly(&self) -> bool {
        true
    }

    /// Each realisation's fractions and layers.
    fn finish(self) -> Vec<(Vec<f64>, Estimate)>;
}

/// Steps until every realisation has converged, or the iterations run out.
pub(crate) fn run(
    mut solver: impl Iteration,
    settings: &Settings,
    context: Context,
) -> Result<Vec<Solution>> {
    let initial = solver.objectives();
    let mut histories = vec![vec![]; initial.len()];
    let mut iterations = 0;
    let mut next_check = 0;
    let mut moving = true;
    loop {
        let objectives = solver.objectives();
        if objectives.iter().zip(&initial).any(|(now, start)| !now.is_finite() || *now > RUNAWAY * start) {
            return Err(Failure::Diverged);
        }
        let is_last = iterations == settings.iterations || !moving;
        if is_last || iterations >= next_check || !solver.gap_is_costly() {
            let gaps = solver.gaps();
            for ((history, &objective), &gap) in histories.iter_mut().zip(&objectives).zip(&gaps) {
                history.push(Checkpoint { iterations, objective, gap });
            }
            if is_last || gaps.iter().all(|&gap| gap <= settings.tolerance) {
                break;
            }
            // Checks thin out, and overshoot convergence by a tenth at most.
            next_check =
                if settings.tolerance > 0.0 { iterations + 1 + iterations / 10 } else { 4 * iterations + 1 };
        }
        let total = if solver.gap_is_costly() { settings.iterations } else { 0 };
        context.report("solving", iterations, total)?;
        moving = solver.step()?;
        iterations += 1;
    }
    let conclude = |((fractions, estimate), history): ((Vec<f64>, Estimate), Vec<Checkpoint>)| {
        let Checkpoint { objective, gap, .. } = history[history.len() - 1];
        let status = match (gap <= settings.tolerance, moving) {
            (true, _) => Status::Converged,
            (false, true) => Status::IterationLimit,
            (false, false) => Status::Stalled,
        };
        Solution { fractions, estimate, objective, gap, iterations, status, history }
    };
    Ok(solver.finish().into_iter().zip(histories).map(conclude).collect())
}
