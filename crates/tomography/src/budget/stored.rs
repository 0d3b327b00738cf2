//! The exact errors of many corrections, from true covariances that are computed once.
//!
//! With mirrors the work is done on their commands, which are several times fewer than the science points.

use altomo_numerics::dense::{self, column, dot, inner, stepwise};
use altomo_numerics::{Claim, Context, Failure, Matrix, Result, View};

use super::correction::Gain;
use super::exact::{measured_covariance, noise_passed};
use super::{Correction, Errors};
use crate::covariance::Covariance;
use crate::{Layering, MirrorFit, Reconstructor, System};

pub(super) struct TrueCovariances {
    uncorrected: f64,
    /// `C_yy + N`.
    measured: Matrix,
    /// For each direction, `C_ys`, or with mirrors `C_ys H`.
    crosses: Vec<Matrix>,
    _claim: Claim,
}

impl TrueCovariances {
    pub fn new(truth: &System, mirrors: Option<&MirrorFit>, context: Context) -> Result<Self> {
        let size = truth.measurements() as f64;
        let columns = truth.targets.len() * mirrors.map_or(truth.science_points(), MirrorFit::commands);
        let _claim = context.claim("the true covariances", size * (size + columns as f64))?;
        let covariance = Covariance::new(truth, Layering::Continuous);
        let layers = truth.occupied_layers();
        let cross = |direction: usize| {
            context.report("error budget", direction, truth.targets.len())?;
            let target = &truth.targets[direction..=direction];
            let cross = covariance.between(&truth.guides, target, &layers, context.prepaid())?;
            match mirrors {
                Some(fit) => fit.with_commands(cross.as_ref(), direction, context),
                None => Ok(cross),
            }
        };
        Ok(Self {
            uncorrected: covariance.mean_variance(&truth.targets[0]),
            measured: measured_covariance(truth, &covariance, context.prepaid())?,
            crosses: (0..truth.targets.len()).map(cross).collect::<Result<_>>()?,
            _claim,
        })
    }

    pub fn errors(&self, truth: &System, correction: Correction, context: Context) -> Result<Errors> {
        let parts = match (correction.mirrors, correction.gain) {
            (Some(fit), _) => {
                self.of_commands(truth, correction.commands(truth, context)?.as_ref(), fit, context)?
            }
            (None, Gain::Model(model)) => self.of_wavefronts(truth, model, context)?,
            (None, Gain::Matrix(_)) => unreachable!("a matrix comes with its mirrors"),
        };
        let points = truth.science_points() as f64;
        let by_direction = Vec::from_iter(parts.iter().map(|[added, _]| self.uncorrected + added / points));
        let mean = dot(&by_direction, &truth.weights);
        mean.is_finite().then_some(()).ok_or(Failure::Singular)?;
        Ok(Errors {
            // A difference of large terms can round to just below zero.
            by_direction: by_direction.into_iter().map(|variance| variance.max(0.0)).collect(),
            mean: mean.max(0.0),
            uncertainty: None,
            noise_by_direction: parts.iter().map(|[_, noise]| noise / points).collect(),
        })
    }

    /// For each direction, summed over its points: what a model's estimate adds to the variance, and its noise.
    fn of_wavefronts(&self, truth: &System, model: &System, context: Context) -> Result<Vec<[f64; 2]>> {
        let reconstructor = Reconstructor::new(model, context.quiet())?;
        context.reserve("the error budget", 2.0 * (truth.measurements() * truth.science_points()) as f64)?;
        let in_direction = |(direction, cross): (usize, &Matrix)| {
            let assumed = match model == truth {
                true => cross.clone(),
                false => reconstructor.cross(&truth.targets[direction..=direction], context)?,
            };
            let rows = reconstructor.solved(assumed, context)?;
            let gained = inner(rows.as_ref(), cross.as_ref());
            // The truth's own reconstructor passes just what it gains.
            let passed = match model == truth {
                true => gained,
                false => {
                    let passed = stepwise::product(self.measured.as_ref(), rows.as_ref(), context)?;
                    inner(rows.as_ref(), passed.as_ref())
                }
            };
            Ok([passed - 2.0 * gained, noise_passed(truth, rows.as_ref())])
        };
        self.crosses.iter().enumerate().map(in_direction).collect()
    }

    /// The same for the transpose of a matrix from measurements to the commands that match the wavefronts.
    fn of_commands(
        &self,
        truth: &System,
        rows: View,
        fit: &MirrorFit,
        context: Context,
    ) -> Result<Vec<[f64; 2]>> {
        let commands = rows.ncols();
        let columns = 2 * rows.nrows() + 3 * commands + 2 * truth.science_points();
        context.reserve("the error budget", columns as f64 * commands as f64)?;
        let passed = stepwise::product(self.measured.as_ref(), rows, context)?;
        let passed = stepwise::product(rows.transpose(), passed.as_ref(), context)?;
        let mut coloured = rows.to_owned();
        dense::columns_mut(coloured.as_mut()).into_iter().for_each(|own| truth.noise_operator().colour(own));
        let mut noise = dense::gram(coloured.as_ref());
        if let Some(focus) = truth.sodium_focus() {
            let own = Vec::from_iter((0..commands).map(|command| dot(column(rows, command), &focus)));
            dense::add_product(noise.as_mut(), dense::view(&own, commands), dense::view(&own, 1), 1.0);
        }
        let in_direction = |(direction, cross): (usize, &Matrix)| {
            context.poll()?;
            let gram = fit.gram(direction, context)?;
            let added = inner(gram.as_ref(), passed.as_ref()) - 2.0 * inner(rows, cross.as_ref());
            Ok([added, inner(gram.as_ref(), noise.as_ref())])
        };
        self.crosses.iter().enumerate().map(in_direction).collect()
    }
}
