//! Where a fit puts the lowest turbulence.
//!
//! Shifts in proportion to the stars' directions move every height alike, so no data can tell them.
//! They are fixed by taking the lowest turbulence to be at the ground.

/// Fitted heights below zero. Together they span a little more than the stars resolve.
const BELOW: usize = 6;
/// The lowest peak is the one in which the cumulative profile reaches this share.
const LEAST_SHARE: f64 = 0.08;
/// A peak takes in the heights within so many spacings.
const HALF_WIDTH: f64 = 2.0;
/// The heights, in spacings, between which a thin layer is interpolated, and the first height above them.
const THIN: [f64; 2] = [-0.15, 0.15];
const ABOVE: usize = 3;

/// What a stage of the fit makes of the ground.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ground {
    /// Nothing: the grid is too coarse, or there is no turbulence there.
    Ignored,
    /// It may be some way off.
    Sought,
    /// It is close, and is fitted as one thin layer. Free heights beside it would trade strength with it.
    Thin,
}

impl Ground {
    /// The heights to fit, from evenly spaced ones that start at zero.
    pub fn heights(self, even: &[f64]) -> Vec<f64> {
        let Some(&spacing) = even.get(1) else { return even.to_vec() };
        match self {
            Self::Thin => {
                THIN.iter().map(|place| place * spacing).chain(even.iter().copied().skip(ABOVE)).collect()
            }
            _ => (1..=BELOW).rev().map(|place| -spacing * place as f64).chain(even.iter().copied()).collect(),
        }
    }

    /// The height of the lowest turbulence, if it is near the ground, from the `strengths` at those `heights`.
    pub fn height(self, heights: &[f64], strengths: &[f64], total: f64) -> Option<f64> {
        let layers = || heights.iter().copied().zip(strengths.iter().copied());
        match self {
            Self::Ignored => None,
            Self::Thin => mean_height(layers().take(THIN.len())),
            Self::Sought => {
                let reach = HALF_WIDTH * (heights.get(1)? - heights[0]);
                let mut below = 0.0;
                let (start, _) = layers().take(2 * BELOW).find(|(_, strength)| {
                    below += strength;
                    below >= LEAST_SHARE * total
                })?;
                (0..3).try_fold(start, |centre, _| {
                    mean_height(layers().filter(|(height, _)| (height - centre).abs() < reach))
                })
            }
        }
    }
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
        let heights =
            Ground::Sought.heights(&(0..20).map(|index| 100.0 * f64::from(index)).collect::<Vec<_>>());
        let mut strengths = vec![0.0; heights.len()];
        for (place, strength) in [(0, 0.02), (7, 0.15), (8, 0.05), (14, 0.78)] {
            strengths[place] = strength;
        }
        assert!((Ground::Sought.height(&heights, &strengths, 1.0).unwrap() - 125.0).abs() < 1e-9);
        assert_eq!(Ground::Sought.height(&heights, &strengths, 10.0), None);
    }
}
