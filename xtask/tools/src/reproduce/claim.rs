//! A claim of the paper, and the verdict that the numbers give it.

use altomo_eval::Mean;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Holds,
    Partly,
    DoesNot,
}

impl Verdict {
    /// A claim holds if it passes all its tests, and partly if it passes some.
    pub fn of(tests: impl IntoIterator<Item = bool>) -> Self {
        let tests: Vec<bool> = tests.into_iter().collect();
        match (tests.contains(&true), tests.contains(&false)) {
            (true, false) => Self::Holds,
            (true, true) => Self::Partly,
            (false, _) => Self::DoesNot,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Partly => "partly",
            Self::DoesNot => "does not",
        }
    }
}

pub struct Claim {
    /// What the paper says.
    pub statement: &'static str,
    /// The tests behind the verdict, in words.
    pub rule: &'static str,
    /// What we measured.
    pub evidence: String,
    pub verdict: Verdict,
}

/// Whether a mean is more than two standard errors above zero.
pub fn is_positive(mean: Mean) -> bool {
    mean.standard_error.is_some_and(|error| mean.value > 2.0 * error)
}

/// `0.652 ± 0.003`.
pub fn with_error(mean: Mean) -> String {
    format!("{:.3}{}", mean.value, error_of(mean, 3))
}

/// `−0.0120 ± 0.0008`, for a paired difference. A leading `+` or `-` would be a formula to a spreadsheet.
pub fn signed(mean: Mean) -> String {
    format!("{:.4}{}", mean.value, error_of(mean, 4)).replace('-', "−")
}

fn error_of(mean: Mean, decimals: usize) -> String {
    mean.standard_error.map(|error| format!("\u{a0}±\u{a0}{error:.decimals$}")).unwrap_or_default()
}

/// `+1.2%`.
pub fn percent(change: f64) -> String {
    format!("{:+.1}%", 100.0 * change)
}

/// `0.10 to 0.25`, from the least of the values to the greatest.
pub fn span(values: &[f64], decimals: usize) -> String {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let greatest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    format!("{least:.decimals$} to {greatest:.decimals$}")
}

/// `1, 5, 8`.
pub fn list(values: impl IntoIterator<Item = impl ToString>) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_counts_the_tests_passed() {
        assert_eq!(Verdict::of([true, true]), Verdict::Holds);
        assert_eq!(Verdict::of([false, true]), Verdict::Partly);
        assert_eq!(Verdict::of([false, false]), Verdict::DoesNot);
        assert_eq!(Verdict::of([]), Verdict::DoesNot);
    }

    #[test]
    fn a_gain_within_its_scatter_is_no_gain() {
        assert!(is_positive(Mean::from_iter([1.0, 1.2])));
        assert!(!is_positive(Mean::from_iter([-1.0, 3.0])));
        assert!(!is_positive(Mean::from_iter([1.0])));
    }
}
