//! `altomo budget`: the error that a layer model leaves.

use std::path::PathBuf;

use altomo_control::Mirrors;
use altomo_eval::{marechal_strehl, weighted_mean};
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, Effort, MirrorFit, Residual};
use serde::{Deserialize, Serialize};

use super::assumed::{Assumed, MODEL_HELP};
use super::matrices::given_control;
use super::mirrors::{fit, mirrors, warn_of_coarse_science};
use super::prediction::{HistoryChoice, history_choices, predicting, predictive_law};
use super::residual::{notes, rms_nm, uncertainty_nm};
use super::series::{Percentiles, Row, Series, write_rows};
use super::true_system::{self, TRUTH_HELP};
use crate::call::Call;
use crate::cause::{Result, option, require};
use crate::system::NANOMETRE;
use crate::workspace::Workspace;
use crate::{Job, Outcome, System};

const MOST_DRAWS: usize = 100_000;
const MOST_HISTORY: usize = 8;

/// The options of [`budget`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BudgetOptions {
    /// The layers to assume; by default the true ones.
    #[arg(long, value_name = "FILE", help = MODEL_HELP)]
    pub model: Option<PathBuf>,
    /// Anyone's control matrix, commands by stored values, in place of the model's
    #[arg(long, value_name = "FILE")]
    pub matrix: Option<PathBuf>,
    /// The telescope and the atmosphere as they truly are.
    #[arg(long, value_name = "SYSTEM", help = TRUTH_HELP)]
    pub truth: Option<PathBuf>,
    /// A series of true profiles, each of which is budgeted
    #[arg(long, value_name = "FILE")]
    pub profiles: Option<PathBuf>,
    /// Uses Monte Carlo with this many draws, as large systems do with 24 by default
    #[arg(long, value_name = "DRAWS")]
    pub monte_carlo: Option<usize>,
    /// Also offers control.history_frames for up to so many frames, with what each gains and costs
    #[arg(long, value_name = "FRAMES")]
    pub history: Option<usize>,
}

impl BudgetOptions {
    fn effort(&self, truth: &tomography::System, context: Context) -> Effort {
        match (self.monte_carlo, &self.matrix) {
            (Some(draws), _) => Effort::MonteCarlo(draws),
            // The error of a given matrix is exact, and the best one's is taken from it.
            (None, Some(_)) => Effort::Exact,
            (None, None) => Effort::for_system(truth, context),
        }
    }

    fn check(&self, system: &System) -> Result<()> {
        require(self.monte_carlo.is_none_or(|draws| (1..=MOST_DRAWS).contains(&draws)), || {
            option("monte_carlo").then(format!(" must be from 1 to {MOST_DRAWS}"))
        })?;
        require(self.history.is_none_or(|frames| (1..=MOST_HISTORY).contains(&frames)), || {
            option("history").then(format!(" must be from 1 to {MOST_HISTORY}"))
        })?;
        let rivals = [
            ("model", self.model.is_some()),
            ("history", self.history.is_some()),
            ("monte_carlo", self.monte_carlo.is_some()),
        ];
        for (rival, is_given) in rivals {
            require(self.matrix.is_none() || !is_given, || {
                option("matrix").then(" is scored exactly as it is; leave out ").option(rival)
            })?;
        }
        require(self.truth.is_none() || self.history.is_none(), || {
            option("history").then(" chooses for the system as it is; leave out ").option("truth")
        })?;
        require(
            self.profiles.is_none() || (self.history.is_none() && predictive_law(system).is_none()),
            || {
                option("profiles")
                    .then(" has no winds to predict by; budget one of its rows, or leave out the history")
            },
        )
    }
}

/// The expected error of a reconstructor. With a series, it is that under the mean profile.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BudgetResult {
    /// The rms error in each science direction.
    pub errors_nm: Vec<f64>,
    /// Their weighted rms.
    pub error_nm: f64,
    /// Its uncertainty, where it comes from Monte Carlo: the standard error, with the bias of any layer grids.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty_nm: Option<f64>,
    /// The rms wavefront with no correction.
    pub uncorrected_nm: f64,
    /// The Maréchal Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// Its weighted mean.
    pub strehl_mean: f64,
    /// What the error is made of.
    pub terms: Terms,
    /// The true layers' heights.
    pub heights_m: Vec<f64>,
    /// Their fractions.
    pub fractions: Vec<f64>,
    /// The error that each leaves. With the noise that the model passes, they add in quadrature to the whole.
    pub errors_by_height_nm: Vec<f64>,
    /// Each profile of a series.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<Row>,
    /// Percentiles of their errors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub percentiles_nm: Option<Percentiles>,
    /// With `history`: the loop with no prediction, and then with each number of frames.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<HistoryChoice>,
    /// What the error does not include.
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(crate) model: Option<altomo_turbulence::Profile>,
}

/// Parts of an error, which add in quadrature.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Terms {
    /// The sensors' noise, through the best possible reconstructor.
    pub noise_nm: f64,
    /// What the stars cannot see: the rest of that reconstructor's error.
    pub unseen_nm: f64,
    /// What the model costs beyond that; or a given matrix, beyond the best for these mirrors.
    pub model_nm: f64,
    /// What fitting the mirrors adds, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirror_fit_nm: Option<f64>,
    /// With a true system: what it adds that the sensors and the mirrors are not where the matrix has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geometry_nm: Option<f64>,
}

/// The expected error of a model's reconstructor under the system's atmosphere.
pub fn budget(system: &System, options: &BudgetOptions, job: &Job) -> Result<Outcome<BudgetResult>> {
    let truth = options.truth.as_deref().map(|path| true_system::load(path, system)).transpose()?;
    let call = Call::new("budget", system, options)
        .with_file(&options.model)
        .with_file(&options.profiles)
        .with_file(&options.matrix)
        .with_system(truth.as_ref());
    job.run(&call, |workspace| {
        options.check(system)?;
        if let Some(truth) = &truth {
            true_system::check_values(truth, system)?;
            truth.warnings.iter().for_each(|warning| workspace.warn(warning));
        }
        let result = expected(
            truth.as_ref().unwrap_or(system),
            truth.is_some().then_some(system),
            options,
            workspace,
        )?;
        write_rows(&result.rows, workspace)?;
        Ok(result)
    })
}

/// The error on the `real` system, of a matrix that was made for it or for a `mistaken` one.
fn expected(
    real: &System,
    mistaken: Option<&System>,
    options: &BudgetOptions,
    workspace: &mut Workspace,
) -> Result<BudgetResult> {
    let context = workspace.context;
    let system = mistaken.unwrap_or(real);
    let series = options.profiles.as_ref().map(|path| Series::read(real, path, workspace)).transpose()?;
    let own = Assumed::announced(real, workspace);
    let truth = series.as_ref().map_or(&own, |series| &series.mean).optics(real);
    let has_model = options.model.is_some() || (mistaken.is_some() && options.matrix.is_none());
    let assumed =
        has_model.then(|| Assumed::read(system, options.model.as_deref(), workspace)).transpose()?;
    let model = assumed.as_ref().map(|assumed| assumed.optics(real));
    let real_mirrors = mirrors(real, workspace)?;
    let shapes = real_mirrors.as_ref().map(|mirrors| fit(system, mirrors, &truth, context)).transpose()?;
    let both = [&truth, model.as_ref().unwrap_or(&truth)];
    let choices = |most| history_choices(system, both, shapes.as_ref(), most, context);
    let (history, doubt) = options.history.map(choices).transpose()?.unwrap_or_default();
    let (truth, guess) = predicting(system, &truth);
    let (model, borrowed) = model.map(|model| predicting(system, &model)).unzip();
    borrowed.flatten().or(guess).or(doubt).into_iter().for_each(|words| workspace.warn(words));
    let given = options.matrix.as_deref().map(|path| {
        let shapes = shapes.as_ref().ok_or_else(|| {
            real.fault("a control matrix needs a [[mirror]], or a measured `interaction` matrix")
        })?;
        let control = given_control(system, path, &own.gains, shapes.commands())?;
        Result::Ok(Residual::of_control(&truth, shapes, control, context)?)
    });
    let given = given.transpose()?;
    let effort = options.effort(&truth, context);

    let residual = |model: &tomography::System, mirrors: Option<&MirrorFit>| {
        Residual::new(&truth, model, mirrors, effort, context)
    };
    let ideal = residual(&truth, None)?;
    let modelled = model.as_ref().map(|model| residual(model, None)).transpose()?;
    let fitted =
        shapes.as_ref().map(|fit| residual(model.as_ref().unwrap_or(&truth), Some(fit))).transpose()?;
    let misplaced = mistaken.zip(assumed).map(|(system, assumed)| {
        let model = assumed.optics(system);
        let shapes = misplaced_mirrors(system, &model, (real, real_mirrors.as_ref()), workspace)?;
        Result::Ok(residual(&predicting(system, &model).0, shapes.as_ref())?)
    });
    let stages = Stages { ideal, modelled, fitted, misplaced: misplaced.transpose()?, given };
    let mut result = BudgetResult::new(&truth, &stages);
    if let Some(series) = &series {
        result.rows = match model.is_some() || stages.given.is_some() {
            true => series.rows(stages.so_far()[3]),
            false => matched_rows(series, &truth, shapes.as_ref(), effort, context)?,
        };
    }
    if !history.is_empty() && truth.is_timeless() {
        result.notes.push(
            "Only the errors for each history include the loop's lag; compare them with their first.".into(),
        );
    }
    result.history = history;
    result.percentiles_nm = Percentiles::of(&result.rows);
    result.model = model.map(|model| model.profile);
    warn_of_coarse_science(&truth, shapes.as_ref().map_or(0, MirrorFit::commands), workspace);
    Ok(result)
}

/// The commands for a `system`'s own mirrors, put on the real ones.
fn misplaced_mirrors(
    system: &System,
    model: &tomography::System,
    (real, real_mirrors): (&System, Option<&Mirrors>),
    workspace: &mut Workspace,
) -> Result<Option<MirrorFit>> {
    let own = mirrors(system, workspace)?;
    true_system::check_mirrors(real, [real_mirrors, own.as_ref()])?;
    let context = workspace.context;
    let driven = |(own, mirrors): (Mirrors, &Mirrors)| {
        Ok(mirrors.driven_by(fit(system, &own, model, context)?, &real.optics, context)?)
    };
    own.zip(real_mirrors).map(driven).transpose()
}

/// The residual as each flaw is added to those before it.
struct Stages {
    ideal: Residual,
    modelled: Option<Residual>,
    fitted: Option<Residual>,
    misplaced: Option<Residual>,
    /// That of anyone's matrix, which stands for a model and its geometry.
    given: Option<Residual>,
}

impl Stages {
    /// Each stage, or the one before if the system lacks its flaw.
    fn so_far(&self) -> [&Residual; 4] {
        let modelled = self.modelled.as_ref().unwrap_or(&self.ideal);
        let fitted = self.fitted.as_ref().unwrap_or(modelled);
        [&self.ideal, modelled, fitted, self.misplaced.as_ref().or(self.given.as_ref()).unwrap_or(fitted)]
    }
}

/// Each row's error with its own profile as the model.
fn matched_rows(
    series: &Series,
    mean: &tomography::System,
    mirrors: Option<&MirrorFit>,
    effort: Effort,
    context: Context,
) -> Result<Vec<Row>> {
    let row = |row: usize| {
        context.report("profiles", row, series.strengths.len())?;
        let truth = series.truth_of(row, mean)?;
        let residual = Residual::new(&truth, &truth, mirrors, effort, context.quiet())?;
        Ok(series.row(row, residual.under(&truth.profile.fractions())))
    };
    (0..series.strengths.len()).map(row).collect()
}

impl BudgetResult {
    fn new(truth: &tomography::System, stages: &Stages) -> Self {
        let fractions = truth.profile.fractions();
        let has_mirrors = stages.fitted.is_some();
        let last = stages.so_far()[3];
        let [ideal, modelled, fitted, whole] = stages.so_far().map(|residual| residual.under(&fractions));
        let errors_nm: Vec<f64> = last.by_direction.iter().copied().map(rms_nm).collect();
        let strehl: Vec<f64> =
            errors_nm.iter().map(|error| marechal_strehl(error * NANOMETRE, truth.wavelength)).collect();
        let by_height = last.by_height.iter().zip(&fractions);
        Self {
            error_nm: rms_nm(whole),
            uncertainty_nm: uncertainty_nm(last),
            uncorrected_nm: rms_nm(last.uncorrected),
            strehl_mean: weighted_mean(strehl.iter().copied(), &truth.weights),
            terms: Terms {
                noise_nm: rms_nm(stages.ideal.noise),
                unseen_nm: rms_nm(ideal - stages.ideal.noise),
                model_nm: rms_nm(if stages.given.is_some() { whole - fitted } else { modelled - ideal }),
                mirror_fit_nm: has_mirrors.then(|| rms_nm(fitted - modelled)),
                geometry_nm: stages.misplaced.is_some().then(|| rms_nm(whole - fitted)),
            },
            errors_by_height_nm: by_height.map(|(variance, fraction)| rms_nm(variance * fraction)).collect(),
            heights_m: truth.profile.heights(),
            notes: notes(truth, has_mirrors),
            errors_nm,
            strehl,
            fractions,
            rows: vec![],
            history: vec![],
            percentiles_nm: None,
            model: None,
        }
    }
}
