//! Numbers as text.

/// Rounds to `digits` significant figures (1 to 17), keeping trailing zeros.
///
/// Magnitudes below 10⁻⁴ or from 10⁶ take an exponent. Whole digits are never rounded away.
///
/// ```
/// use altomo_report::significant;
///
/// assert_eq!(significant(0.5, 3), "0.500");
/// assert_eq!(significant(12345.6, 3), "12346");
/// assert_eq!(significant(1.234e-13, 2), "1.2e-13");
/// ```
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 {
        return "0".into();
    }
    let after_first = digits.clamp(1, 17) - 1;
    let scientific = format!("{value:.after_first$e}");
    // The exponent is read after rounding, which may carry: 9.996 is 10.0 to three figures.
    match scientific.split_once('e').and_then(|(_, exponent)| exponent.parse::<i32>().ok()) {
        Some(exponent @ -4..=5) => format!("{value:.*}", (after_first as i32 - exponent).max(0) as usize),
        _ => scientific,
    }
}

/// The shortest text that reads back as `value`, without hundreds of zeros at the extremes.
pub(crate) fn exact(value: f64) -> String {
    if value == 0.0 || (1e-5..1e15).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// The smallest and largest of `values`, if there are any.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    values.into_iter().map(|value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

/// The finite `values` in order, with those that differ only by rounding merged.
pub(crate) fn distinct(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
    let tolerance = extent(values.iter().copied()).map_or(0.0, |[low, high]| 1e-9 * (high - low));
    values.sort_by(f64::total_cmp);
    values.dedup_by(|next, kept| *next - *kept <= tolerance);
    values
}

/// The smallest and largest step between neighbours.
pub(crate) fn gaps(values: &[f64]) -> Option<[f64; 2]> {
    extent(values.windows(2).map(|pair| pair[1] - pair[0]))
}

/// Whether `values` rise in equal steps, as far as the eye can tell.
pub(crate) fn evenly_spaced(values: &[f64]) -> bool {
    gaps(values).is_some_and(|[min, max]| min > 0.0 && max <= min * 1.001)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_carries_and_special_values_survive() {
        let cases = [(9.996, "10.0"), (-0.0, "0"), (-0.012345, "-0.0123"), (999_999.0, "1.00e6")];
        for (value, text) in cases.into_iter().chain([(f64::NAN, "NaN"), (f64::INFINITY, "inf")]) {
            assert_eq!(significant(value, 3), text);
        }
    }

    #[test]
    fn exact_text_reads_back() {
        for value in [0.1 + 0.2, 1e-300, -4e200, 12.0] {
            assert_eq!(exact(value).parse(), Ok(value));
            assert!(exact(value).len() < 25);
        }
    }
}
