//! The controller that a model of the atmosphere gives a telescope.

use std::sync::OnceLock;

use altomo_numerics::{Context, Failure, Matrix, Result, View};
use altomo_tomography::{Budget, Correction, Effort, Errors, System};

use crate::history::DelayLine;
use crate::recursion::{Feedback, Recursion};
use crate::{Law, Margins, Plant, Servo};

/// What a controller assumes.
#[derive(Clone, Debug)]
pub struct Model {
    /// The plant's whole telescope, under the atmosphere and with the noise to assume.
    pub system: System,
    /// The values of its frame that can be trusted, in ascending order. The matrices ignore the others.
    pub values: Vec<usize>,
    /// What each sensor gives for a true unit; empty if none was measured. Callers take these out of the frames.
    pub gains: Vec<f64>,
}

impl From<System> for Model {
    /// With every value, as it is.
    fn from(system: System) -> Self {
        Self { values: (0..system.measurements()).collect(), system, gains: vec![] }
    }
}

/// A model's minimum-variance estimate, any prediction, the mirrors' fit and the law, as one.
///
/// It [steps](Self::step) a frame, and gives its [matrices](Self::matrices), its [margins](Self::margins) and
/// its [errors](Self::errors). Each is computed when it is first asked for. Frames hold all the telescope's
/// values, in metres and radians.
pub struct Controller<'a> {
    pub(crate) plant: &'a Plant,
    model: Model,
    /// The loop, for the stars that have any values.
    servo: Option<Servo>,
    /// The system whose reconstructor its matrices are, at the science points and over the whole pupil.
    pub(crate) predictor: System,
    whole: System,
    /// The control matrix's transpose.
    pub(crate) rows: OnceLock<Matrix>,
    /// If that matrix was given: its transpose for the predictor's measurements.
    given: Option<Matrix>,
    running: Option<(DelayLine, Recursion)>,
}

impl<'a> Controller<'a> {
    /// If the plant's loop predicts, each of its gains is below 2.
    pub fn new(plant: &'a Plant, model: Model) -> Self {
        let (live, servo) = plant.live(&model.system, &model.values);
        let predictor = match &servo {
            Some(Servo { law, rate, predicts: true, .. }) => law.timed(&live, *rate),
            Some(Servo { law, rate, .. }) => law.relative(&live, *rate),
            None => live,
        };
        let whole = plant.over_whole_pupil(&predictor);
        Self { plant, model, servo, predictor, whole, rows: OnceLock::new(), given: None, running: None }
    }

    /// The same with anyone's control matrix, of which this is the transpose, in place of the model's.
    pub fn with_matrix(self, rows: Matrix) -> Self {
        assert_eq!(rows.shape(), (self.columns(), self.plant.commands()), "it has a row for each command");
        Self { given: Some(self.for_predictor(rows.as_ref())), rows: rows.into(), running: None, ..self }
    }

    /// What it assumes.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The system whose reconstructor its matrices are: the values that can be trusted, at any ages that it allows for.
    pub fn predictor(&self) -> &System {
        &self.predictor
    }

    /// The columns of its matrices: a frame for each age.
    pub fn columns(&self) -> usize {
        self.plant.frames_taken() * self.plant.telescope().measurements()
    }

    /// The plant's law, or else that which sends each frame's estimate to the mirrors at once.
    pub fn law(&self) -> Law {
        self.plant.servo().map_or(Law::new(1.0, 0.0), |servo| servo.law.clone())
    }

    /// The law's interaction matrix: values by commands.
    pub fn interaction(&self, context: Context) -> Result<Matrix> {
        self.plant.interaction([0.0; 2], &self.model.gains, context)
    }

    /// `−control · interaction` for each age in turn, given its own [`interaction`](Self::interaction).
    pub fn feedback(&self, interaction: View, context: Context) -> Result<Matrix> {
        let law = Law::new(1.0, 0.0).with_ages(self.law().ages().to_vec());
        let feedback = Feedback::new(&law, self.control(context)?, interaction, 0.0, context)?;
        Ok(feedback.scaled(-1.0).by_group.swap_remove(0))
    }

    /// How wrong the interaction matrix may be before its loop diverges.
    pub fn margins(&self, context: Context) -> Result<Margins> {
        Margins::new(
            &self.law(),
            self.control(context)?,
            self.plant.telescope(),
            self.mirrors_in_loop(),
            context,
        )
    }

    /// The same, but only if its loop is not safe, which is quicker to tell.
    pub fn margins_if_unsafe(&self, context: Context) -> Result<Option<Margins>> {
        Margins::if_unsafe(
            &self.law(),
            self.control(context)?,
            self.plant.telescope(),
            self.mirrors_in_loop(),
            context,
        )
    }

    fn mirrors_in_loop(&self) -> Option<&crate::Mirrors> {
        self.plant.mirrors().filter(|_| self.plant.servo().is_some_and(|servo| servo.is_closed))
    }

    /// What it does, for a budget of its plant that has its values and is computed with this `effort`.
    pub fn correction(&self, effort: Effort, context: Context) -> Result<Correction<'_>> {
        let fit = if effort == Effort::Fourier { None } else { self.plant.fit(context)? };
        let correction = match self.given.as_ref().zip(fit) {
            Some((rows, fit)) => Correction::of_control(rows.as_ref(), fit),
            None => Correction::of_model(&self.whole, fit),
        };
        Ok(correction.fitted_over(self.plant.field()))
    }

    /// What it leaves over the whole pupil, by such a [budget](Plant::budget).
    pub fn errors(&self, budget: &Budget, context: Context) -> Result<Errors> {
        budget.errors(self.correction(budget.effort(), context)?, context)
    }

    /// Takes the next frame as the sensors gave it, and gives the commands. The mirrors were flat before the first.
    ///
    /// A slow sensor's values count only in the frames that bring them. A frame with a value that it needs and
    /// that is not finite is refused, and leaves it as it was.
    pub fn step(&mut self, frame: &[f64], context: Context) -> Result<&[f64]> {
        assert_eq!(frame.len(), self.plant.telescope().measurements(), "a frame holds every star's values");
        let mut trusted = Matrix::zeros(frame.len(), 1);
        self.model.values.iter().for_each(|&value| trusted[(value, 0)] = frame[value]);
        if let Some(value) = self.model.values.iter().find(|&&value| !frame[value].is_finite()) {
            return Err(Failure::Invalid(format!("value {value} of the frame is not finite")));
        }
        if self.running.is_none() {
            let law = self.law();
            let control = self.control(context)?;
            let feedback = |_| {
                let interaction = self.interaction(context)?;
                Ok(Feedback::new(&law, control, interaction.as_ref(), law.delay(), context)?.scaled(-1.0))
            };
            let feedbacks = self.mirrors_in_loop().into_iter().map(feedback).collect::<Result<_>>()?;
            let recursion = Recursion::new(&law, control.nrows(), feedbacks, law.delay())?;
            self.running = Some((DelayLine::new(&law, frame.len()), recursion));
        }
        let (frames, recursion) = self.running.as_mut().expect("it has been started");
        Ok(recursion.step(&frames.calls(self.rows.wait().transpose(), trusted.as_ref()), 0, f64::INFINITY))
    }

    /// The place in a matrix's row of each of the predictor's measurements.
    pub(crate) fn places(&self) -> Vec<usize> {
        let frames = (0..self.columns()).step_by(self.plant.telescope().measurements());
        frames.flat_map(|first| self.model.values.iter().map(move |value| first + value)).collect()
    }

    /// The law for the predictor's measurements, if those are spans of several frames.
    pub(crate) fn spanning_law(&self) -> Option<&Law> {
        self.servo.as_ref().filter(|servo| servo.predicts).map(|servo| &servo.law)
    }

    /// Rows of one of its matrices, as columns, turned into those for the predictor's measurements.
    pub(crate) fn for_predictor(&self, rows: View) -> Matrix {
        let places = self.places();
        let mut own = Matrix::from_fn(places.len(), rows.ncols(), |value, row| rows[(places[value], row)]);
        self.spanning_law().iter().for_each(|law| law.for_spans(own.as_mut()));
        own
    }

    /// One of those, once it is [for frames](Law::for_frames), with zeros for the values that are ignored.
    pub(crate) fn widened(&self, places: &[usize], row: &[f64]) -> Vec<f64> {
        let mut wide = vec![0.0; self.columns()];
        places.iter().zip(row).for_each(|(&place, &value)| wide[place] = value);
        wide
    }
}
