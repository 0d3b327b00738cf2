//! Compressions of a profile that know nothing of the telescope.
//!
//! Each gives at most `count` layers, from the ground up, and never an empty one.

use altomo_geometry::remove_components;
use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Matrix, Result};
use altomo_turbulence::{Layer, Profile};

/// The occupied layers, from the ground up.
pub(crate) fn ascending(profile: &Profile) -> Vec<Layer> {
    let mut layers: Vec<Layer> =
        profile.layers().iter().copied().filter(|layer| layer.fraction > 0.0).collect();
    layers.sort_by(|a, b| a.height.total_cmp(&b.height));
    layers
}

fn total(layers: &[Layer]) -> f64 {
    layers.iter().map(|layer| layer.fraction).sum()
}

/// The equivalent-layers method: slabs of equal depth, each replaced by one layer that keeps its isoplanatic angle.
pub fn equivalent_layers(profile: &Profile, count: usize) -> Vec<Layer> {
    let heights = profile.heights().into_iter();
    let bottom = heights.clone().fold(f64::INFINITY, f64::min);
    let top = heights.fold(0.0, f64::max);
    let slab =
        |layer: &Layer| (((layer.height - bottom) / (top - bottom) * count as f64) as usize).min(count - 1);
    let merge = |layers: &[Layer]| {
        let moment: f64 = layers.iter().map(|layer| layer.fraction * layer.height.powf(5.0 / 3.0)).sum();
        Layer { height: (moment / total(layers)).powf(0.6), fraction: total(layers) }
    };
    ascending(profile).chunk_by(|a, b| slab(a) == slab(b)).map(merge).collect()
}

/// Optimal grouping: runs of neighbouring layers, each moved to one of its heights, so that turbulence moves least.
pub fn optimal_grouping(profile: &Profile, count: usize) -> Vec<Layer> {
    let layers = ascending(profile);
    let merge = |group: std::ops::Range<usize>| Layer {
        height: median(&layers[group.clone()]).0,
        fraction: total(&layers[group]),
    };
    groups(&layers, count).into_iter().map(merge).collect()
}

/// The weighted median height of some ascending layers, and the sum of their strengths times their distances from it.
fn median(layers: &[Layer]) -> (f64, f64) {
    let half = total(layers) / 2.0;
    let mut below = 0.0;
    let passes_half = |layer: &&Layer| {
        below += layer.fraction;
        below >= half
    };
    let height = layers.iter().find(passes_half).unwrap_or(&layers[0]).height;
    (height, layers.iter().map(|layer| layer.fraction * (layer.height - height).abs()).sum())
}

/// The best split of ascending layers into runs, by dynamic programming.
pub(crate) fn groups(layers: &[Layer], count: usize) -> Vec<std::ops::Range<usize>> {
    let size = layers.len();
    let costs: Vec<Vec<f64>> =
        (0..=size).map(|end| (0..end).map(|start| median(&layers[start..end]).1).collect()).collect();
    // For each number of runs and each end: the least cost, and where the last run starts.
    let mut best =
        vec![(0..=size).map(|end| (if end == 0 { 0.0 } else { f64::INFINITY }, 0)).collect::<Vec<_>>()];
    for runs in 0..count.min(size) {
        let options = |end: usize| {
            let sums = costs[end].iter().zip(&best[runs]).map(|(own, before)| own + before.0);
            sums.zip(0..)
        };
        let row = (0..=size)
            .map(|end| options(end).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, 0)))
            .collect();
        best.push(row);
    }
    let mut end = size;
    let mut groups = vec![];
    for row in best[1..].iter().rev() {
        groups.insert(0, row[end].1..end);
        end = row[end].1;
    }
    groups
}

/// The layers that keep the profile's first `2 count` moments in height: its Gaussian quadrature.
///
/// The Lanczos recurrence finds them without forming the moments, which would lose every digit.
pub fn conserved_moments(profile: &Profile, count: usize) -> Result<Vec<Layer>> {
    let layers = ascending(profile);
    let mut basis = vec![layers.iter().map(|layer| layer.fraction.sqrt()).collect::<Vec<_>>()];
    let raise = |vector: &[f64]| -> Vec<f64> {
        vector.iter().zip(&layers).map(|(value, layer)| value * layer.height).collect()
    };
    while basis.len() < count {
        let mut next = raise(&basis[basis.len() - 1]);
        let before = dot(&next, &next).sqrt();
        // The second pass takes out what rounding left in the first.
        remove_components(&mut next, &basis);
        remove_components(&mut next, &basis);
        let norm = dot(&next, &next).sqrt();
        if norm <= 1e-9 * before {
            break;
        }
        basis.push(next.iter().map(|value| value / norm).collect());
    }
    let jacobi = Matrix::from_fn(basis.len(), basis.len(), |a, b| dot(&basis[a], &raise(&basis[b])));
    let (heights, vectors) = dense::eigen(jacobi.as_ref())?;
    let layer = |(index, height): (usize, f64)| Layer {
        height: height.max(0.0),
        fraction: vectors[(0, index)].powi(2),
    };
    Ok(heights.into_iter().enumerate().map(layer).filter(|layer| layer.fraction > 0.0).collect())
}
