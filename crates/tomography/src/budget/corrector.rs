//! A correction, ready for frames.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use super::correction::{Correction, Gain};
use crate::{Inverses, MirrorFit, Planner, ReconstructorPlan, Scratch};

pub(super) struct Corrector<'a> {
    estimator: Estimator<'a>,
    mirrors: Option<&'a MirrorFit>,
}

enum Estimator<'a> {
    Plan(ReconstructorPlan),
    Matrix(View<'a>),
}

impl<'a> Corrector<'a> {
    /// Prepares to correct about so many frames.
    pub fn new(
        Correction { gain, mirrors, inverses, .. }: Correction<'a>,
        frames: usize,
        context: Context,
    ) -> Result<Self> {
        let estimator = match gain {
            Gain::Matrix(control) => Estimator::Matrix(control),
            Gain::Model(model) => {
                let model = mirrors.map_or_else(|| model.clone(), |fit| fit.as_fitted(model));
                let planner = Planner::new(&model, context);
                let own = Inverses::for_solves(frames);
                let inverse = inverses.unwrap_or(&own).of(&model, || planner.correcting(frames), context)?;
                let form = planner.seeing();
                Estimator::Plan(ReconstructorPlan::with_inverse(model, inverse, form, context)?)
            }
        };
        Ok(Self { estimator, mirrors })
    }

    /// What it makes of frames that hold no blind mode.
    pub fn estimate(&self, frames: View, context: Context) -> Result<Estimate<'a>> {
        let values = match &self.estimator {
            Estimator::Matrix(control) => -dense::product(control.transpose(), frames),
            Estimator::Plan(plan) => {
                let wavefronts = plan.wavefronts(frames, &mut Scratch::default(), context.quiet())?;
                self.mirrors.map(|fit| fit.fit(wavefronts.as_ref())).unwrap_or(wavefronts)
            }
        };
        Ok(Estimate { values, mirrors: self.mirrors })
    }
}

/// For some frames: the mirrors' commands or, with no mirrors, every direction's wavefront.
pub(super) struct Estimate<'a> {
    values: Matrix,
    mirrors: Option<&'a MirrorFit>,
}

impl<'a> Estimate<'a> {
    /// That of mirrors which know these wavefronts.
    pub fn of_known(wavefronts: View, mirrors: &'a MirrorFit) -> Self {
        Self { values: mirrors.fit(wavefronts), mirrors: Some(mirrors) }
    }

    /// In one direction, of so many points.
    pub fn wavefronts(&self, direction: usize, points: usize) -> Matrix {
        match self.mirrors {
            Some(fit) => fit.wavefronts(direction, self.values.as_ref()),
            None => self.values.subrows(direction * points, points).to_owned(),
        }
    }
}
