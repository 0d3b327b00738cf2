//! A measured profile against another, or against the truth.

use altomo::{Code, Finding, Outcome, ProfileResult};

use super::atmosphere::Atmosphere;
use super::scene::GRID_STEP;

/// Bins up to 25 km.
const BINS: u32 = 20;

impl From<&ProfileResult> for Atmosphere {
    fn from(result: &ProfileResult) -> Self {
        Self { heights: result.heights_m.clone(), fractions: result.fractions.clone(), r0: result.r0_m }
    }
}

impl Atmosphere {
    /// The fraction below a height. A layer at that very height counts half.
    fn below(&self, edge: f64) -> f64 {
        let share = |height: f64| f64::from(height < edge) + 0.5 * f64::from(height == edge);
        self.heights.iter().zip(&self.fractions).map(|(&height, fraction)| share(height) * fraction).sum()
    }

    /// The excess of the cumulative profile at the top of each bin. The bins are centred on the grid.
    pub fn cumulative_excess(&self, truth: &Self) -> Vec<f64> {
        let edges = (0..BINS).map(|bin| (f64::from(bin) + 0.5) * GRID_STEP);
        edges.map(|edge| self.below(edge) - truth.below(edge)).collect()
    }

    /// The excess of the fraction in each bin, and last of that above them all.
    pub fn excess(&self, truth: &Self) -> Vec<f64> {
        let cumulative = [vec![0.0], self.cumulative_excess(truth), vec![0.0]].concat();
        cumulative.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    /// Half the summed absolute error of the fractions.
    pub fn misplaced(&self, truth: &Self) -> f64 {
        self.excess(truth).iter().map(|excess| excess.abs()).sum::<f64>() / 2.0
    }

    pub fn relative_r0_error(&self, truth: &Self) -> f64 {
        self.r0 / truth.r0 - 1.0
    }
}

/// Whether the user is told that the system file does not describe the data.
pub fn raises_alarm(outcome: &Outcome<ProfileResult>) -> bool {
    outcome.goodness_of_fit.is_poor
        || outcome.better_convention.is_some()
        || blames_loop(outcome)
        || blames_registration(outcome)
}

pub fn blames_registration(outcome: &Outcome<ProfileResult>) -> bool {
    outcome.findings.iter().any(Finding::needs_registering)
}

pub fn blames_loop(outcome: &Outcome<ProfileResult>) -> bool {
    let codes = [Code::ClosedLoop, Code::LoopSign, Code::NoFeedback, Code::InteractionGain, Code::Delay];
    outcome.findings.iter().any(|finding| codes.contains(&finding.code))
}
