//! Values as weighted sums over shared points.

use std::collections::HashMap;

use crate::Point;

/// Values that are each a weighted sum of a field at a few of some points.
#[derive(Clone, Debug, Default)]
pub struct WeightedPoints {
    /// The points, each listed once.
    pub points: Vec<Point>,
    /// For each value, its points' indices in that list, with their weights.
    pub rows: Vec<Vec<(usize, f64)>>,
}

impl WeightedPoints {
    /// Builds the list from rows that name their points by key.
    pub(crate) fn from_keys<Key: Copy + Eq + std::hash::Hash>(
        rows: impl IntoIterator<Item = Vec<(Key, f64)>>,
        position: impl Fn(Key) -> Point,
    ) -> Self {
        let mut indices = HashMap::new();
        let mut points = vec![];
        let mut index = |key: Key| {
            *indices.entry(key).or_insert_with(|| {
                points.push(position(key));
                points.len() - 1
            })
        };
        let rows =
            rows.into_iter().map(|row| row.into_iter().map(|(key, weight)| (index(key), weight)).collect());
        Self { rows: rows.collect(), points }
    }
}
