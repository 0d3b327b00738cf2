//! What the budget of a case finds.

use altomo_control::{Controller, Loop, Plant, SimulatedLoop, Sky, TrueResponse};
use altomo_numerics::{Context, View};
use altomo_system::{Assumptions, Result, Row, option, require};
use altomo_tomography::{Budget, ErrorTerms, Inverses};

use super::at_points::Stages;
use super::case::Case;
use super::filter::add_filter;
use super::history::{HistoryChoice, history_choices};
use crate::workspace::Workspace;

/// About the solves that a budget takes with one model.
const SOLVES: usize = 40;

pub(super) struct Analysis {
    pub error_terms: ErrorTerms,
    pub stages: Stages,
    pub rows: Vec<Row>,
    pub history: Vec<HistoryChoice>,
}

impl Analysis {
    pub fn new(case: &Case, workspace: &mut Workspace) -> Result<Self> {
        let context = workspace.context;
        let best = case.controller(&case.truth);
        let actual = case.actual(workspace)?;
        let excess = case.mistaken.as_ref().zip(actual.as_ref());
        let excess = excess
            .map(|(mistaken, actual)| excess_in_closed_loop(case, mistaken, [actual, &best], context))
            .transpose()?
            .flatten();
        // Commands that were fitted to the assumed mirrors are applied to the true ones.
        let moved = case.mistaken.as_ref().map(|mistaken| mistaken.fit(context)).transpose()?.flatten();
        let moved = case.plant.mirrors().zip(moved);
        let moved = moved
            .map(|(mirrors, fit)| mirrors.driven_by(fit.clone(), case.budget.truth(), context))
            .transpose()?;
        let inverses = Inverses::for_solves(SOLVES);
        let of_actual = |budget: &Budget| {
            let correction =
                actual.as_ref().unwrap_or(&best).correction(budget.effort(), context)?.sharing(&inverses);
            Ok(if moved.is_some() { correction.on_mirrors(moved.as_ref()) } else { correction })
        };
        let mut error_terms = case.budget.by_term(
            best.correction(case.budget.effort(), context)?.sharing(&inverses),
            actual
                .as_ref()
                .filter(|_| excess.is_none() && case.filtered.is_none())
                .map(|_| of_actual(&case.budget))
                .transpose()?,
            &if case.filtered.is_some() { vec![] } else { case.wavelengths() },
            context,
        )?;
        excess.iter().for_each(|excess| error_terms.add_to_model(excess, &case.real.optics().weights));
        let stages = Stages::new(case, &best, actual.as_ref(), moved.as_ref(), &inverses, context)?;
        let budget = |truth: &Assumptions| case.budget_of(&case.plant, &truth.optics(case.real), context);
        let is_fixed =
            case.options.model.is_some() || case.options.matrix.is_some() || case.mistaken.is_some();
        let matched = |truth: &Assumptions| {
            let controller = case.controller(&truth.clone().on_matrix_layers(case.system)?);
            Ok(controller.errors(&budget(truth), context.quiet())?)
        };
        let rows = match (&case.filtered, &case.series) {
            (Some(plant), _) => add_filter(case, plant, &mut error_terms, context)?,
            (_, Some(series)) if is_fixed => {
                series.rows_under(&case.plant, &case.budget, of_actual, budget, context)?
            }
            (_, Some(series)) => series.rows(matched, context)?,
            (_, None) => vec![],
        };
        drop(inverses);
        Ok(Self { error_terms, stages, rows, history: history_choices(case, workspace)? })
    }
}

/// What a loop whose sensors see the real mirrors leaves in each direction, beyond the `best` controller's.
/// There is none if it feeds nothing back, and so can be budgeted as any other.
fn excess_in_closed_loop(
    case: &Case,
    mistaken: &Plant,
    [controller, best]: [&Controller; 2],
    context: Context,
) -> Result<Option<Vec<f64>>> {
    let Some(servo) = case.servo().filter(|servo| servo.is_closed && mistaken.mirrors().is_some()) else {
        return Ok(None);
    };
    let assumed = controller.interaction(context)?;
    let interaction = case.plant.interaction([0.0; 2], &case.truth.gains, context)?;
    if interaction == assumed && servo.law.delay() == controller.law().delay() {
        return Ok(None);
    }
    let close = |controller: &Controller, assumed: View| {
        let truth = TrueResponse { interaction: interaction.clone(), delay: servo.law.delay() };
        Result::Ok(Loop::new(
            controller.law(),
            controller.control(context)?.to_owned(),
            assumed,
            truth,
            context,
        )?)
    };
    let closed = close(controller, assumed.as_ref())?;
    let radius = closed.pole_radius(context)?;
    if radius >= 1.0 {
        return Err(case.real.fault(format!(
            "on this true system the loop is unstable, with a pole at {radius:.3}, so it has no error to state; calibrate the interaction matrix, or lower control.gain"
        )));
    }
    for (name, is_asked) in [("psf", !case.wavelengths().is_empty()), ("profiles", case.series.is_some())] {
        require(!is_asked, || {
            option(name).then(" is not known for a closed loop with a wrong interaction matrix or delay; `altomo loop` simulates one, with ").option("truth")
        })?;
    }
    let sky = Sky::new(&case.plant, &case.truth.optics(case.real), 0, context)?;
    let matched = close(best, interaction.as_ref())?;
    Ok(Some(closed.excess_over(matched, sky, context)?))
}
