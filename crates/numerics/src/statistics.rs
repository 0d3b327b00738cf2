//! Order statistics, and other small helpers for robust estimates.

/// The nearest-rank quantile of some values, for a `fraction` from 0 to 1. `None` if there are no values.
pub fn quantile(values: impl IntoIterator<Item = f64>, fraction: f64) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    let rank = (fraction * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The median of some values; the upper of the two middle ones if their number is even.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// At most `max_count` items, evenly spaced from first to last.
pub fn evenly<T>(items: &[T], max_count: usize) -> impl Iterator<Item = &T> {
    let count = max_count.min(items.len());
    (0..count).map(move |index| &items[(2 * index + 1) * items.len() / (2 * count)])
}
