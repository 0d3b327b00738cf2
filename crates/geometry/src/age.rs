//! How long ago a sensor's values were taken.

/// Seconds before the wavefront that is wanted: one instant, or the weighted mean of two.
///
/// Two instants can stand for a filter over many frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Age([(f64, f64); 2]);

impl Age {
    /// The instant of the wavefront that is wanted.
    pub const NOW: Self = Self::of(0.0);

    /// One instant.
    pub const fn of(seconds: f64) -> Self {
        Self([(seconds, 1.0), (seconds, 0.0)])
    }

    /// The two instants whose mean has the same first three moments as that of these `(seconds, weight)`.
    pub fn like(instants: &[(f64, f64)]) -> Self {
        let total: f64 = instants.iter().map(|(_, weight)| weight).sum();
        let moment = |about: f64, power: i32| {
            instants.iter().map(|(seconds, weight)| weight * (seconds - about).powi(power)).sum::<f64>()
                / total
        };
        let mean = moment(0.0, 1);
        let variance = moment(mean, 2);
        if variance <= 1e-24 {
            return Self::of(mean);
        }
        let half_skew = moment(mean, 3) / (2.0 * variance);
        let reach = (variance + half_skew * half_skew).sqrt();
        let older = 0.5 - 0.5 * half_skew / reach;
        Self([(mean + half_skew - reach, 1.0 - older), (mean + half_skew + reach, older)])
    }

    /// The same, so many seconds earlier.
    pub fn older(self, seconds: f64) -> Self {
        Self(self.0.map(|(own, share)| (own + seconds, share)))
    }

    /// Its instants, each with its share.
    pub fn instants(self) -> impl Iterator<Item = (f64, f64)> {
        self.0.into_iter().filter(|(_, share)| *share != 0.0)
    }

    /// The mean of its instants.
    pub fn mean(self) -> f64 {
        self.0.iter().map(|(seconds, share)| seconds * share).sum()
    }

    /// By how many seconds its instants are older than another's, each with its share of the pairs.
    pub fn lags(self, other: Self) -> Vec<(f64, f64)> {
        let mut lags: Vec<(f64, f64)> = vec![];
        let pairs =
            self.0.into_iter().flat_map(|own| other.0.map(|other| (own.0 - other.0, own.1 * other.1)));
        for (lag, share) in pairs.filter(|(_, share)| *share != 0.0) {
            match lags.iter_mut().find(|(known, _)| (known - lag).abs() < 1e-12) {
                Some((_, sum)) => *sum += share,
                None => lags.push((lag, share)),
            }
        }
        lags
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_instants_are_like_themselves() {
        let Age([newer, older]) = Age::like(&[(2.0, 0.7), (3.0, 0.3)]);
        let errors = [newer.0 - 2.0, newer.1 - 0.7, older.0 - 3.0, older.1 - 0.3];
        assert!(errors.iter().all(|error| error.abs() < 1e-12), "{errors:?}");
        assert_eq!(Age::like(&[(2.0, 1.0), (3.0, 0.0)]).lags(Age::NOW), [(2.0, 1.0)]);
    }
}
