//! How long ago a sensor's values were taken.

const MOST_INSTANTS: usize = 8;

/// Seconds before the wavefront that is wanted: one instant, or the weighted mean of a few.
///
/// A few instants can stand for a filter over many frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Age([(f64, f64); MOST_INSTANTS]);

impl Age {
    /// The instant of the wavefront that is wanted.
    pub const NOW: Self = Self::of(0.0);

    /// The most parts that a filter can be [cut into](Self::in_parts).
    pub const MOST_PARTS: usize = MOST_INSTANTS / 2;

    /// One instant.
    pub const fn of(seconds: f64) -> Self {
        let mut instants = [(seconds, 0.0); MOST_INSTANTS];
        instants[0].1 = 1.0;
        Self(instants)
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
        let mut age = Self::of(mean);
        age.0[..2]
            .copy_from_slice(&[(mean + half_skew - reach, 1.0 - older), (mean + half_skew + reach, older)]);
        age
    }

    /// A closer likeness of a filter, newest first: two instants for each of so many runs of its own.
    pub fn in_parts(instants: &[(f64, f64)], parts: usize) -> Self {
        assert!(parts <= Self::MOST_PARTS, "there is room for every part");
        let total: f64 = instants.iter().map(|(_, weight)| weight).sum();
        let mut runs = vec![vec![]; parts];
        let mut rest = 1.0f64;
        for &(seconds, weight) in instants.iter().filter(|(_, weight)| *weight != 0.0) {
            // The tail is long and light, so its runs get less of the weight.
            runs[((1.0 - rest.max(0.0).sqrt()) * parts as f64).min(parts as f64 - 1.0) as usize]
                .push((seconds, weight));
            rest -= weight / total;
        }
        // A filter that rings has runs of no weight.
        if parts == 1 || instants.iter().any(|(_, weight)| *weight < 0.0) {
            return Self::like(instants);
        }
        let of_run = |run: &Vec<(f64, f64)>| {
            let share = run.iter().map(|(_, weight)| weight).sum::<f64>() / total;
            Self::like(run).instants().map(move |(seconds, own)| (seconds, own * share))
        };
        let mut age = Self::NOW;
        age.0
            .iter_mut()
            .zip(runs.iter().filter(|run| !run.is_empty()).flat_map(of_run))
            .for_each(|(slot, own)| *slot = own);
        age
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
        let pairs = self
            .instants()
            .flat_map(|own| other.instants().map(move |other| (own.0 - other.0, own.1 * other.1)));
        for (lag, share) in pairs {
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
    fn more_parts_follow_a_filter_to_higher_frequencies() {
        let filter: Vec<(f64, f64)> =
            (0..200).map(|frame| (f64::from(frame), 0.1 * 0.9f64.powi(frame))).collect();
        let passed = |instants: Vec<(f64, f64)>| {
            instants.iter().map(|(age, share)| share * (0.15 * age).cos()).sum::<f64>()
        };
        let [rough, close] = [1, 4].map(|parts| {
            (passed(Age::in_parts(&filter, parts).instants().collect()) - passed(filter.clone())).abs()
        });
        assert!(close < 0.02 && rough > 0.1, "{rough} {close}");
    }

    #[test]
    fn two_instants_are_like_themselves() {
        let Age([newer, older, ..]) = Age::like(&[(2.0, 0.7), (3.0, 0.3)]);
        let errors = [newer.0 - 2.0, newer.1 - 0.7, older.0 - 3.0, older.1 - 0.3];
        assert!(errors.iter().all(|error| error.abs() < 1e-12), "{errors:?}");
        assert_eq!(Age::like(&[(2.0, 1.0), (3.0, 0.0)]).lags(Age::NOW), [(2.0, 1.0)]);
    }
}
