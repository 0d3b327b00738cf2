//! The controller that is designed for a telescope from a model of the atmosphere.

use std::borrow::Cow;
use std::sync::OnceLock;

use altomo_numerics::{Context, Failure, Matrix, Result, View};
use altomo_tomography::{Budget, Correction, Effort, Errors, System, get_or_try_init};

use crate::kalman::Kalman;
use crate::recursion::Feedback;
use crate::running::Running;
use crate::{FilterSettings, Law, Mirrors, Model, Plant, Servo};

/// A minimum-variance matrix or a Kalman filter, with any prediction, the mirrors' fit and the control law.
///
/// It [steps](Self::step) a frame, and gives its [matrices](Self::matrices), its [margins](Self::margins) and
/// its [errors](Self::errors). Each is computed when it is first asked for. Frames hold all the telescope's
/// values, in metres and radians.
pub struct Controller<'a> {
    pub(crate) plant: Cow<'a, Plant>,
    pub(crate) model: Model,
    pub(crate) law: Law,
    /// The law for the stars with valid measurements, if the matrices predict. Else it has one age, and no effect.
    pub(crate) span_law: Law,
    /// The index of each of the predictor's measurements in a stack of frames.
    valid: Vec<usize>,
    pub(crate) predictor: System,
    /// The predictor with science points over the whole pupil.
    whole_pupil: System,
    /// The control matrix's transpose.
    pub(crate) rows: OnceLock<Matrix>,
    /// If the control matrix was given: its transpose for the predictor's measurements.
    given: Option<Matrix>,
    /// The Kalman filter as it was designed, if the plant has one.
    kalman: OnceLock<Kalman>,
    pub(crate) running: Option<Running>,
}

impl<'a> Controller<'a> {
    /// Designs a controller. If the plant's loop predicts, each of its gains must be below 2.
    pub fn new(plant: &'a Plant, model: Model) -> Self {
        Self::of(Cow::Borrowed(plant), model)
    }

    /// Designs a controller that keeps its plant.
    pub fn owning(plant: Plant, model: Model) -> Controller<'static> {
        Controller::of(Cow::Owned(plant), model)
    }

    pub(crate) fn of(plant: Cow<'a, Plant>, model: Model) -> Self {
        let direct = || Law::new(1.0, 0.0);
        let (predictor, span_law) = match plant.with_valid(&model.system, &model.values) {
            (system, Some(Servo { law, rate, predicts: true, .. })) => (law.timed(&system, rate), law),
            (system, Some(Servo { law, rate, .. })) => (law.relative(&system, rate), direct()),
            (system, None) => (system, direct()),
        };
        let law = plant.servo().map_or_else(direct, |servo| servo.law.clone());
        let starts = (0..plant.frames_taken()).map(|age| age * plant.telescope().measurements());
        let valid = starts.flat_map(|start| model.values.iter().map(move |value| start + value)).collect();
        let whole_pupil = plant.over_whole_pupil(&predictor);
        let rows = OnceLock::new();
        Self {
            plant,
            model,
            law,
            span_law,
            valid,
            predictor,
            whole_pupil,
            rows,
            given: None,
            kalman: OnceLock::new(),
            running: None,
        }
    }

    /// Replaces the model's control matrix by another, which is given as its transpose.
    pub fn with_matrix(self, rows: Matrix) -> Self {
        assert_eq!(rows.shape(), (self.columns(), self.plant.commands()), "it has a row for each command");
        Self { given: Some(self.for_predictor(rows.as_ref())), rows: rows.into(), running: None, ..self }
    }

    /// The model that the controller was designed from.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The plant that the controller was designed for.
    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    /// The Kalman filter before its first frame. The plant must have one.
    pub(crate) fn kalman(&self, context: Context) -> Result<&Kalman> {
        get_or_try_init(&self.kalman, || Kalman::new(&self.plant, &self.model, context))
    }

    /// What the controller's Kalman filter chose for itself, if it has one.
    pub fn filter_settings(&self, context: Context) -> Result<Option<FilterSettings>> {
        self.plant.has_filter().then(|| self.kalman(context).map(Kalman::settings)).transpose()
    }

    /// Refuses work that only a matrix can do, if the reconstructor is the Kalman filter.
    pub(crate) fn require_matrix(&self) -> Result<()> {
        let refusal = || Failure::Invalid("the Kalman filter has no matrix".into());
        (!self.plant.has_filter()).then_some(()).ok_or_else(refusal)
    }

    /// The system that the reconstructor is built for: the valid measurements, each with the age that the law gives it.
    pub fn predictor(&self) -> &System {
        &self.predictor
    }

    /// The number of columns in the controller's matrices: one frame's values for each age.
    pub fn columns(&self) -> usize {
        self.plant.frames_taken() * self.plant.telescope().measurements()
    }

    /// The plant's control law, or unit gain with no delay if the plant has no loop.
    pub fn law(&self) -> Law {
        self.law.clone()
    }

    /// The interaction matrix that the law assumes: measurements by commands.
    pub fn interaction(&self, context: Context) -> Result<Matrix> {
        self.plant.interaction([0.0; 2], &self.model.gains, context)
    }

    /// `−control · interaction` for each age, side by side, given the controller's [`interaction`](Self::interaction).
    pub fn feedback(&self, interaction: View, context: Context) -> Result<Matrix> {
        let law = Law::new(1.0, 0.0).with_ages(self.law.ages().to_vec());
        let feedback = Feedback::new(&law, self.control(context)?, interaction, 0.0, context)?;
        Ok(feedback.scaled(-1.0).by_group.swap_remove(0))
    }

    /// The mirrors, if the sensors see them.
    pub(crate) fn mirrors_in_loop(&self) -> Option<&Mirrors> {
        self.plant.mirrors().filter(|_| self.plant.servo().is_some_and(|servo| servo.is_closed))
    }

    /// The controller's correction, for a budget of its plant with the same valid measurements and this `effort`.
    pub fn correction(&self, effort: Effort, context: Context) -> Result<Correction<'_>> {
        self.require_matrix()?;
        let fit = if effort == Effort::Fourier { None } else { self.plant.fit(context)? };
        let correction = match self.given.as_ref().zip(fit) {
            Some((rows, fit)) => Correction::of_control(rows.as_ref(), fit),
            None => Correction::of_model(&self.whole_pupil, fit),
        };
        Ok(correction.fitted_over(self.plant.field()))
    }

    /// The residual errors over the whole pupil, by a [budget](Plant::budget) with the model's valid measurements.
    pub fn errors(&self, budget: &Budget, context: Context) -> Result<Errors> {
        budget.errors(self.correction(budget.effort(), context)?, context)
    }

    /// Keeps the rows of stacked frames, or of a transposed matrix, that hold valid measurements.
    pub(crate) fn valid_rows(&self, stacked: View) -> Matrix {
        Matrix::from_fn(self.valid.len(), stacked.ncols(), |row, column| stacked[(self.valid[row], column)])
    }

    /// Converts a transposed matrix for stacked frames into one for the predictor's measurements.
    pub(crate) fn for_predictor(&self, rows: View) -> Matrix {
        let mut own = self.valid_rows(rows);
        self.span_law.for_spans(own.as_mut());
        own
    }

    /// Pads a matrix's row for the valid measurements with zeros for all the others.
    pub(crate) fn padded(&self, row: &[f64]) -> Vec<f64> {
        let mut padded = vec![0.0; self.columns()];
        self.valid.iter().zip(row).for_each(|(&index, &value)| padded[index] = value);
        padded
    }
}
