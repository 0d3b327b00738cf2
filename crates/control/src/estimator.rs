//! A controller's estimates for open-loop frames, which need no matrix.

use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::{MirrorFit, Planner, Reconstructor, Scratch};

use crate::Controller;
use crate::delay_lines::DelayLine;

/// Reconstructs open-loop frames as a controller's matrices would, without forming them. No loop gain is applied.
pub struct Estimator<'a> {
    controller: &'a Controller<'a>,
    fit: Option<&'a MirrorFit>,
    /// Reconstructs at the science points, and then at the points where any mirrors are fitted.
    reconstructor: Reconstructor<'static>,
    frames: DelayLine,
}

impl<'a> Estimator<'a> {
    /// Plans the reconstruction of about so many `frames` in total.
    pub fn new(controller: &'a Controller, frames: usize, context: Context) -> Result<Self> {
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

    /// The number of wavefront values that are reconstructed for each frame.
    pub fn values(&self) -> usize {
        self.reconstructor.model().targets.iter().map(|target| target.sensor.values()).sum()
    }

    /// Takes the next frames, one a column. Returns every direction's wavefront, and the commands that cancel them.
    pub fn advance(&mut self, frames: View, context: Context) -> Result<(Matrix, Option<Matrix>)> {
        let mut own = self.controller.valid_rows(self.frames.stacked(frames).as_ref());
        self.controller.span_law.to_spans(own.as_mut());
        // Cold starts, so that a frame's answer does not depend on those before it.
        let all = self.reconstructor.wavefronts(own.as_ref(), &mut Scratch::default(), context.quiet())?;
        let science = &self.controller.predictor;
        let (wavefronts, fitted) = all.split_at_row(science.targets.len() * science.science_points());
        Ok((wavefronts.to_owned(), self.fit.map(|fit| -fit.fit(fitted))))
    }
}
