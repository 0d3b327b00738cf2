//! Where a fit puts the lowest turbulence.
//!
//! Shifts in proportion to the stars' directions move every height alike, so no data can tell them.
//! They are fixed by taking the lowest turbulence to be at the ground.

/// Fitted heights below zero. Together they span a little more than the stars resolve.
pub(super) const BELOW: usize = 6;
/// The lowest peak is the one in which the cumulative profile reaches this share.
const LEAST_SHARE: f64 = 0.08;
/// A peak takes in the heights within so many spacings in full, and those within one more in part.
const HALF_WIDTH: f64 = 1.5;

/// The height of the lowest peak of some `strengths` at evenly spaced `heights`, if it is near the ground.
pub(super) fn lowest_peak(heights: &[f64], strengths: &[f64], total: f64) -> Option<f64> {
    let mut below = 0.0;
    let reached = strengths.iter().take(2 * BELOW).position(|strength| {
        below += strength;
        below >= LEAST_SHARE * total
    })?;
    Some(peak_near(heights, strengths, *heights.get(reached)?))
}

/// The mean height of the peak about `start`.
pub(super) fn peak_near(heights: &[f64], strengths: &[f64], start: f64) -> f64 {
    let spacing = heights[1] - heights[0];
    let recentred = |centre: f64| {
        let weighted = heights.iter().zip(strengths).map(|(height, strength)| {
            (height, strength * (HALF_WIDTH + 1.0 - (height - centre).abs() / spacing).clamp(0.0, 1.0))
        });
        let (moment, weight) =
            weighted.fold((0.0, 0.0), |(moment, sum), (height, own)| (moment + own * height, sum + own));
        if weight > 0.0 { moment / weight } else { centre }
    };
    (0..4).fold(start, |centre, _| recentred(centre))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_peak_is_not_the_strongest_nor_a_stray() {
        let heights: Vec<f64> = (-6..20).map(|index| 100.0 * f64::from(index)).collect();
        let mut strengths = vec![0.0; heights.len()];
        for (place, strength) in [(0, 0.02), (7, 0.15), (8, 0.05), (14, 0.78)] {
            strengths[place] = strength;
        }
        assert!((lowest_peak(&heights, &strengths, 1.0).unwrap() - 125.0).abs() < 1e-9);
        assert_eq!(lowest_peak(&heights, &strengths, 10.0), None);
    }
}
