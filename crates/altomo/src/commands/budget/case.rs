//! What is budgeted, and what is found, whichever way it is scored.

use altomo_io::Scheme;
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, Residual, WholeBudget};

use super::options::BudgetOptions;
use crate::System;
use crate::cause::Result;
use crate::commands::assumed::Assumed;
use crate::commands::prediction::{HistoryChoice, in_loop, predicting};
use crate::commands::series::{Row, Series};
use crate::system::NANOMETRE;
use crate::workspace::Workspace;

pub(super) struct Case<'a> {
    /// The system as it truly is, and the one that the matrix is made for.
    pub real: &'a System,
    pub system: &'a System,
    pub options: &'a BudgetOptions,
    series: Option<Series>,
    /// The sensors' measured gains.
    pub gains: Vec<f64>,
    /// The real telescope, under the truth and under any model.
    pub truth: tomography::System,
    pub model: Option<tomography::System>,
    /// The model on the matrix's own telescope, if that is not the real one.
    pub misplaced: Option<tomography::System>,
    /// The truth over the whole pupil, as late and as filtered as any loop has it.
    pub looped: tomography::System,
}

/// The residual at the science points, as each flaw is added to those before it.
pub(super) struct Stages {
    pub ideal: Residual,
    pub modelled: Option<Residual>,
    pub fitted: Option<Residual>,
    pub misplaced: Option<Residual>,
    /// That of anyone's matrix, which stands for a model and its geometry.
    pub given: Option<Residual>,
}

pub(super) struct Findings {
    pub stages: Stages,
    pub rows: Vec<Row>,
    pub whole: WholeBudget,
    pub history: Vec<HistoryChoice>,
}

impl Stages {
    /// Each stage, or the one before if the system lacks its flaw.
    pub fn so_far(&self) -> [&Residual; 4] {
        let modelled = self.modelled.as_ref().unwrap_or(&self.ideal);
        let fitted = self.fitted.as_ref().unwrap_or(modelled);
        [&self.ideal, modelled, fitted, self.misplaced.as_ref().or(self.given.as_ref()).unwrap_or(fitted)]
    }
}

impl<'a> Case<'a> {
    /// On the `real` system, for a matrix that was made for it or for a `mistaken` one.
    pub fn new(
        real: &'a System,
        mistaken: Option<&'a System>,
        options: &'a BudgetOptions,
        workspace: &mut Workspace,
    ) -> Result<Self> {
        let system = mistaken.unwrap_or(real);
        let series = options.profiles.as_ref().map(|path| Series::read(real, path, workspace)).transpose()?;
        let own = Assumed::announced(real, workspace);
        let truth = series.as_ref().map_or(&own, |series| &series.mean).optics(real);
        let has_model = options.model.is_some() || (mistaken.is_some() && options.matrix.is_none());
        let assumed =
            has_model.then(|| Assumed::read(system, options.model.as_deref(), workspace)).transpose()?;
        let model = assumed.as_ref().map(|assumed| assumed.optics(real));
        let (looped, guess) = in_loop(system, &truth.over_whole_pupil())?;
        let borrowed = model.as_ref().and_then(|model| predicting(system, model).1);
        borrowed.or(guess).into_iter().for_each(|words| workspace.warn(words));
        if mistaken.is_some()
            && system.file.control.as_ref().is_some_and(|control| control.scheme == Scheme::PseudoOpen)
        {
            workspace.warn("this is the error in open loop, which may be far from that of a closed loop on another geometry; `altomo loop --truth` gives that");
        }
        let misplaced = mistaken.zip(assumed).map(|(system, assumed)| assumed.optics(system));
        Ok(Self { real, system, options, series, gains: own.gains, truth, model, misplaced, looped })
    }

    /// Whether the whole error is the result's, since there is a loop to give it.
    pub fn has_loop(&self) -> bool {
        self.system.file.control.is_some()
    }

    /// The system whose reconstructor is the matrix for this model.
    pub fn matrix_of(&self, model: &tomography::System) -> tomography::System {
        predicting(self.system, model).0
    }

    /// The images' wavelengths, in metres.
    pub fn wavelengths(&self) -> Vec<f64> {
        self.options.wavelengths_nm(self.real).iter().map(|wavelength| wavelength * NANOMETRE).collect()
    }

    /// Each row of any series: under the `last` stage's matrix if there is one for all, or else its own best.
    pub fn rows(
        &self,
        last: &Residual,
        matched: impl Fn(&tomography::System) -> Result<Residual>,
        context: Context,
    ) -> Result<Vec<Row>> {
        let Some(series) = &self.series else { return Ok(vec![]) };
        if self.model.is_some() || self.options.matrix.is_some() {
            return Ok(series.rows(last));
        }
        let row = |row: usize| {
            context.report("profiles", row, series.strengths.len())?;
            let truth = series.truth_of(row, &self.truth)?;
            Ok(series.row(row, matched(&truth)?.under(&truth.profile.fractions())))
        };
        (0..series.strengths.len()).map(row).collect()
    }
}
