//! The budget of the real pupil: exactly, or by Monte Carlo.

use altomo_control::Mirrors;
use altomo_numerics::{Context, Matrix};
use altomo_tomography::{self as tomography, Correction, Effort, Inverses, MirrorFit, Residual, WholeBudget};

use super::case::{Case, Findings, Stages};
use crate::cause::Result;
use crate::commands::matrices::given_control;
use crate::commands::mirrors::{fit, fit_for_loop, mirrors, warn_of_coarse_science};
use crate::commands::prediction::history_choices;
use crate::commands::residual::too_few_draws;
use crate::commands::true_system;
use crate::workspace::Workspace;

/// Draws for the terms at the science points, where a loop's whole error is the result.
const DRAWS_BESIDE_WHOLE: usize = 4;
/// About the solves that a budget takes with one model.
const SOLVES: usize = 40;

/// The real mirrors, and their fits.
struct Shapes {
    mirrors: Mirrors,
    fit: MirrorFit,
    /// A mistaken system's own mirrors, and their fit, put on the real ones.
    misplaced: Option<(Mirrors, MirrorFit)>,
}

pub(super) fn score(case: &Case, workspace: &mut Workspace) -> Result<Findings> {
    let context = workspace.context;
    let shapes = Shapes::new(case, workspace)?;
    let given = given(case, shapes.as_ref())?;
    let truth = case.matrix_of(&case.truth);
    let effort =
        case.options.monte_carlo.map_or_else(|| Effort::for_system(&truth, context), Effort::MonteCarlo);
    let effort = if case.has_loop() {
        effort.over_field(case.options.monte_carlo.unwrap_or(DRAWS_BESIDE_WHOLE))
    } else {
        effort
    };
    let inverses = Inverses::for_solves(SOLVES);
    let stages = stages(case, shapes.as_ref(), given.as_ref(), effort, &inverses, context)?;
    let fit = shapes.as_ref().map(|shapes| &shapes.fit);
    let matched = |row: &_| Ok(Residual::new(row, row, fit, effort.over_field(usize::MAX), context.quiet())?);
    let rows = case.rows(stages.so_far()[3], matched, context)?;
    if !case.has_loop() {
        warn_of_coarse_science(&truth, fit.map_or(0, MirrorFit::commands), workspace);
        too_few_draws(stages.so_far()[3]).into_iter().for_each(|words| workspace.warn(words));
    }

    let shapes = shapes.map(|shapes| shapes.over_whole_pupil(case, context)).transpose()?;
    let whole = whole(case, shapes.as_ref(), given.as_ref(), &inverses, context)?;
    drop(inverses);
    let history = history_choices(
        case.system,
        &case.truth,
        case.model.as_ref(),
        case.options.history,
        workspace,
        |truth, model| {
            let effort = Effort::for_system(truth, context).over_field(usize::MAX);
            Ok(Residual::new(
                truth,
                model,
                shapes.as_ref().map(|shapes| &shapes.fit),
                effort,
                context.quiet(),
            )?)
        },
    )?;
    Ok(Findings { stages, rows, whole, history })
}

impl Shapes {
    fn new(case: &Case, workspace: &mut Workspace) -> Result<Option<Self>> {
        let context = workspace.context;
        let real = mirrors(case.real, workspace)?;
        let own = case.misplaced.as_ref().map(|_| mirrors(case.system, workspace)).transpose()?;
        own.iter()
            .try_for_each(|own| true_system::check_mirrors(case.real, [real.as_ref(), own.as_ref()]))?;
        let Some(mirrors) = real else { return Ok(None) };
        let driven = |(own, model): (Mirrors, _)| {
            let fit = mirrors.driven_by(fit(case.system, &own, model, context)?, &case.truth, context)?;
            Result::Ok((own, fit))
        };
        let misplaced = own.flatten().zip(case.misplaced.as_ref()).map(driven).transpose()?;
        Ok(Some(Self { fit: fit(case.system, &mirrors, &case.truth, context)?, misplaced, mirrors }))
    }

    /// The same judged over the whole pupil, and fitted there too, as a loop's are already.
    fn over_whole_pupil(self, case: &Case, context: Context) -> Result<Self> {
        let Self { mirrors, fit, misplaced } = self;
        let over_pupil = |own: &Mirrors, model: &tomography::System, fit: MirrorFit| {
            let kept = case.has_loop().then_some(fit);
            let fit =
                kept.map_or_else(|| fit_for_loop(case.system, own, &model.over_whole_pupil(), context), Ok)?;
            Result::Ok(mirrors.driven_by(fit, &case.looped, context)?)
        };
        let misplaced = misplaced.zip(case.misplaced.as_ref());
        let misplaced = misplaced
            .map(|((own, fit), model)| over_pupil(&own, model, fit).map(|fit| (own, fit)))
            .transpose()?;
        Ok(Self { fit: over_pupil(&mirrors, &case.truth, fit)?, misplaced, mirrors })
    }

    fn moved(&self) -> Option<&MirrorFit> {
        self.misplaced.as_ref().map(|(_, fit)| fit)
    }
}

fn given(case: &Case, shapes: Option<&Shapes>) -> Result<Option<Matrix>> {
    let Some(path) = &case.options.matrix else { return Ok(None) };
    let needs = || case.real.fault("a control matrix needs a [[mirror]], or a measured `interaction` matrix");
    given_control(case.system, path, &case.gains, shapes.ok_or_else(needs)?.mirrors.commands()).map(Some)
}

fn stages(
    case: &Case,
    shapes: Option<&Shapes>,
    given: Option<&Matrix>,
    effort: Effort,
    inverses: &Inverses,
    context: Context,
) -> Result<Stages> {
    let truth = &case.matrix_of(&case.truth);
    let residual = |model: &tomography::System, mirrors: Option<&MirrorFit>| {
        Residual::of(
            truth,
            Correction::of_model(&case.matrix_of(model), mirrors).sharing(inverses),
            effort,
            context,
        )
    };
    let model = case.model.as_ref();
    let moved = shapes.and_then(Shapes::moved);
    let of_given = |(control, shapes): (&Matrix, &Shapes)| {
        Residual::of(truth, Correction::of_control(control.as_ref(), &shapes.fit), effort, context)
    };
    Ok(Stages {
        ideal: residual(&case.truth, None)?,
        modelled: model.map(|model| residual(model, None)).transpose()?,
        fitted: shapes.map(|shapes| residual(model.unwrap_or(&case.truth), Some(&shapes.fit))).transpose()?,
        misplaced: case.misplaced.as_ref().map(|model| residual(model, moved)).transpose()?,
        given: given.zip(shapes).map(of_given).transpose()?,
    })
}

fn whole(
    case: &Case,
    shapes: Option<&Shapes>,
    given: Option<&Matrix>,
    inverses: &Inverses,
    context: Context,
) -> Result<WholeBudget> {
    let truth = &case.looped;
    let over_pupil = |model| tomography::System { targets: truth.targets.clone(), ..case.matrix_of(model) };
    let best = over_pupil(&case.truth);
    let model = case.misplaced.as_ref().or(case.model.as_ref()).map(over_pupil);
    let fit = shapes.map(|shapes| &shapes.fit);
    let moved = shapes.and_then(Shapes::moved);
    let actual = match given.zip(fit) {
        Some((control, fit)) => Some(Correction::of_control(control.as_ref(), fit)),
        None => model.as_ref().map(|model| Correction::of_model(model, moved.or(fit)).sharing(inverses)),
    };
    let fitted = fit.map_or(0, |fit| fit.as_fitted(truth).targets.len());
    let effort = case
        .options
        .monte_carlo
        .map_or_else(|| Effort::for_whole(truth, fitted, context), Effort::MonteCarlo);
    Ok(WholeBudget::new(
        truth,
        Correction::of_model(&best, fit).sharing(inverses),
        actual,
        effort,
        &case.wavelengths(),
        context,
    )?)
}
