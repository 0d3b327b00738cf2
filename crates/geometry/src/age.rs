//! How long ago a sensor's values were taken.

const MAX_INSTANTS: usize = 8;

/// A measurement's age, in seconds before the wavefront that is estimated.
///
/// It is one instant, or the weighted mean of a few, which can stand for a filter over many frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Age([(f64, f64); MAX_INSTANTS]);

impl Age {
    /// The instant of the wavefront that is wanted.
    pub const NOW: Self = Self::of(0.0);

    /// The maximum number of parts that [`in_parts`](Self::in_parts) accepts.
    pub const MAX_PARTS: usize = MAX_INSTANTS / 2;

    /// The age of a single instant, in seconds.
    pub const fn of(seconds: f64) -> Self {
        let mut instants = [(seconds, 0.0); MAX_INSTANTS];
        instants[0].1 = 1.0;
        Self(instants)
    }

    /// Approximates a temporal filter, given as `(seconds, weight)`, by two instants with the same first three
    /// moments.
    pub fn like(instants: &[(f64, f64)]) -> Self {
        let total: f64 = instants.iter().map(|(_, weight)| weight).sum();
        let moment = |about: f64, power: i32| {
            instants.iter().map(|(seconds, weight)| weight * (seconds - about).powi(power)).sum::<f64>()
                / total
        };
        let mean = moment(0.0, 1);
        let variance = moment(mean, 2);
        if variance <= 1e-24 {
            return Self::ringing(instants, mean, variance).unwrap_or(Self::of(mean));
        }
        let half_skew = moment(mean, 3) / (2.0 * variance);
        let reach = (variance + half_skew * half_skew).sqrt();
        let older = 0.5 - 0.5 * half_skew / reach;
        Self::of_two([(mean + half_skew - reach, 1.0 - older), (mean + half_skew + reach, older)])
    }

    /// Two instants for a filter that rings, whose variance in time is negative, and which amplifies boiling as it does
    /// noise. Weights of opposite signs match that variance, and the mean distance between its `instants` (newest first).
    fn ringing(instants: &[(f64, f64)], mean: f64, variance: f64) -> Option<Self> {
        let total: f64 = instants.iter().map(|(_, weight)| weight).sum();
        let mut newer = 0.0;
        let mut distance = 0.0;
        for pair in instants.windows(2) {
            newer += pair[0].1 / total;
            distance += 2.0 * newer * (1.0 - newer) * (pair[1].0 - pair[0].0);
        }
        let apart = 2.0 * variance / distance;
        let older = 0.5 - 0.5 * (1.0 - distance * distance / variance).sqrt();
        let both = [(mean - older * apart, 1.0 - older), (mean + (1.0 - older) * apart, older)];
        (variance < -1e-24 && distance < 0.0).then(|| Self::of_two(both))
    }

    fn of_two(instants: [(f64, f64); 2]) -> Self {
        let mut age = Self::NOW;
        age.0[..2].copy_from_slice(&instants);
        age
    }

    /// Approximates a temporal filter, given newest first, more closely: by two instants for each of its `parts`.
    pub fn in_parts(instants: &[(f64, f64)], parts: usize) -> Self {
        assert!(parts <= Self::MAX_PARTS, "there is room for every part");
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
        let instants = runs.iter().filter(|run| !run.is_empty()).flat_map(of_run);
        age.0.iter_mut().zip(instants).for_each(|(slot, own)| *slot = own);
        age
    }

    /// This age increased by `seconds`.
    pub fn older(self, seconds: f64) -> Self {
        Self(self.0.map(|(own, share)| (own + seconds, share)))
    }

    /// The instants of this age, as `(seconds, weight)`.
    pub fn instants(self) -> impl Iterator<Item = (f64, f64)> {
        self.0.into_iter().filter(|(_, share)| *share != 0.0)
    }

    /// The weighted mean age, in seconds.
    pub fn mean(self) -> f64 {
        self.0.iter().map(|(seconds, share)| seconds * share).sum()
    }

    /// The distribution of this age minus `other`, as `(seconds, weight)`.
    pub fn lags(self, other: Self) -> Vec<(f64, f64)> {
        let mut lags: Vec<(f64, f64)> = vec![];
        let paired = |own: (f64, f64)| other.instants().map(move |other| (own.0 - other.0, own.1 * other.1));
        for (lag, share) in self.instants().flat_map(paired) {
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
    fn a_filter_that_rings_keeps_its_mean_and_its_mean_distance() {
        let filter: Vec<(f64, f64)> =
            (0..200).map(|frame| (f64::from(2 + frame), 1.8 * (-0.8f64).powi(frame))).collect();
        let age = Age::like(&filter);
        let distance: f64 = age.lags(age).iter().map(|(lag, share)| share * lag.abs()).sum();
        assert!((age.mean() - (2.0 - 0.8 / 1.8)).abs() < 1e-9 && (distance + 1.6 / (1.8 * 0.2)).abs() < 1e-9);
    }

    #[test]
    fn two_instants_are_like_themselves() {
        let Age([newer, older, ..]) = Age::like(&[(2.0, 0.7), (3.0, 0.3)]);
        let errors = [newer.0 - 2.0, newer.1 - 0.7, older.0 - 3.0, older.1 - 0.3];
        assert!(errors.iter().all(|error| error.abs() < 1e-12), "{errors:?}");
        assert_eq!(Age::like(&[(2.0, 1.0), (3.0, 0.0)]).lags(Age::NOW), [(2.0, 1.0)]);
    }
}
