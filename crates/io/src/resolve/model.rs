//! `[model]`: candidate layers and their clusters.

use super::shared::{heights, normalised};
use super::{Context, limits};
use crate::document::{Entry, Section};
use crate::suggest::shown;
use crate::{Atmosphere, Layers, Model, Result};

/// Lets three weights of 0.33 pass.
const SUM_TOLERANCE: f64 = 0.011;

pub(super) fn resolve(table: &Section, atmosphere: &Atmosphere, context: &mut Context) -> Result<Model> {
    let heights_m = table.read("heights_m", |entry| heights(entry, context))?;
    let candidates = heights_m.as_deref().unwrap_or(&atmosphere.heights_m);
    let splits_entry = table.get("cluster_splits_m");
    let splits = splits_entry.map(|entry| splits(entry, candidates)).transpose()?.unwrap_or_default();
    let cluster_fractions = table.read("cluster_fractions", |entry| fractions(entry, &splits))?;
    if let (Some(entry), None) = (splits_entry, &cluster_fractions) {
        check_totals(entry, &splits, atmosphere)?;
    }
    let options = [("grid", Layers::Grid), ("continuous", Layers::Continuous)];
    let layers = table.choice("layers", &options, Layers::Grid)?;
    Ok(Model { heights_m, cluster_splits_m: splits, cluster_fractions, layers })
}

fn splits(entry: &Entry, candidates: &[f64]) -> Result<Vec<f64>> {
    let splits = entry.numbers(&limits::HEIGHT)?;
    if let Some(&[first, second]) = splits.windows(2).find(|pair| pair[0] >= pair[1]) {
        let order = format!("{} before {}", shown(first), shown(second));
        return Err(entry.error(format!("has {order}; list distinct splits from low to high")));
    }
    match empty_cluster(&splits, candidates.iter().copied()) {
        Some(cluster) => Err(entry.error(format!(
            "leaves no candidate layer in the cluster {cluster}; move or remove a split, or add to `model.heights_m`"
        ))),
        None => Ok(splits),
    }
}

fn fractions(entry: &Entry, splits: &[f64]) -> Result<Vec<f64>> {
    let fractions = entry.numbers(&limits::WEIGHT)?;
    if fractions.len() != splits.len() + 1 {
        let found = fractions.len();
        let clusters = splits.len() + 1;
        return Err(entry.error(format!(
            "has {found} values, but `cluster_splits_m` makes {clusters} clusters; give one for each"
        )));
    }
    if let Some(cluster) = fractions.iter().position(|&fraction| fraction == 0.0) {
        return Err(entry.error(format!(
            "gives the cluster {} a total of zero, which its layers cannot share; give it some, or remove a split",
            describe(splits, cluster)
        )));
    }
    let total: f64 = fractions.iter().sum();
    if (total - 1.0).abs() > SUM_TOLERANCE {
        return Err(entry.error(format!("sum to {}; make them sum to 1", shown(total))));
    }
    Ok(normalised(&fractions))
}

fn check_totals(entry: &Entry, splits: &[f64], atmosphere: &Atmosphere) -> Result<()> {
    let layers = atmosphere.heights_m.iter().zip(&atmosphere.fractions);
    match empty_cluster(splits, layers.filter(|(_, fraction)| **fraction > 0.0).map(|(height, _)| *height)) {
        Some(cluster) => Err(entry.error(format!(
            "makes a cluster {cluster}, where the atmosphere's total is zero; remove a split, or give \
             `model.cluster_fractions`"
        ))),
        None => Ok(()),
    }
}

/// Describes the lowest cluster that holds none of `heights`.
fn empty_cluster(splits: &[f64], heights: impl Iterator<Item = f64>) -> Option<String> {
    let mut occupied = vec![false; splits.len() + 1];
    for height in heights {
        occupied[splits.partition_point(|&split| split < height)] = true;
    }
    occupied.iter().position(|&occupied| !occupied).map(|cluster| describe(splits, cluster))
}

fn describe(splits: &[f64], cluster: usize) -> String {
    let split = |index: usize| splits.get(index).map(|&height| shown(height));
    match (cluster.checked_sub(1).and_then(split), split(cluster)) {
        (Some(low), Some(high)) => format!("from {low} to {high} m"),
        (Some(low), None) => format!("above {low} m"),
        (None, Some(high)) => format!("up to {high} m"),
        (None, None) => "of all layers".to_owned(),
    }
}
