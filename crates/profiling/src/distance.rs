//! How far some frames are from a fitted model, to compare frames that were put together in different ways.

use altomo_numerics::{Context, Result, View, dense};

use crate::adaptation::Setup;
use crate::components::Parameters;
use crate::likelihood::{Detail, Evaluation, Likelihood};
use crate::nuisance::{Nuisance, compressed};
use crate::scoring::scoring_step;

/// A sensor's shift is differenced over this fraction of a subaperture.
const SHIFT_STEP: f64 = 0.05;

impl Setup {
    /// For each of some `samples` of frames, half its squared whitened residual under the best parameters `near` these.
    ///
    /// A fitted rotation of the field may be undone, and one sensor may be `shifted`.
    pub fn distances<Form: Likelihood>(
        &self,
        form: &Form,
        near: &Parameters,
        samples: &[View],
        shifted: Option<usize>,
        context: Context,
    ) -> Result<Vec<f64>> {
        let changes = self.changes(form, near, shifted, context)?;
        let near = Parameters {
            strengths: [&vec![0.0; changes.len()][..], &near.strengths].concat(),
            ..near.clone()
        };
        let terms = Vec::from_iter(changes.iter().chain(form.terms()));
        let statistics = Vec::from_iter(samples.iter().map(|&frames| self.statistic(form, frames)));
        let parts = form.evaluate_parts(&terms, &near, &Vec::from_iter(&statistics), Detail::Full)?;
        let evaluation = Evaluation::sum(&parts)?;
        let distance = |sample: usize| {
            let (step, _) = scoring_step(&near, &evaluation, sample, 0.0, context)?;
            let curvature = dense::product(evaluation.fisher(), dense::view(&step, step.len()));
            let gain = -dense::dot(&evaluation.gradient(sample), &step)
                - dense::dot(curvature.col_as_slice(0), &step) / 2.0;
            Ok(evaluation.residuals(sample, sample) / 2.0 - gain)
        };
        (0..samples.len()).map(distance).collect()
    }

    /// What those changes of the geometry add to the expected statistic. Each may be taken any positive number of times.
    fn changes<Form: Likelihood>(
        &self,
        form: &Form,
        near: &Parameters,
        shifted: Option<usize>,
        context: Context,
    ) -> Result<Vec<Form::Statistic>> {
        let stated = &self.selection.system;
        let fitted = self.fitted.system(stated);
        let mut systems = vec![];
        if self.fitted.get(Nuisance::FieldRotation).is_some() {
            systems.push(self.fitted.with(Nuisance::FieldRotation, None).system(stated));
        }
        if let Some(star) = shifted {
            for direction in [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]] {
                let mut system = fitted.clone();
                let sensor = &fitted.guides[star].sensor;
                let shift =
                    [0, 1].map(|axis| sensor.shift()[axis] + SHIFT_STEP * sensor.pitch() * direction[axis]);
                system.guides[star].sensor = sensor.clone().misaligned(sensor.rotation(), shift);
                systems.push(system);
            }
        }
        if systems.is_empty() {
            return Ok(vec![]);
        }
        let layers = compressed(&self.candidates, near).concat();
        let base = form.of_layers(&fitted, &layers, context)?;
        let change =
            |system| Ok(form.combination([(&form.of_layers(system, &layers, context)?, 1.0), (&base, -1.0)]));
        systems.iter().map(change).collect()
    }
}
