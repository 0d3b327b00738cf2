//! Which sensors the others' gains are measured against.
//!
//! A gain common to all sensors cannot be told from stronger turbulence, so some mean of the gains
//! must be taken for one. A sensor whose `scale` is plainly wrong must not count in it.

use crate::components::Parameters;

/// A log gain this far from the others' is an outlier, whatever their scatter.
const GROSS_OUTLIER: f64 = 0.4;
/// A log gain that is only this far is an outlier if that is also `SCATTERS` times their scatter.
const OUTLIER: f64 = 0.1;
const SCATTERS: f64 = 5.0;

/// The sensors whose gains stand apart from the rest. `total` is the fitted turbulence, as a multiple of the system's.
pub(crate) fn outlying_sensors(log_gains: &[f64], total: f64) -> Vec<usize> {
    let sensors = || 0..log_gains.len();
    let agreeing = |sensor: usize| {
        log_gains.iter().filter(|gain| (*gain - log_gains[sensor]).abs() < GROSS_OUTLIER).count()
    };
    // Between equal camps, the one that gives the system's own r0 is the likelier to be right.
    let surprise = |sensor: usize| (total.ln() + 2.0 * log_gains[sensor]).abs();
    let leader =
        sensors().max_by(|&a, &b| agreeing(a).cmp(&agreeing(b)).then(surprise(b).total_cmp(&surprise(a))));
    let Some(leader) = leader else { return vec![] };
    let usual: Vec<usize> =
        sensors().filter(|&sensor| (log_gains[sensor] - log_gains[leader]).abs() < GROSS_OUTLIER).collect();
    let stands_apart = |sensor: usize| {
        let others: Vec<f64> =
            usual.iter().filter(|&&other| other != sensor).map(|&other| log_gains[other]).collect();
        let mean = others.iter().sum::<f64>() / others.len() as f64;
        let scatter = (others.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>()
            / (others.len() as f64 - 1.0))
            .sqrt();
        others.len() > 1 && (log_gains[sensor] - mean).abs() > OUTLIER.max(SCATTERS * scatter)
    };
    sensors().filter(|sensor| !usual.contains(sensor) || stands_apart(*sensor)).collect()
}

impl Parameters {
    /// This model with the geometric mean of the gains, but for the `outliers`, at one; and the strengths' factor.
    pub(crate) fn rebased(&self, outliers: &[usize]) -> (Self, f64) {
        let usual = || self.log_gains.iter().enumerate().filter(|(sensor, _)| !outliers.contains(sensor));
        let mean = usual().map(|(_, gain)| gain).sum::<f64>() / usual().count().max(1) as f64;
        let factor = (2.0 * mean).exp();
        let strengths = self.strengths.iter().map(|strength| strength * factor).collect();
        (Self { strengths, log_gains: self.log_gains.iter().map(|gain| gain - mean).collect() }, factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_is_odd_against_the_scatter_of_the_others() {
        assert_eq!(outlying_sensors(&[0.01, 0.2, -0.01, 0.0], 1.0), [1]);
        assert_eq!(outlying_sensors(&[0.1, 0.2, -0.1, -0.05], 1.0), [0_usize; 0]);
        assert_eq!(outlying_sensors(&[0.1, 1.6, -0.1, -0.05], 1.0), [1]);
        // Under five times the system's turbulence, the quieter of two gives its r0.
        assert_eq!(outlying_sensors(&[-0.8, 0.8], 5.0), [1]);
        assert_eq!(outlying_sensors(&[-0.8, 0.8], 0.2), [0]);
    }
}
