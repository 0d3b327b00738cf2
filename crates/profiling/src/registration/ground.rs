//! Where a fit puts the lowest turbulence.
//!
//! Shifts in proportion to the stars' directions move every height alike, so no data can tell them.
//! They are fixed by taking the lowest turbulence to be where the system has it: the ground, as a rule.

use altomo_turbulence::Profile;

/// The lowest turbulence is sought within this many spacings, which is a little more than the stars resolve.
const REACH: f64 = 6.0;
/// The lowest peak is the one in which the cumulative profile reaches this share.
const MIN_SHARE: f64 = 0.08;
/// A peak takes in the heights within this many spacings.
const HALF_WIDTH: f64 = 1.9;
/// A thin layer is interpolated between heights this many spacings to either side, and has no others within the second.
const THIN: [f64; 2] = [0.15, 2.5];

/// What a stage of the fit makes of the lowest turbulence.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GroundSearch {
    /// Nothing: the grid is too coarse, or there is none near its stated height.
    None,
    /// It may be some way off.
    Wide,
    /// It is close, and is fitted as one thin layer. Free heights beside it would trade strength with it.
    Thin,
}

/// The lowest turbulence, on a grid of heights.
pub(super) struct Ground {
    search: GroundSearch,
    /// The height of the lowest turbulence in the stated profile.
    pub level: f64,
    spacing: f64,
}

impl Ground {
    pub fn new(search: GroundSearch, stated: &Profile, spacing: f64) -> Self {
        let mut layers: Vec<(f64, f64)> =
            stated.layers().iter().map(|layer| (layer.height, layer.fraction)).collect();
        layers.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { search, level: lowest_peak(layers.into_iter(), 1.0, spacing).unwrap_or(0.0), spacing }
    }

    /// The heights to fit, up to a `top`.
    pub fn heights(&self, top: f64) -> Vec<f64> {
        let below = if self.search == GroundSearch::Thin { 0.5 } else { REACH };
        let steps = -(self.level / self.spacing + below) as i32
            ..=((top - self.level) / self.spacing).max(REACH) as i32;
        let mut steps: Vec<f64> = steps.map(f64::from).collect();
        if self.search == GroundSearch::Thin {
            steps.retain(|step| step.abs() > THIN[1]);
            steps.extend([-THIN[0], THIN[0]]);
            steps.sort_by(f64::total_cmp);
        }
        steps.iter().map(|step| self.level + step * self.spacing).collect()
    }

    /// How far it is above its stated height, if it is near that, from the `strengths` at those `heights`.
    pub fn excess(&self, heights: &[f64], strengths: &[f64], total: f64) -> Option<f64> {
        let layers = heights.iter().map(|height| height - self.level).zip(strengths.iter().copied());
        match self.search {
            GroundSearch::None => None,
            GroundSearch::Thin => mean_height(layers.filter(|(height, _)| height.abs() < self.spacing)),
            GroundSearch::Wide => {
                lowest_peak(layers, total, self.spacing).filter(|height| height.abs() < REACH * self.spacing)
            }
        }
    }
}

/// Of heights with their strengths, from the lowest.
fn lowest_peak(layers: impl Iterator<Item = (f64, f64)> + Clone, total: f64, spacing: f64) -> Option<f64> {
    let mut below = 0.0;
    let (start, _) = layers.clone().find(|(_, strength)| {
        below += strength;
        below >= MIN_SHARE * total
    })?;
    let about = |centre: f64| {
        layers.clone().filter(move |(height, _)| (height - centre).abs() < HALF_WIDTH * spacing)
    };
    (0..3).try_fold(start, |centre, _| mean_height(about(centre)))
}

fn mean_height(layers: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let (moment, total) =
        layers.fold((0.0, 0.0), |(moment, total), (height, own)| (moment + own * height, total + own));
    (total > 0.0).then(|| moment / total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_peak_is_not_the_strongest_nor_a_stray() {
        let stated = Profile::new(&[0.0, 300.0, 1500.0], &[0.05, 0.5, 0.45]).unwrap();
        let ground = Ground::new(GroundSearch::Wide, &stated, 100.0);
        let heights = ground.heights(2000.0);
        let strength = |height: &f64| match height.round() as i32 {
            -600 => 0.02,
            100 => 0.15,
            200 => 0.05,
            800 => 0.78,
            _ => 0.0,
        };
        let strengths: Vec<f64> = heights.iter().map(strength).collect();
        assert!((ground.excess(&heights, &strengths, 1.0).unwrap() - (125.0 - 300.0)).abs() < 1e-9);
        assert_eq!(ground.excess(&heights, &strengths, 20.0), None);
    }
}
