//! Error bars of anything that follows from a fit.

/// Widens the jackknife's errors so that two of them hold the truth as often as they should. Five
/// blocks give Student's t with four degrees of freedom, which needs 2.87 where a normal needs 2.
const STUDENT: f64 = 1.43;

/// The error bar of an estimate, from its `values` with each of five blocks left out; zero if there are none.
///
/// It is the jackknife's standard error times Student's factor, so two bars are a 95% interval.
pub fn jackknife_error(values: &[f64]) -> f64 {
    STUDENT * jackknife_variance(values).sqrt()
}

/// The jackknife variance `(n − 1) / n · Σ (value − mean)²` of an estimate's leave-one-out `values`.
pub fn jackknife_variance(values: &[f64]) -> f64 {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() * (count - 1.0) / count
}

/// A best fit, and other fits that show how far it may be off.
#[derive(Clone, Debug)]
pub(crate) struct Replicates<Fit> {
    pub best: Fit,
    /// With each fifth of the record left out.
    pub jackknife: Vec<Fit>,
    /// Each is off by one part of the sampling error, with the fitted nuisances free. There are many more of
    /// them than of the fifths, which can agree by chance.
    pub sampling: Vec<Fit>,
    /// Each has one nuisance that was not fitted as far off as the data leave likely.
    pub systematic: Vec<Fit>,
}

impl<Fit> Replicates<Fit> {
    /// With a jackknife alone.
    pub fn new(best: Fit, jackknife: Vec<Fit>) -> Self {
        Self { best, jackknife, sampling: vec![], systematic: vec![] }
    }

    pub fn map<Other>(&self, change: impl Fn(&Fit) -> Other) -> Replicates<Other> {
        let [jackknife, sampling, systematic] = [&self.jackknife, &self.sampling, &self.systematic]
            .map(|fits| fits.iter().map(&change).collect());
        Replicates { best: change(&self.best), jackknife, sampling, systematic }
    }

    /// The error bar of a `value` that another record of the same turbulence would show.
    pub fn sampling_error(&self, value: impl Fn(&Fit) -> f64) -> f64 {
        jackknife_error(&Vec::from_iter(self.jackknife.iter().map(&value)))
            .max(self.distance(&self.sampling, value))
    }

    /// The error bar of a `value` from what the data cannot tell.
    pub fn systematic_error(&self, value: impl Fn(&Fit) -> f64) -> f64 {
        self.distance(&self.systematic, value)
    }

    /// The error bar of a `value`, with the sampling and systematic parts in quadrature.
    pub fn error(&self, value: impl Fn(&Fit) -> f64) -> f64 {
        self.sampling_error(&value).hypot(self.systematic_error(value))
    }

    fn distance(&self, fits: &[Fit], value: impl Fn(&Fit) -> f64) -> f64 {
        let best = value(&self.best);
        fits.iter().fold(0.0, |sum, fit| sum + (value(fit) - best).powi(2)).sqrt()
    }
}
