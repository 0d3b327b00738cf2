//! A controller's estimates for open-loop frames, which need no matrix.

use altomo_kalman::Readout;
use altomo_numerics::{Context, Matrix, Result, View, dense};
use altomo_tomography::{MirrorFit, Planner, Reconstructor, Scratch};

use crate::delay_lines::DelayLine;
use crate::kalman::Kalman;
use crate::{Controller, Mirrors};

/// The longest gap, in frames, through which the Kalman filter predicts. After a longer one it starts anew.
const MAX_GAP: i64 = 1000;

/// Reconstructs open-loop frames as a controller would, with no matrix. No loop gain is applied.
pub struct Estimator<'a>(Form<'a>);

enum Form<'a> {
    Matrix(Box<ByMatrix<'a>>),
    Filter(Box<ByFilter<'a>>),
}

impl<'a> Estimator<'a> {
    /// Plans the reconstruction of about so many `frames` in total.
    pub fn new(controller: &'a Controller, frames: usize, context: Context) -> Result<Self> {
        if !controller.plant.has_filter() {
            return Ok(Self(Form::Matrix(Box::new(ByMatrix::new(controller, frames, context)?))));
        }
        let kalman = controller.kalman(context)?.clone().in_open_loop();
        let targets = &controller.model().system.targets;
        let readout = Readout::of_wavefronts(&kalman.filter, targets, controller.law.delay(), context)?;
        Ok(Self(Form::Filter(Box::new(ByFilter { controller, kalman, readout, last: None }))))
    }

    /// The number of wavefront values that are reconstructed for each frame.
    pub fn values(&self) -> usize {
        let model = match &self.0 {
            Form::Matrix(own) => own.reconstructor.model(),
            Form::Filter(own) => &own.controller.model().system,
        };
        model.targets.iter().map(|target| target.sensor.values()).sum()
    }

    /// Takes the next frames, one a column, and returns every direction's wavefront and the commands that cancel them.
    ///
    /// The Kalman filter predicts through any gaps in the frames' `numbers`. Without those, none was lost.
    pub fn advance(
        &mut self,
        frames: View,
        numbers: &[i64],
        context: Context,
    ) -> Result<(Matrix, Option<Matrix>)> {
        match &mut self.0 {
            Form::Matrix(own) => own.advance(frames, context),
            Form::Filter(own) => own.advance(frames, numbers, context),
        }
    }
}

struct ByFilter<'a> {
    controller: &'a Controller<'a>,
    kalman: Kalman,
    readout: Readout,
    /// The number of the last frame.
    last: Option<i64>,
}

impl ByFilter<'_> {
    fn advance(
        &mut self,
        frames: View,
        numbers: &[i64],
        context: Context,
    ) -> Result<(Matrix, Option<Matrix>)> {
        let system = &self.controller.model().system;
        let mut wavefronts = Matrix::zeros(system.targets.len() * system.science_points(), frames.ncols());
        let mut commands = Matrix::zeros(self.controller.plant.commands(), frames.ncols());
        let missing = vec![f64::NAN; frames.nrows()];
        for frame in 0..frames.ncols() {
            context.poll()?;
            let number = numbers.get(frame).copied().unwrap_or(self.last.map_or(0, |last| last + 1));
            match self.last.replace(number).map_or(0, |last| number - last - 1) {
                lost @ 0..=MAX_GAP => (0..lost).for_each(|_| _ = self.kalman.step(&missing)),
                _ => self.kalman.reset(),
            }
            commands.col_as_slice_mut(frame).copy_from_slice(self.kalman.step(dense::column(frames, frame)));
            let out = wavefronts.col_as_slice_mut(frame);
            out.iter_mut()
                .zip(self.readout.read(&self.kalman.filter))
                .for_each(|(out, path)| *out = f64::from(*path));
            out.chunks_mut(system.science_points())
                .for_each(|own| system.targets[0].sensor.remove_blind_modes(own));
        }
        Ok((wavefronts, (commands.nrows() > 0).then_some(commands)))
    }
}

struct ByMatrix<'a> {
    controller: &'a Controller<'a>,
    fit: Option<&'a MirrorFit>,
    /// Reconstructs at the science points, and then at the points where any mirrors are fitted.
    reconstructor: Reconstructor<'static>,
    frames: DelayLine,
}

impl<'a> ByMatrix<'a> {
    fn new(controller: &'a Controller, frames: usize, context: Context) -> Result<Self> {
        let fit = controller.plant.fit(context)?;
        let mut model = controller.predictor.clone();
        model.targets.extend(fit.into_iter().flat_map(|fit| fit.as_fitted(&controller.predictor).targets));
        model.weights.resize(model.targets.len(), 0.0);
        let form = Planner::new(&model, context).reconstructing(frames);
        let frames = DelayLine::new(&controller.law, controller.plant.telescope().measurements());
        Ok(Self {
            controller,
            fit,
            reconstructor: Reconstructor::for_frames(model, form, context.quiet())?,
            frames,
        })
    }

    fn advance(&mut self, frames: View, context: Context) -> Result<(Matrix, Option<Matrix>)> {
        let mut own = self.controller.valid_rows(self.frames.stacked(frames).as_ref());
        self.controller.span_law.to_spans(own.as_mut());
        // Cold starts, so that a frame's answer does not depend on those before it.
        let all = self.reconstructor.wavefronts(own.as_ref(), &mut Scratch::default(), context.quiet())?;
        let science = &self.controller.predictor;
        let (wavefronts, fitted) = all.split_at_row(science.targets.len() * science.science_points());
        let limits = self.controller.plant.mirrors().map(Mirrors::stroke_limits).unwrap_or_default();
        let clipped = |fitted: Matrix| {
            Matrix::from_fn(fitted.nrows(), fitted.ncols(), |row, frame| {
                -fitted[(row, frame)].clamp(-limits[row], limits[row])
            })
        };
        Ok((wavefronts.to_owned(), self.fit.map(|fit| clipped(fit.fit(fitted)))))
    }
}
