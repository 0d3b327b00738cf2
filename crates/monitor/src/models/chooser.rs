//! Layers chosen by any method, and scored alike.

use altomo_reduction::{Reducer, Search, compression, iteration_cost, sparse_selection};
use altomo_system::{Flaws, LayerWinds, Result, status_name};
use altomo_turbulence::Layer;

use super::{Choice, ReduceMethod, Scorer, UpdateSettings};
use crate::Verdict;

/// Chooses layers under a scorer's atmosphere.
pub struct Chooser<'a> {
    /// The true atmosphere, under which the layers are scored.
    pub scorer: &'a Scorer<'a>,
    pinned: &'a [f64],
    reducer: Reducer<'a>,
}

impl<'a> Chooser<'a> {
    /// Prepares to choose layers, with one at each `pinned` height in metres.
    pub fn new(scorer: &'a Scorer<'a>, pinned: &'a [f64]) -> Result<Self> {
        Ok(Self { scorer, pinned, reducer: Reducer::new(&scorer.truth, scorer.context) })
    }

    /// The optimal layers for a night's `settings`. The search is quick if there are `starts` to begin from.
    pub(super) fn optimal(
        scorer: &Scorer,
        settings: &UpdateSettings,
        starts: &[Vec<Layer>],
    ) -> Result<Choice> {
        let search = if starts.is_empty() { Search::Thorough } else { Search::Quick };
        let chooser = Chooser::new(scorer, &settings.pinned_heights)?;
        chooser.choose(ReduceMethod::Optimal, settings.layers, starts, search)
    }

    /// Whether the system is small enough for every method to be compared unasked.
    pub fn is_quick(&self) -> bool {
        self.reducer.is_exact() && !self.scorer.plant.has_filter()
    }

    /// Chooses `count` layers and scores them. The optimal search also tries each of the `starts`.
    pub fn choose(
        &self,
        method: ReduceMethod,
        count: usize,
        starts: &[Vec<Layer>],
        search: Search,
    ) -> Result<Choice> {
        let by_height = self.scored(method, count, starts, search, false)?;
        if method != ReduceMethod::Optimal || !self.scorer.plant.has_filter() {
            return Ok(by_height);
        }
        // The filter's search knows the winds but not the pupil's edge, which matters most in a wide field.
        let by_wind = self.scored(method, count, starts, search, true)?;
        Ok(if by_wind.error_nm < by_height.error_nm { by_wind } else { by_height })
    }

    /// The layers of a method, or of the Kalman filter's own search `by_wind`, with their errors.
    fn scored(
        &self,
        method: ReduceMethod,
        count: usize,
        starts: &[Vec<Layer>],
        search: Search,
        by_wind: bool,
    ) -> Result<Choice> {
        let Scorer { plant, atmosphere, truth, context, .. } = self.scorer;
        let profile = &truth.profile;
        let all = truth.occupied_layers();
        let holds_pinned = self.pinned.iter().all(|&height| all.iter().any(|layer| layer.height == height));
        let has_every_layer = count >= all.len() && holds_pinned;
        let mut search_status = None;
        let mut flows = None;
        let layers = match method {
            ReduceMethod::Optimal if by_wind => {
                let (layers, found): (_, Vec<_>) =
                    plant.filter_layers(truth, count, self.pinned, *context)?.into_iter().unzip();
                flows = Some(found);
                layers
            }
            ReduceMethod::Optimal if has_every_layer => compression::optimal_grouping(profile, count),
            ReduceMethod::Optimal => {
                let found = self.reducer.search(count, self.pinned, starts, search, *context)?;
                search_status = Some(status_name(found.status).into());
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
            winds: flows.map_or_else(
                || LayerWinds::reduced(profile, &heights_m),
                |flows| LayerWinds::known_as(&plant.with_winds(profile), &flows),
            ),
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
            frame_time_us: None,
            search_status,
        };
        match has_every_layer && method == ReduceMethod::Optimal {
            true => Ok(self.scorer.with_errors(choice, &self.scorer.full)),
            false => self.scorer.scored(choice),
        }
    }
}
