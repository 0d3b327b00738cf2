//! Layers chosen by any method, and scored alike.

use std::ops::RangeInclusive;

use altomo_numerics::Context;
use altomo_reduction::{Reducer, Search, assuming, compression, iteration_cost, sparse_selection};
use altomo_tomography::{self as tomography, Effort, Residual};
use altomo_turbulence::Layer;

use super::{Choice, ReduceMethod, ReduceOptions};
use crate::LayerWinds;
use crate::cause::Result;
use crate::commands::assumed::Assumed;
use crate::commands::residual::{DRAWS_OVER_FIELD, rms_nm, uncertainty_nm};
use crate::workspace::Workspace;

/// Chooses and scores layers under one true atmosphere.
pub(in crate::commands) struct Chooser<'a> {
    pub(super) atmosphere: &'a Assumed,
    pub(super) truth: &'a tomography::System,
    pub(super) pinned: &'a [f64],
    reducer: Reducer<'a>,
    pub(super) context: Context<'a>,
    /// Whether the reducer knows exact errors.
    pub(super) is_quick: bool,
    /// Settled once, so that all models are scored alike.
    effort: Effort,
    /// The variance with every true layer, and the uncertainty of its root in nm.
    full: (f64, Option<f64>),
}

impl<'a> Chooser<'a> {
    /// `truth` is the telescope under `atmosphere`.
    pub fn new(
        atmosphere: &'a Assumed,
        truth: &'a tomography::System,
        pinned: &'a [f64],
        context: Context<'a>,
    ) -> Result<Self> {
        let reducer = Reducer::try_new(truth, context)?;
        let exact = reducer.try_variance(truth, context)?;
        let mut chooser = Self {
            atmosphere,
            truth,
            pinned,
            reducer,
            context,
            is_quick: exact.is_some(),
            effort: Effort::for_system(truth, context).over_field(DRAWS_OVER_FIELD),
            full: (exact.unwrap_or(0.0), None),
        };
        if exact.is_none() {
            let (variance, residual) = chooser.score(truth)?;
            chooser.full = (variance, residual.as_ref().and_then(uncertainty_nm));
        }
        Ok(chooser)
    }

    /// A model's variance, and its residual if that had to be worked out.
    fn score(&self, model: &tomography::System) -> Result<(f64, Option<Residual>)> {
        if let Some(variance) = self.reducer.try_variance(model, self.context)? {
            return Ok((variance, None));
        }
        let residual = Residual::new(self.truth, model, None, self.effort, self.context)?;
        Ok((residual.under(&self.truth.profile.fractions()), Some(residual)))
    }

    /// So many layers, and their residual if scoring them took one.
    pub fn choose(
        &self,
        method: ReduceMethod,
        count: usize,
        starts: &[Vec<Layer>],
        search: Search,
    ) -> Result<(Choice, Option<Residual>)> {
        let profile = &self.truth.profile;
        let all = self.truth.occupied_layers();
        let holds_pinned = self.pinned.iter().all(|&height| all.iter().any(|layer| layer.height == height));
        let is_whole = count >= all.len() && holds_pinned;
        let mut search_status = None;
        let layers = match method {
            ReduceMethod::Optimal if is_whole => compression::optimal_grouping(profile, count),
            ReduceMethod::Optimal => {
                let found = self.reducer.search(count, self.pinned, starts, search, self.context)?;
                search_status = Some(crate::words::stop(found.status).into());
                found.layers
            }
            ReduceMethod::Sparse => sparse_selection(self.truth, count, self.context)?,
            ReduceMethod::Equivalent => compression::equivalent_layers(profile, count),
            ReduceMethod::Grouping => compression::optimal_grouping(profile, count),
            ReduceMethod::Moments => compression::conserved_moments(profile, count)?,
        };
        let is_full = is_whole && method == ReduceMethod::Optimal;
        let (variance, residual) =
            if is_full { (self.full.0, None) } else { self.score(&assuming(self.truth, &layers)?)? };
        let total = layers.iter().map(|layer| layer.fraction).sum::<f64>();
        let stars = self.truth.guides.len();
        let heights_m: Vec<f64> = layers.iter().map(|layer| layer.height).collect();
        let choice = Choice {
            method,
            layers: count,
            winds: LayerWinds::reduced(profile, &heights_m),
            heights_m,
            fractions: layers.iter().map(|layer| layer.fraction / total).collect(),
            r0_m: self.atmosphere.r0,
            outer_scale_m: self.atmosphere.outer_scale,
            noise: self.atmosphere.noise.clone(),
            gains: self.atmosphere.gains.clone(),
            regularisation: if (total - 1.0).abs() < 1e-12 { 1.0 } else { total.recip() },
            error_nm: rms_nm(variance),
            full_error_nm: rms_nm(self.full.0),
            excess_nm: rms_nm(variance - self.full.0),
            uncertainty_nm: if is_full { self.full.1 } else { residual.as_ref().and_then(uncertainty_nm) },
            speed_up: iteration_cost(stars, all.len()) / iteration_cost(stars, layers.len()),
            search_status,
        };
        Ok((choice, residual))
    }

    /// The answer, and a choice for each count, started from the last. Without `--layers` it ends once good enough.
    pub(super) fn curve(
        &self,
        options: &ReduceOptions,
        counts: RangeInclusive<usize>,
        workspace: &mut Workspace,
    ) -> Result<(Choice, Vec<Choice>)> {
        let mut curve: Vec<Choice> = vec![];
        let is_within = |choice: &Choice| options.max_excess_nm.is_some_and(|most| choice.excess_nm <= most);
        for count in counts {
            let starts: Vec<_> =
                curve.last().map(|fewer| fewer.strengths(self.atmosphere.r0)).into_iter().collect();
            curve.push(self.choose(options.method, count, &starts, Search::Thorough)?.0);
            if options.layers.is_none() && curve.iter().any(is_within) {
                break;
            }
        }
        let last = &curve[curve.len() - 1];
        let within = curve.iter().find(|choice| is_within(choice));
        if options.max_excess_nm.is_some() && within.is_none() {
            workspace.warn(format!(
                "even {} layers exceed the full model by {:.1} nm; widen --layers or --max-excess-nm",
                last.layers, last.excess_nm
            ));
        } else if last.heights_m.len() < last.layers {
            workspace.warn(format!(
                "{} layers were asked for, but this method finds use for only {}",
                last.layers,
                last.heights_m.len()
            ));
        }
        Ok((within.unwrap_or(last).clone(), curve))
    }
}
