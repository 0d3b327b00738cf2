//! Layers chosen by any method, and scored alike.

use std::ops::RangeInclusive;

use altomo_reduction::{Reducer, Search, compression, iteration_cost, sparse_selection};

use altomo_turbulence::Layer;

use super::{Choice, ReduceMethod, ReduceOptions, Scorer};
use crate::error::Result;

use crate::workspace::Workspace;
use crate::{Flaws, LayerWinds, Verdict};

/// Chooses layers under a scorer's atmosphere.
pub(in crate::commands) struct Chooser<'a> {
    scorer: &'a Scorer<'a>,
    pinned: &'a [f64],
    reducer: Reducer<'a>,
}

impl<'a> Chooser<'a> {
    pub fn new(scorer: &'a Scorer<'a>, pinned: &'a [f64]) -> Result<Self> {
        Ok(Self { scorer, pinned, reducer: Reducer::try_new(&scorer.truth, scorer.context)? })
    }

    /// Whether the system is small enough for every method to be compared unasked.
    pub fn is_quick(&self) -> bool {
        self.reducer.is_exact()
    }

    /// So many layers, with their errors.
    pub fn choose(
        &self,
        method: ReduceMethod,
        count: usize,
        starts: &[Vec<Layer>],
        search: Search,
    ) -> Result<Choice> {
        let Scorer { atmosphere, truth, context, .. } = self.scorer;
        let profile = &truth.profile;
        let all = truth.occupied_layers();
        let holds_pinned = self.pinned.iter().all(|&height| all.iter().any(|layer| layer.height == height));
        let is_whole = count >= all.len() && holds_pinned;
        let mut search_status = None;
        let layers = match method {
            ReduceMethod::Optimal if is_whole => compression::optimal_grouping(profile, count),
            ReduceMethod::Optimal => {
                let found = self.reducer.search(count, self.pinned, starts, search, *context)?;
                search_status = Some(crate::words::stop(found.status).into());
                found.layers
            }
            ReduceMethod::Sparse => sparse_selection(truth, count, *context)?,
            ReduceMethod::Equivalent => compression::equivalent_layers(profile, count),
            ReduceMethod::Grouping => compression::optimal_grouping(profile, count),
            ReduceMethod::Moments => compression::conserved_moments(profile, count)?,
        };
        let total = layers.iter().map(|layer| layer.fraction).sum::<f64>();
        let stars = truth.guides.len();
        let heights_m: Vec<f64> = layers.iter().map(|layer| layer.height).collect();
        let choice = Choice {
            method,
            layers: count,
            winds: LayerWinds::reduced(profile, &heights_m),
            heights_m,
            fractions: layers.iter().map(|layer| layer.fraction / total).collect(),
            r0_m: atmosphere.r0,
            outer_scale_m: atmosphere.outer_scale,
            noise: atmosphere.noise.clone(),
            gains: atmosphere.gains.clone(),
            regularisation: if (total - 1.0).abs() < 1e-12 { 1.0 } else { total.recip() },
            verdict: atmosphere.is_doubtful.then_some(Verdict::Doubtful),
            // Scoring gives these.
            flaws: Flaws::default(),
            error_nm: 0.0,
            strehl_mean: None,
            full_error_nm: 0.0,
            excess_nm: 0.0,
            uncertainty_nm: None,
            speed_up: iteration_cost(stars, all.len()) / iteration_cost(stars, layers.len()),
            search_status,
        };
        match is_whole && method == ReduceMethod::Optimal {
            true => Ok(self.scorer.with_errors(choice, &self.scorer.full)),
            false => self.scorer.scored(choice),
        }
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
                curve.last().map(|fewer| fewer.strengths(self.scorer.atmosphere.r0)).into_iter().collect();
            curve.push(self.choose(options.method, count, &starts, Search::Thorough)?);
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
