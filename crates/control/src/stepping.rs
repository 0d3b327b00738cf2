//! A controller at work: frame by frame, and from one model to the next.

use altomo_numerics::{Context, Failure, Matrix, Result};

use crate::delay_lines::DelayLine;
use crate::recursion::{Feedback, Recursion};
use crate::running::{MatrixState, Running};
use crate::{Controller, Model};

/// No sensor measures so many metres or radians. A larger value is missing, as NaN is.
const MAX_VALUE: f64 = altomo_kalman::MAX_VALUE as f64;

impl Controller<'_> {
    /// Does the design that the first [`step`](Self::step) would otherwise do. The plant must have mirrors.
    pub fn start(&mut self, context: Context) -> Result<()> {
        if self.running.is_some() {
            return Ok(());
        }
        let no_mirror = || Failure::Invalid("a controller needs a mirror".into());
        let limits = self.plant.mirrors().ok_or_else(no_mirror)?.stroke_limits();
        if self.plant.has_filter() {
            self.running = Some(Running::Kalman(Box::new(self.kalman(context)?.clone())));
            return Ok(());
        }
        let law = &self.law;
        let control = self.control(context)?;
        let mut feedbacks = vec![];
        if self.mirrors_in_loop().is_some() {
            let interaction = self.interaction(context)?;
            feedbacks
                .push(Feedback::new(law, control, interaction.as_ref(), law.delay(), context)?.scaled(-1.0));
        }
        let mut recursion = Recursion::new(law, control.nrows(), feedbacks, law.delay())?;
        recursion.stroke_limits = limits;
        let values = self.plant.telescope().measurements();
        let state =
            MatrixState { frames: DelayLine::new(law, values), recursion, frame: Matrix::zeros(values, 1) };
        self.running = Some(Running::Matrix(Box::new(state)));
        Ok(())
    }

    /// Takes the next frame of measurements, and returns the commands that will be on the mirrors after the delay.
    /// The mirrors are flat before the first frame.
    ///
    /// Between its exposures, a slow sensor's values are held. NaN is a missing value. The Kalman filter
    /// does without it; a matrix takes a residual of zero in closed loop, and the last value in open loop. Once the
    /// controller has [started](Self::start), the Kalman filter's step allocates nothing.
    pub fn step(&mut self, frame: &[f64], context: Context) -> Result<&[f64]> {
        assert_eq!(frame.len(), self.plant.telescope().measurements(), "a frame holds every star's values");
        self.start(context)?;
        let is_closed = self.mirrors_in_loop().is_some();
        let Self { running, model, rows, .. } = self;
        Ok(match running.as_mut().expect("it has been started") {
            Running::Kalman(kalman) => kalman.step(frame),
            Running::Matrix(state) => {
                let MatrixState { frames, recursion, frame: taken } = &mut **state;
                for &value in &model.values {
                    let stand_in = if is_closed { 0.0 } else { taken[(value, 0)] };
                    taken[(value, 0)] = if frame[value].abs() < MAX_VALUE { frame[value] } else { stand_in };
                }
                recursion.step(&frames.demands(rows.wait().transpose(), taken.as_ref()), 0, f64::INFINITY)
            }
        })
    }

    /// Changes the model between two frames. The controller keeps its memory, so the commands do not jump.
    ///
    /// If the new model cannot be used, the controller goes on with the old one.
    pub fn set_model(&mut self, model: Model, context: Context) -> Result<()> {
        let mut new = Self::of(self.plant.clone(), model);
        new.start(context)?;
        match (&mut new.running, self.running.take()) {
            (Some(Running::Kalman(new)), Some(Running::Kalman(old))) => new.take_over(&old),
            (Some(Running::Matrix(new)), Some(Running::Matrix(old))) => {
                new.recursion.take_over(old.recursion);
                new.frames = old.frames;
                new.frame = old.frame;
            }
            _ => {}
        }
        *self = new;
        Ok(())
    }

    /// Whether a Kalman filter has [given up its best gain](altomo_kalman::Filter::is_cautious) for a cautious one.
    pub fn is_cautious(&self) -> bool {
        matches!(&self.running, Some(Running::Kalman(kalman)) if kalman.filter.is_cautious())
    }

    /// Flattens the mirrors, and forgets every frame.
    pub fn reset(&mut self) {
        match &mut self.running {
            Some(Running::Kalman(kalman)) => kalman.reset(),
            Some(Running::Matrix(state)) => {
                state.recursion.reset();
                state.frame.fill(0.0);
                state.frames = DelayLine::new(&self.law, state.frame.nrows());
            }
            None => {}
        }
    }
}
